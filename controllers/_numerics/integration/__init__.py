"""Radau collocation with sensitivities, on compiled kernels."""
