"""Dual modifier adaptation (Marchetti, Chachuat and Bonvin, 2010)."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from controllers._estimators.common.modifier_filter import ModifierFilter
from controllers._estimators.common.periodic import FirstSteps, PeriodicEstimator, whole_period
from controllers._estimators.common.scaled_readings import Reading, Signal
from controllers._optimisers.rto import SteadyStateRTO
from controllers._problem import Problem
from controllers._settings import Duration, check_choice, check_fraction, check_positive
from controllers._types import Array, Estimate, Modifiers, Sample


@dataclass(frozen=True)
class DualSettings:
    """Tuning of `dual`. The period and the inverse condition number are Rodríguez-Blanco's."""

    period: Duration | None = None
    """Seconds between updates, enough to reach steady state. By default 11 time constants."""

    inverse_condition: float = 0.01
    """a, the least σ_min/σ_max of the differences between the next point and the last ones."""

    signal: Signal = "measurement"
    """Fit the measurements, as the paper does, or measurement − open-loop model output."""

    min_move: float = 0.02
    """The next point's least distance from the hyperplane of the last ones, as a share of the
    ranges. Raise it if readings are noisy."""

    filter_gain: float = 0.5
    """K, the share of each new estimate that enters the modifiers."""

    first_step: float = 0.05
    """The step that each input takes at the start, as a share of its range."""

    max_step: float = 0.05
    """The largest move from one update to the next, as a share of each range."""

    def __post_init__(self) -> None:
        check_choice("signal", self.signal, ("measurement", "residual"))
        check_positive("period", self.period)
        check_fraction("inverse_condition", self.inverse_condition)
        check_fraction("min_move", self.min_move)
        check_fraction("filter_gain", self.filter_gain)
        check_fraction("first_step", self.first_step)
        check_fraction("max_step", self.max_step)


class Dual(PeriodicEstimator):
    """∇z solves S·∇zᵀ = Δz, whose rows are the differences to the last nᵤ steady states.

    Where the modified optimum would leave the next S ill conditioned, the nearest point that does
    not is applied in its place.
    """

    def __init__(self, problem: Problem, settings: DualSettings | None = None) -> None:
        settings = settings or DualSettings()
        period = whole_period(problem, settings.period, time_constants=11)
        modifier_filter = ModifierFilter(problem, "cost", settings.filter_gain, own_offset=True)
        super().__init__(problem, period, modifier_filter)
        self.settings = replace(settings, period=period)
        self._first_steps = FirstSteps(settings.first_step * problem.input_range)
        self._look_ahead = SteadyStateRTO(problem)
        self._difference = np.zeros((1 + len(problem.model.outputs), len(problem.model.inputs)))
        self._past: deque[Reading] = deque(maxlen=len(problem.model.inputs))

    def _update(self, sample: Sample, estimate: Estimate, reading: Reading) -> Modifiers:
        step = self._first_steps.next(sample)
        if step is not None:
            self._past.appendleft(reading)
            return Modifiers(forced_inputs=step)
        self._difference += self._correction(sample, reading)
        self._filter.update(reading, self._difference)
        self._past.appendleft(reading)
        modifiers = self._near(
            sample, self._filter.modifiers(sample.inputs), self.settings.max_step
        )
        return replace(modifiers, forced_inputs=self._detour(sample, estimate, modifiers))

    def _correction(self, sample: Sample, reading: Reading) -> Array:
        """The least change of plant − model gradient that fits the comparable past points."""
        signal = self.settings.signal
        moves = np.array([past.inputs - reading.inputs for past in self._past])
        changes = np.array([past.of(signal) - reading.of(signal) for past in self._past])
        gradient = self._quantities.model_share(signal, sample) + self._difference
        surprise = np.nan_to_num(changes - moves @ gradient.T)
        kept = [past.is_comparable(reading) for past in self._past]
        inverse = np.linalg.pinv(moves[kept], rtol=self.settings.inverse_condition / 10)
        correction: Array = (inverse @ surprise[kept]).T
        return correction

    def _detour(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Array | None:
        span, limits = self._problem.input_range, sample.limits
        wanted = self._look_ahead.step(sample, estimate, modifiers).inputs / span
        past = np.array([reading.inputs for reading in self._past])
        excitation = Excitation(past, self.settings.inverse_condition, self.settings.min_move)
        if excitation.allows(wanted):
            return None
        return excitation.nearest(wanted, limits.input_min / span, limits.input_max / span) * span


_SPARE = 1e-3  # asked of the search, so that its answer holds despite its tolerance


class Excitation:
    """Which points make a good set with the nᵤ `past` ones, the rows of a matrix.

    The differences to them must have σ_min/σ_max ≥ `inverse_condition`, and the point must lie
    `min_distance` off the hyperplane that they span, or the sets would shrink into the noise.
    """

    def __init__(self, past: Array, inverse_condition: float, min_distance: float) -> None:
        self._past = past
        self._inverse_condition = inverse_condition
        self._min_distance = min_distance
        self._normal = np.linalg.svd(past - past[0]).Vh[-1]

    def allows(self, point: Array) -> bool:
        return bool((self._margins(point) >= 0).all())

    def nearest(self, wanted: Array, lowest: Array, highest: Array) -> Array:
        """The allowed point in a box that is nearest to `wanted`, or `wanted` if there is none."""
        from scipy.optimize import Bounds, minimize  # slow to import, and only `dual` needs it

        def distance(point: Array) -> float:
            return float(np.sum((point - wanted) ** 2)) / self._min_distance

        def search(start: Array) -> Array:
            allowed = {"type": "ineq", "fun": lambda point: self._margins(point) - _SPARE}
            box = Bounds(lowest, highest)
            return np.array(minimize(distance, start, bounds=box, constraints=allowed).x)

        # The hyperplane parts the allowed points in two, so each side is searched.
        centre = self._past.mean(axis=0)
        height = max(float(np.linalg.norm(self._past - centre)), 1.5 * self._min_distance)
        starts = [(centre + side * height * self._normal).clip(lowest, highest) for side in (1, -1)]
        candidates = [*map(search, starts), *starts]
        return min(filter(self.allows, candidates), key=distance, default=wanted)

    def _margins(self, point: Array) -> Array:
        differences = point - self._past
        singular = np.linalg.svd(differences, compute_uv=False)
        conditioning = singular[-1] - self._inverse_condition * singular[0]
        clearance = abs(self._normal @ differences[0]) - self._min_distance
        margins: Array = np.array([conditioning, clearance]) / self._min_distance
        return margins
