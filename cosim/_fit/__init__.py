"""Calibration: a model's parameters from logged data."""

from cosim._fit.fitting import fit
from cosim._fit.result import FitResult

__all__ = ["FitResult", "fit"]
