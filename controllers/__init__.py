"""Observers, modifier estimators and optimisers on CasADi models.

Part of plantloop. The names in `__all__` are the public API; every other module is private.
"""

from controllers._adaptive.settings import AdaptiveSettings
from controllers._controller import Controller, Decision, Status
from controllers._estimators.broyden import BroydenSettings
from controllers._estimators.dual import DualSettings
from controllers._estimators.exact import ExactSettings
from controllers._estimators.nested import NestedSettings
from controllers._estimators.residual import ResidualSettings
from controllers._estimators.rls import RELSSettings, RLSSettings
from controllers._estimators.tma import TMASettings
from controllers._methods import make_controller
from controllers._model.definition import Condition, Input, Model, Output, SettingError, State
from controllers._numerics.steady_state import Linearisation, SteadyState
from controllers._observers.mhe.observer import MHESettings
from controllers._observers.output_bias import OutputBiasSettings
from controllers._optimisers.empc import EconomicMPCSettings
from controllers._optimisers.offset_free import OffsetFreeMPCSettings
from controllers._optimisers.rto import SteadyStateRTOSettings
from controllers._problem import Problem, SolverError
from controllers._types import (
    Estimate,
    Event,
    Finding,
    Forecast,
    Limits,
    ModifierEstimator,
    Modifiers,
    Move,
    Observer,
    Optimiser,
    Plan,
    Sample,
)

__all__ = [
    "AdaptiveSettings",
    "BroydenSettings",
    "Condition",
    "Controller",
    "Decision",
    "DualSettings",
    "EconomicMPCSettings",
    "Estimate",
    "Event",
    "ExactSettings",
    "Finding",
    "Forecast",
    "Input",
    "Limits",
    "Linearisation",
    "MHESettings",
    "Model",
    "ModifierEstimator",
    "Modifiers",
    "Move",
    "NestedSettings",
    "Observer",
    "OffsetFreeMPCSettings",
    "Optimiser",
    "Output",
    "OutputBiasSettings",
    "Plan",
    "Problem",
    "RELSSettings",
    "RLSSettings",
    "ResidualSettings",
    "Sample",
    "SettingError",
    "SolverError",
    "State",
    "Status",
    "SteadyState",
    "SteadyStateRTOSettings",
    "TMASettings",
    "make_controller",
]
