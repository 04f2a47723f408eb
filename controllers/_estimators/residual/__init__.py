"""The estimator `residual`: it learns what the model misses, from transient data."""

from controllers._estimators.residual.estimator import Residual
from controllers._estimators.residual.settings import ResidualSettings

__all__ = ["Residual", "ResidualSettings"]
