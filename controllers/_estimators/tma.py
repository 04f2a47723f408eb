"""Transient modifier adaptation (Oliveira-Silva, de Prada, Montes and Navia, 2023)."""

import math
import random
from collections import deque
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controllers._estimators.common.modifier_filter import Form, ModifierFilter
from controllers._estimators.common.scaled_readings import Quantities, Signal
from controllers._estimators.common.taylor import taylor_terms
from controllers._model.definition import SettingError
from controllers._open_loop import OpenLoopModel
from controllers._problem import Problem
from controllers._settings import (
    Duration,
    check_choice,
    check_count,
    check_fraction,
    check_not_negative,
    check_positive,
)
from controllers._types import Array, Estimate, Modifiers, Sample

_PROBE_HOLD = 0.6  # time constants
_SHORTEST_PROBE_PERIOD = 4  # samples; fewer cannot hold two waves a quarter period apart
_MOST_REUSE = 10_000  # samples; each costs an update at every sample


@dataclass(frozen=True)
class TMASettings:
    """Tuning of `tma`. The defaults are the published form."""

    form: Form = "cost"
    """Modify the cost and the limits ("cost"), or the outputs ("output")."""

    step_size: float = 0.5
    """μ, the gain of the normalised least-mean-squares update, between 0 and 2."""

    regularisation: float = 1e-4
    """ρ. Moves well under √ρ of an input's range teach next to nothing."""

    filter_gain: float = 1.0
    """K, the share of each new estimate that enters the modifiers."""

    time_term: bool = True
    """Whether the regressor holds Nordsieck's estimate of the free response."""

    time_order: int = 1
    """How many time derivatives that estimate has: 1, 2 or 3."""

    delay: Duration = 0.0
    """The plant's dead time in seconds, rounded to whole samples."""

    initial_gradient: Literal["model", "zero"] = "model"
    """The plant's gradient before anything is learnt: the model's own, or zero."""

    static_gain: bool = False
    """Read the gradient as (θ₁ + θ₂)/(1 − D), not as the response after one sample."""

    signal: Signal = "measurement"
    """Fit the measurements, or measurement − open-loop model output."""

    probe: float = 0.0
    """The size of a pattern of signs added to the inputs, as a share of each range."""

    probe_period: Duration | None = None
    """The period in seconds of square waves, which then replace the probe's random signs. It is
    rounded to whole samples, and to at least four."""

    reuse: int = 1
    """How many of the latest samples are learnt from again at each sample, oldest first."""

    prefilter: Duration = 0.0
    """The time constant in seconds of a lag on both sides of the regression, against noise."""

    limit_offset: bool = False
    """Add the paper's ε, measurement − the model's steady value, to each limited output. Use it
    with an observer that leaves an offset. `signal = "residual"` has an ε of its own."""

    def __post_init__(self) -> None:
        check_choice("form", self.form, ("cost", "output"))
        check_choice("time_order", self.time_order, (1, 2, 3))
        check_choice("initial_gradient", self.initial_gradient, ("model", "zero"))
        check_choice("signal", self.signal, ("measurement", "residual"))
        check_positive("regularisation", self.regularisation)
        check_fraction("filter_gain", self.filter_gain)
        if not 0 < self.step_size < 2:
            raise SettingError(f"step_size must lie between 0 and 2, not {self.step_size}")
        check_not_negative("delay", self.delay)
        if not 0 <= self.probe < 0.5:
            raise SettingError(f"probe must be at least 0 and under 0.5, not {self.probe}")
        check_positive("probe_period", self.probe_period)
        check_count("reuse", self.reuse, _MOST_REUSE)
        check_not_negative("prefilter", self.prefilter)


