"""Nested modifier adaptation (Navia, Briceño, Gutiérrez and de Prada, 2015)."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from controllers._estimators.common.modifier_filter import ModifierFilter
from controllers._estimators.common.periodic import PeriodicEstimator, inward, whole_period
from controllers._estimators.common.scaled_readings import COST, OUTPUTS, Reading
from controllers._problem import Problem
from controllers._settings import Duration, check_fraction, check_positive
from controllers._types import Array, Estimate, Modifiers, Sample


@dataclass(frozen=True)
class NestedSettings:
    """Tuning of `nested`. The period is that of `dual`."""

    period: Duration | None = None
    """Seconds between updates, enough to reach steady state. By default 11 time constants."""

    first_step: float = 0.2
    """About how far the first simplex moves each input, as a share of its range."""

    violation_weight: float = 10.0
    """What a measured excess over a limit adds to the cost, both scaled."""

    def __post_init__(self) -> None:
        check_positive("period", self.period)
        check_positive("violation_weight", self.violation_weight)
        check_fraction("first_step", self.first_step)


class Nested(PeriodicEstimator):
    """Nelder-Mead over λ, on the measured steady-state cost. No gradient is estimated.

    Limits are corrected by the measured ε. They need no γ, since λ alone can place the modified
    optimum anywhere along them. The search starts anew when a disturbance or a price has changed.
    """

    def __init__(self, problem: Problem, settings: NestedSettings | None = None) -> None:
        settings = settings or NestedSettings()
        period = whole_period(problem, settings.period, time_constants=11)
        modifier_filter = ModifierFilter(problem, "cost", gain=1.0, own_offset=True)
        super().__init__(problem, period, modifier_filter)
        self.settings = replace(settings, period=period)
        self._trial = np.zeros((1 + len(problem.model.outputs), len(problem.model.inputs)))
        self._search: Search | None = None
        self._first: Reading | None = None

    def _update(self, sample: Sample, estimate: Estimate, reading: Reading) -> Modifiers:
        if self._search is None or not reading.is_comparable(self._first or reading):
            self._search = nelder_mead(self._first_simplex(sample))
            self._first = reading
            next(self._search)  # the first vertex is the λ that has just been tried
        self._trial[COST] = self._search.send(self._merit(sample, reading))
        self._filter.update(reading, self._trial)
        return self._filter.modifiers(sample.inputs)

    def _first_simplex(self, sample: Sample) -> Array:
        """The present λ, then for each input the λ that cancels the model's slope a step away."""
        steps = self.settings.first_step * self._problem.input_range * inward(sample.inputs, sample)
        vertices = np.tile(self._trial[COST], (1 + steps.size, 1))
        for index, step in enumerate(np.diag(steps)):
            slope = self._quantities.model_gradient(replace(sample, inputs=sample.inputs + step))
            vertices[1 + index, index] = -slope[COST, index]
        return vertices

    def _merit(self, sample: Sample, reading: Reading) -> float:
        scale, limits = self._problem.output_scale, sample.limits
        outputs = reading.plant[OUTPUTS]
        excess = np.maximum(
            outputs - limits.output_max / scale, limits.output_min / scale - outputs
        )
        return float(
            reading.plant[COST] + self.settings.violation_weight * np.fmax(excess, 0).sum()
        )


Search = Generator[Array, float, NoReturn]


def nelder_mead(vertices: Array) -> Search:
    """Yield each point to try, starting with the simplex's `vertices`, and be sent its cost."""
    simplex, costs = vertices.copy(), np.empty(len(vertices))
    for index, vertex in enumerate(vertices):
        costs[index] = yield vertex
    while True:
        order = np.argsort(costs, kind="stable")
        simplex, costs = simplex[order], costs[order]
        better = yield from _improve_on_worst(simplex, costs)
        if better is not None:
            simplex[-1], costs[-1] = better
            continue
        simplex = (simplex + simplex[0]) / 2
        for index in range(1, len(simplex)):
            costs[index] = yield simplex[index].copy()


def _improve_on_worst(
    simplex: Array, costs: Array
) -> Generator[Array, float, tuple[Array, float] | None]:
    centre = simplex[:-1].mean(axis=0)
    away = centre - simplex[-1]
    reflected = centre + away
    reflected_cost = yield reflected
    if reflected_cost < costs[0]:
        expanded = centre + 2 * away
        expanded_cost = yield expanded
        if expanded_cost < reflected_cost:
            return expanded, expanded_cost
    if reflected_cost < costs[-2]:
        return reflected, reflected_cost
    contracted = centre + (away if reflected_cost < costs[-1] else -away) / 2
    contracted_cost = yield contracted
    if contracted_cost < min(reflected_cost, costs[-1]):
        return contracted, contracted_cost
    return None
