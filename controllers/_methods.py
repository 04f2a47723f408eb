"""The methods by name: which observer, modifier estimator and optimiser each one combines.

To add a part, enter it in `PARTS`; to give it a method's name, in `METHODS`. Studies, their schema
and the command line follow from these two tables.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from controllers._adaptive.estimator import AdaptiveEstimator
from controllers._adaptive.observer import AdaptiveObserver
from controllers._adaptive.optimiser import AdaptiveMPC
from controllers._adaptive.planning.lookout import Lookout
from controllers._adaptive.planning.planner import Planner
from controllers._adaptive.planning.scales import within_horizon
from controllers._adaptive.settings import AdaptiveSettings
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


DEFAULT_METHOD = "adaptive"
METHODS = {
    "adaptive": Method("adaptive", "adaptive", "adaptive"),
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
        "adaptive": Part(AdaptiveObserver, AdaptiveSettings),
        "mhe": Part(MHE, MHESettings),
        "output_bias": Part(OutputBias, OutputBiasSettings),
    },
    "estimator": {
        "adaptive": Part(AdaptiveEstimator, AdaptiveSettings),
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
        "adaptive": Part(AdaptiveMPC, AdaptiveSettings),
        "empc": Part(EconomicMPC, EconomicMPCSettings),
        "offset_free": Part(OffsetFreeMPC, OffsetFreeMPCSettings),
        "rto": Part(SteadyStateRTO, SteadyStateRTOSettings),
    },
}
SETTINGS = {
    name: part.settings for parts in PARTS.values() for name, part in parts.items() if part.settings
}


def default_method(tuned: Collection[str], parts: Iterable[object]) -> str:
    """Return the method for a controller that names none, but these settings and `parts`.

    The parts of `adaptive` work only together, so any other part goes with those of `residual`.
    """
    has_other_part = any(part not in (None, DEFAULT_METHOD) for part in parts)
    return "residual" if "residual" in tuned or has_other_part else DEFAULT_METHOD


def make_controller(
    problem: Problem,
    method: str | None = None,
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
    problem
        The model, the cost and the sample time.
    method
        By default `adaptive`; or `residual`, if that has settings or a part is given.
    settings
        Settings by the name of their part, such as ``{"tma": TMASettings(...)}``.
    observer, estimator, optimiser
        An object, or the name of a part, to use in place of the method's own.
    start_time
        Until this time, in seconds, the parts learn but the inputs are held.
    plant_gradients
        For `exact` alone: from inputs to the plant's steady outputs, of shape `(outputs,)`, and
        their gain dy/du, of shape `(outputs, inputs)`.

    Raises
    ------
    SettingError
        If a name is unknown, or the method cannot work on this problem.
    """
    choices = observer, estimator, optimiser
    method = method or default_method(settings or (), choices)
    if method not in METHODS:
        raise SettingError(f"Unknown method '{method}'. Choose from: {', '.join(METHODS)}.")
    chosen = [
        own if part is None else part for own, part in zip(METHODS[method], choices, strict=True)
    ]
    _check_parts(chosen)
    tunings = dict(settings or {})
    if unknown := tunings.keys() - {name for parts in PARTS.values() for name in parts}:
        raise SettingError(f"settings: no part is named '{min(unknown)}'. Check its spelling.")
    if problem.economics == "dynamic" and isinstance(chosen[-1], str):
        return _planning_controller(
            problem, method, chosen[-1], tunings.get("adaptive"), start_time
        )
    if method == "tma-no-time":
        tunings["tma"] = dataclasses.replace(tunings.get("tma", TMASettings()), time_term=False)
    if method == "tma-published":
        tunings["tma"] = TMASettings()

    def build(role: str, choice: object) -> Any:
        name = getattr(METHODS[method], role) if choice is None else choice
        if not isinstance(name, str):
            return name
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


def _check_parts(chosen: Sequence[object]) -> None:
    if 0 < chosen.count("adaptive") < len(chosen):
        raise SettingError(
            "the observer, estimator and optimiser of 'adaptive' work only together; to use "
            "another part, choose another method, such as 'residual'"
        )
    for role, name in zip(Method._fields, chosen, strict=True):
        if isinstance(name, str) and name not in PARTS[role]:
            raise SettingError(f"Unknown {role} '{name}'. Choose from: {', '.join(PARTS[role])}.")


def _planning_controller(
    problem: Problem,
    method: str,
    optimiser: str,
    settings: AdaptiveSettings | None,
    start_time: float,
) -> Controller:
    if optimiser != "adaptive":
        raise SettingError(
            f"economics is \"dynamic\", but the optimiser '{optimiser}' of the method '{method}' "
            "seeks a steady state; use the method 'adaptive', or set economics to \"steady\""
        )
    problem = within_horizon(problem)
    observer = AdaptiveObserver(problem, settings, holds_outputs=True)
    planner = Planner(problem, settings)
    return Controller(problem, observer, Lookout(problem, planner), planner, start_time)
