"""Broyden's update of the gradient difference (Vaccari, Pelagagge, Bonvin and Pannocchia, 2020)."""

from dataclasses import dataclass, replace

import numpy as np

from controllers._estimators.common.modifier_filter import ModifierFilter
from controllers._estimators.common.periodic import FirstSteps, PeriodicEstimator, whole_period
from controllers._estimators.common.scaled_readings import Reading
from controllers._problem import Problem
from controllers._settings import Duration, check_fraction, check_positive
from controllers._types import Array, Estimate, Modifiers, Sample


@dataclass(frozen=True)
class BroydenSettings:
    """Tuning of `broyden`. The period and the filter are published; the paper gives no others."""

    period: Duration | None = None
    """M samples, as the seconds between updates. By default 5.5 time constants."""

    filter_gain: float = 0.5
    """σ, the share of each new estimate that enters the modifiers."""

    first_step: float = 0.05
    """s, the step that each input takes at the start, as a share of its range."""

    min_move: float = 0.005
    """ρᵤ. A move shorter than this share of the ranges updates nothing."""

    def __post_init__(self) -> None:
        check_positive("period", self.period)
        check_fraction("filter_gain", self.filter_gain)
        check_fraction("first_step", self.first_step)
        check_fraction("min_move", self.min_move)


class Broyden(PeriodicEstimator):
    """Δg ← Δg + (ΔE − Δg·ΔU)·ΔUᵀ / ΔUᵀΔU, and Λ ← (1 − σ)·Λ + σ·Δg, once a period.

    Over that period the inputs moved by ΔU, and measurement − nominal model output by ΔE. The
    offset is the observer's.
    """

    def __init__(self, problem: Problem, settings: BroydenSettings | None = None) -> None:
        settings = settings or BroydenSettings()
        period = whole_period(problem, settings.period, time_constants=5.5)
        modifier_filter = ModifierFilter(problem, "output", settings.filter_gain, own_offset=False)
        super().__init__(problem, period, modifier_filter)
        self.settings = replace(settings, period=period)
        self._first_steps = FirstSteps(settings.first_step * problem.input_range)
        self._difference = np.zeros((1 + len(problem.model.outputs), len(problem.model.inputs)))
        self._reference: Reading | None = None

    def _update(self, sample: Sample, estimate: Estimate, reading: Reading) -> Modifiers:
        reference = self._reference or reading
        move = reading.inputs - reference.inputs
        if np.linalg.norm(move) >= self.settings.min_move and reading.is_comparable(reference):
            change = reading.residual - reference.residual
            self._difference = secant_update(self._difference, move, change)
        step = self._first_steps.next(sample)
        if step is not None:
            # Measured from one reference the steps are orthogonal, so each fills its own column.
            self._reference = reference
            return Modifiers(forced_inputs=step)
        self._reference = reading
        self._filter.update_gradient(self._difference)
        return self._filter.modifiers()


def secant_update(gradient: Array, move: Array, change: Array) -> Array:
    """The nearest gradient that maps `move` to `change`. A row whose change is NaN is kept."""
    surprise = np.nan_to_num(change - gradient @ move)
    updated: Array = gradient + np.outer(surprise, move) / (move @ move)
    return updated
