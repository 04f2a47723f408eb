"""Integration, steady states and a small NLP solver, with no knowledge of control."""
