"""Scoring a run against the plant's true optimum, which the controller never sees."""
