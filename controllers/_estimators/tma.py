"""Transient modifier adaptation (Oliveira-Silva, de Prada, Montes and Navia, 2023)."""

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
    check_fraction,
    check_not_negative,
    check_positive,
)
from controllers._types import Array, Estimate, Modifiers, Sample

_PROBE_HOLD = 0.6  # time constants


@dataclass(frozen=True)
class TMASettings:
    """The defaults are the published form."""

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

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        settings = self.settings
        reading = self._quantities.read(sample, self._predict(sample, estimate))
        fit = self._fit = self._fit or self._new_fit(sample, estimate)
        fit.learn(reading.inputs, reading.conditions, reading.of(settings.signal))
        gradient = fit.static_gradient() if settings.static_gain else fit.dynamic_gradient()
        model = self._quantities.model_share(settings.signal, sample, estimate)
        self._filter.update(reading, gradient - model)
        return replace(self._filter.modifiers(), probe=self._probe(sample))

    def _predict(self, sample: Sample, estimate: Estimate) -> Array:
        if self._fits_residual:
            return self._open_loop.step(sample)[1]
        return self._problem.outputs(
            estimate.state, sample.inputs, sample.disturbances, sample.parameters
        )

    def _new_fit(self, sample: Sample, estimate: Estimate) -> "TransientFit":
        settings = self.settings
        model = self._quantities.model_share(settings.signal, sample, estimate)
        return TransientFit(
            model if settings.initial_gradient == "model" else np.zeros_like(model),
            sample.disturbances.size + sample.parameters.size,
            step_size=settings.step_size,
            regularisation=settings.regularisation,
            time_order=settings.time_order if settings.time_term else 0,
            delay=round(settings.delay / self._problem.sample_time),
        )

    def _probe(self, sample: Sample) -> Array | None:
        if not self.settings.probe:
            return None
        pattern = random.Random(round(sample.time / self._problem.sample_time) // self._probe_hold)
        signs = np.sign([pattern.random() - 0.5 for _ in sample.inputs])
        return self.settings.probe * self._problem.input_range * signs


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

    def learn(self, inputs: Array, conditions: Array, values: Array) -> None:
        """Take z₍k₎, with the inputs that led to it. A z learns nothing while φ holds a NaN."""
        self._inputs.appendleft(inputs)
        self._conditions.appendleft(conditions)
        self._values.appendleft(values)
        if any(len(past) != past.maxlen for past in (self._inputs, self._values)):
            return
        regressors = self._regressors()
        error = values - self._values[1] - np.sum(regressors * self.coefficients, axis=1)
        norm = self._regularisation + np.sum(regressors**2, axis=1)
        self.coefficients += np.nan_to_num(self._step_size * regressors * (error / norm)[:, None])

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
