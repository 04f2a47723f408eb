"""Sorting and solving the scalar equations, and assembling the result."""