class TMA:
    """Estimates the plant's gradients at every sample, from transient measurements."""

    def __init__(self, problem: Problem, settings: TMASettings | None = None) -> None:
        self.settings = settings = settings or TMASettings()
        self._problem = problem
        self._quantities = Quantities(problem)
        self._fits_residual = settings.signal == "residual"
        self._open_loop = OpenLoopModel(problem)
        self._filter = ModifierFilter(
            problem, settings.form, settings.filter_gain, own_offset=self._fits_residual
        )
        self._fit: TransientFit | None = None
        self._probe_hold = max(1, round(_PROBE_HOLD * problem.time_constant / problem.sample_time))
        if settings.probe_period is not None:
            period = max(_SHORTEST_PROBE_PERIOD, round(settings.probe_period / problem.sample_time))
            self.settings = replace(settings, probe_period=period * problem.sample_time)

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        settings = self.settings
        reading = self._quantities.read(sample, self._predict(sample, estimate))
        fit = self._fit = self._fit or self._new_fit(sample, estimate)
        fit.learn(reading.inputs, reading.conditions, reading.of(settings.signal))
        gradient = fit.static_gradient() if settings.static_gain else fit.dynamic_gradient()
        model = self._quantities.model_share(settings.signal, sample, estimate)
        adds_offset = settings.limit_offset and not self._fits_residual
        if adds_offset:
            steady = self._quantities.read(sample, self._steady_outputs(sample, estimate))
            reading = replace(reading, model=steady.model)
        self._filter.update(reading, gradient - model)
        modifiers = replace(self._filter.modifiers(), probe=self._probe(sample))
        return replace(modifiers, limit_offset=self._filter.offset()) if adds_offset else modifiers

    def _steady_outputs(self, sample: Sample, estimate: Estimate) -> Array:
        """Where the optimiser's model would come to rest if the inputs were held."""
        now = sample.inputs, sample.disturbances, sample.parameters
        steady = self._problem.steady_state(*now, estimate.drift, guess=estimate.state)
        return steady.outputs + estimate.output_error

    def _predict(self, sample: Sample, estimate: Estimate) -> Array:
        if self._fits_residual:
            return self._open_loop.step(sample)[1]
        return self._problem.outputs(
            estimate.state, sample.inputs, sample.disturbances, sample.parameters
        )

    def _new_fit(self, sample: Sample, estimate: Estimate) -> "TransientFit":
        settings, sample_time = self.settings, self._problem.sample_time
        model = self._quantities.model_share(settings.signal, sample, estimate)
        return TransientFit(
            model if settings.initial_gradient == "model" else np.zeros_like(model),
            sample.disturbances.size + sample.parameters.size,
            step_size=settings.step_size,
            regularisation=settings.regularisation,
            time_order=settings.time_order if settings.time_term else 0,
            delay=round(settings.delay / sample_time),
            reuse=settings.reuse,
            smoothing=math.exp(-sample_time / settings.prefilter) if settings.prefilter else 0.0,
        )

    def _probe(self, sample: Sample) -> Array | None:
        settings, sample_time = self.settings, self._problem.sample_time
        if not settings.probe:
            return None
        index = round(sample.time / sample_time)
        if settings.probe_period is None:
            pattern = random.Random(index // self._probe_hold)
            signs = np.sign([pattern.random() - 0.5 for _ in sample.inputs])
        else:
            period = round(settings.probe_period / sample_time)
            signs = square_waves(index, period, sample.inputs.size)
        return settings.probe * self._problem.input_range * signs


def square_waves(index: int, period: int, count: int) -> Array:
    """The signs of `count` waves at sample `index`. The first two have a `period` in samples.

    The waves of a pair are a quarter period apart, and each further pair takes twice as long, so
    that no input's wave follows another's.
    """
    pair, second = np.divmod(np.arange(count), 2)
    quarter = np.floor(4 * index / (period * 2.0**pair)) + second
    return np.where(quarter % 4 < 2, 1.0, -1.0)


# Nordsieck's h·ż, h²·z̈/2 and h³·z⃛/6 at k−1, from z at k−1, k−2, k−3 and k−4.
NORDSIECK = np.array([[11, -18, 9, -2], [6, -15, 12, -3], [1, -3, 3, -1]]) / 6

# As D nears 1 the fit describes an integrator, which has no static gain.
_LARGEST_TIME_COEFFICIENT = 0.9


class TransientFit:
    """Fits z₍k₎ − z₍k−1₎ = φᵀθ for each quantity z, by normalised least mean squares.

        φ = [ d,  dᵢ·dⱼ,  the last two changes of the conditions,  Nordsieck's terms ]
        θ ← θ + μ·φ·(z₍k₎ − z₍k−1₎ − φᵀθ) / (ρ + ‖φ‖²)

    where d = (Δu₍k−1₎, Δu₍k−2₎), both `delay` samples older. θ has a row for each quantity, and
    starts at zero but for the `gradient` that multiplies Δu₍k−1₎.

    Both sides pass through one lag, x̄ ← a·x̄ + (1 − a)·x with a = `smoothing`, which leaves θ as it
    is. Each sample then repeats the update for the last `reuse` of them, oldest first.
    """

    def __init__(
        self,
        gradient: Array,
        condition_count: int,
        *,
        step_size: float,
        regularisation: float,
        time_order: int,
        delay: int,
        reuse: int = 1,
        smoothing: float = 0.0,
    ) -> None:
        quantity_count, self._input_count = gradient.shape
        self._step_size = step_size
        self._regularisation = regularisation
        self._nordsieck = NORDSIECK[:time_order]
        self._inputs: deque[Array] = deque(maxlen=3 + delay)
        self._conditions: deque[Array] = deque(maxlen=3)
        self._values: deque[Array] = deque(maxlen=5)
        self._forced_count = taylor_terms(np.zeros(2 * self._input_count)).size
        self._forced_count += 2 * condition_count
        self.coefficients = np.zeros((quantity_count, self._forced_count + time_order))
        self.coefficients[:, : self._input_count] = gradient
        self._smoothing = smoothing
        self._smoothed = np.zeros((quantity_count, self.coefficients.shape[1] + 1))
        self._rows: deque[tuple[Array, Array, Array]] = deque(maxlen=reuse)

    def learn(self, inputs: Array, conditions: Array, values: Array) -> None:
        """Take z₍k₎, with the inputs that led to it. A row that holds a NaN counts as zero."""
        self._inputs.appendleft(inputs)
        self._conditions.appendleft(conditions)
        self._values.appendleft(values)
        if any(len(past) != past.maxlen for past in (self._inputs, self._values)):
            return
        self._remember(np.column_stack([self._regressors(), values - self._values[1]]))
        for regressors, change, gain in self._rows:
            error = change - np.vecdot(regressors, self.coefficients)
            self.coefficients += gain * error[:, None]

    def _remember(self, row: Array) -> None:
        """Smooth and keep φ and the change of z, with the gain μ·φ/(ρ + ‖φ‖²)."""
        row[~np.isfinite(row).all(axis=1)] = 0.0
        self._smoothed = self._smoothing * self._smoothed + (1 - self._smoothing) * row
        regressors, change = self._smoothed[:, :-1], self._smoothed[:, -1]
        norm = self._regularisation + np.vecdot(regressors, regressors)
        self._rows.append((regressors, change, self._step_size * regressors / norm[:, None]))

    def dynamic_gradient(self) -> Array:
        """θ₁, the response one sample after a move."""
        return self.coefficients[:, : self._input_count].copy()

    def static_gradient(self) -> Array:
        """(θ₁ + θ₂)/(1 − D), the response once the fitted dynamics have settled."""
        older = self.coefficients[:, self._input_count : 2 * self._input_count]
        gradient = self.dynamic_gradient() + older
        if not self._nordsieck.size:
            return gradient
        # Summed over a whole response, Nordsieck's first term is Δz and the higher ones vanish.
        time_coefficient = self.coefficients[:, [self._forced_count]]
        gradient /= 1 - np.minimum(time_coefficient, _LARGEST_TIME_COEFFICIENT)
        return gradient

    def _regressors(self) -> Array:
        moves = -np.diff(np.array(self._inputs), axis=0)[-2:]
        changes = -np.diff(np.array(self._conditions), axis=0)
        forced = np.append(taylor_terms(moves.ravel()), changes)
        free = (self._nordsieck @ np.array(self._values)[1:]).T
        return np.hstack([np.tile(forced, (len(free), 1)), free])
