"""The methods by name: which observer, modifier estimator and optimiser each one combines.

To add a part, enter it in `PARTS`; to give it a method's name, in `METHODS`. Studies, their schema
and the command line follow from these two tables.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from controllers._controller import Controller
from controllers._estimators.broyden import Broyden, BroydenSettings
from controllers._estimators.dual import Dual, DualSettings
from controllers._estimators.exact import Exact, ExactSettings
from controllers._estimators.nested import Nested, NestedSettings
from controllers._estimators.residual import Residual, ResidualSettings
from controllers._estimators.rls import RELS, RLS, RELSSettings, RLSSettings
from controllers._estimators.tma import TMA, TMASettings
from controllers._model.definition import SettingError
from controllers._observers.mhe.observer import MHE, MHESettings
from controllers._observers.output_bias import OutputBias, OutputBiasSettings
from controllers._optimisers.empc import EconomicMPC, EconomicMPCSettings
from controllers._optimisers.offset_free import OffsetFreeMPC, OffsetFreeMPCSettings
from controllers._optimisers.rto import SteadyStateRTO, SteadyStateRTOSettings
from controllers._problem import Problem
from controllers._types import (
    Array,
    Estimate,
    ModifierEstimator,
    Modifiers,
    Observer,
    Optimiser,
    Sample,
)


class NoModifiers:
    """Trusts the model."""

    def __init__(self, problem: Problem) -> None:
        pass

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        return Modifiers()


class Method(NamedTuple):
    """The name of the part in each role."""

    observer: str
    estimator: str
    optimiser: str


class Part(NamedTuple):
    """A part's class, and that of its settings. A study's schema is derived from the latter."""

    build: Callable[..., Any]
    settings: type | None = None


DEFAULT_METHOD = "residual"
METHODS = {
    "none": Method("mhe", "none", "empc"),
    "tma": Method("mhe", "tma", "empc"),
    "tma-no-time": Method("mhe", "tma", "empc"),
    "tma-published": Method("mhe", "tma", "empc"),
    "residual": Method("mhe", "residual", "empc"),
    "exact": Method("output_bias", "exact", "offset_free"),
    "broyden": Method("output_bias", "broyden", "offset_free"),
    "rls": Method("output_bias", "rls", "rto"),
    "rels": Method("output_bias", "rels", "rto"),
    "dual": Method("output_bias", "dual", "rto"),
    "nested": Method("output_bias", "nested", "rto"),
}
PARTS = {
    "observer": {
        "mhe": Part(MHE, MHESettings),
        "output_bias": Part(OutputBias, OutputBiasSettings),
    },
    "estimator": {
        "none": Part(NoModifiers),
        "residual": Part(Residual, ResidualSettings),
        "tma": Part(TMA, TMASettings),
        "exact": Part(Exact, ExactSettings),
        "broyden": Part(Broyden, BroydenSettings),
        "rls": Part(RLS, RLSSettings),
        "rels": Part(RELS, RELSSettings),
        "dual": Part(Dual, DualSettings),
        "nested": Part(Nested, NestedSettings),
    },
    "optimiser": {
        "empc": Part(EconomicMPC, EconomicMPCSettings),
        "offset_free": Part(OffsetFreeMPC, OffsetFreeMPCSettings),
        "rto": Part(SteadyStateRTO, SteadyStateRTOSettings),
    },
}
SETTINGS = {
    name: part.settings for parts in PARTS.values() for name, part in parts.items() if part.settings
}


def make_controller(
    problem: Problem,
    method: str = DEFAULT_METHOD,
    *,
    settings: Mapping[str, Any] | None = None,
    observer: Observer | str | None = None,
    estimator: ModifierEstimator | str | None = None,
    optimiser: Optimiser | str | None = None,
    start_time: float = 0.0,
    plant_gradients: Callable[[Array], tuple[Array, Array]] | None = None,
) -> Controller:
    """Build the controller that `method` names.

    Parameters
    ----------
    settings
        Settings by the name of their part, such as ``{"tma": TMASettings(...)}``.
    observer, estimator, optimiser
        An object, or the name of a part, to use in place of the method's own.
    start_time
        Until this time, in seconds, the parts learn but the inputs are held.
    plant_gradients
        For `exact` alone: the plant's steady outputs and their gain at given inputs.
    """
    if method not in METHODS:
        raise SettingError(f"Unknown method '{method}'. Choose from: {', '.join(METHODS)}.")
    tunings = dict(settings or {})
    if unknown := tunings.keys() - {name for parts in PARTS.values() for name in parts}:
        raise SettingError(f"settings: no part is named '{min(unknown)}'. Check its spelling.")
    if method == "tma-no-time":
        tunings["tma"] = dataclasses.replace(tunings.get("tma", TMASettings()), time_term=False)
    if method == "tma-published":
        tunings["tma"] = TMASettings()

    def build(role: str, choice: object) -> Any:
        name = getattr(METHODS[method], role) if choice is None else choice
        if not isinstance(name, str):
            return name
        if name not in PARTS[role]:
            raise SettingError(f"Unknown {role} '{name}'. Choose from: {', '.join(PARTS[role])}.")
        if name == "exact":
            if plant_gradients is None:
                raise SettingError(
                    "'exact' needs the plant's gradients, which only a simulation can give. "
                    "Choose another method."
                )
            return Exact(problem, tunings.get(name, ExactSettings()), plant_gradients)
        part = PARTS[role][name].build
        return part(problem, tunings[name]) if name in tunings else part(problem)

    return Controller(
        problem,
        build("observer", observer),
        build("estimator", estimator),
        build("optimiser", optimiser),
        start_time,
    )
