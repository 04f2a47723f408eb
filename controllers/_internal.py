"""What `cosim` needs besides the public names. Programs must not rely on it."""

from controllers._controller import within_limits
from controllers._diagnosis import diagnose
from controllers._hard_limits import HardLimits
from controllers._methods import DEFAULT_METHOD, METHODS, PARTS, SETTINGS, default_method
from controllers._model.lags import known_outputs
from controllers._numerics.call import Call
from controllers._numerics.integration.kernels import RADAU, build_kernels
from controllers._numerics.integration.rollout import Integrator, Rollout, Seeds
from controllers._settings import time_fields
from controllers._types import Array

__all__ = [
    "DEFAULT_METHOD",
    "METHODS",
    "PARTS",
    "RADAU",
    "SETTINGS",
    "Array",
    "Call",
    "HardLimits",
    "Integrator",
    "Rollout",
    "Seeds",
    "build_kernels",
    "default_method",
    "diagnose",
    "known_outputs",
    "time_fields",
    "within_limits",
]
