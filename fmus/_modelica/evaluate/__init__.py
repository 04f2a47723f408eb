"""Evaluation of the flat model's syntax tree to scalar CasADi equations."""
