"""Gradients from transients by recursive least squares, plain and extended.

Both are from Rodríguez-Blanco, Sarabia and de Prada.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers._estimators.common.modifier_filter import ModifierFilter
from controllers._estimators.common.periodic import FirstSteps, PeriodicEstimator, whole_period
from controllers._estimators.common.scaled_readings import Reading, Signal
from controllers._estimators.common.taylor import taylor_terms
from controllers._problem import Problem
from controllers._settings import Duration, check_choice, check_fraction, check_positive
from controllers._types import Array, Estimate, Modifiers, Sample


@dataclass(frozen=True)
class RLSSettings:
    """Tuning of `rls`. Only the period and the forgetting factor are published values."""

    period: Duration | None = None
    """Seconds between updates. By default 1.8 time constants."""

    forgetting: float = 0.5
    """α, the weight that the past keeps at each update."""

    signal: Signal = "residual"
    """Fit measurement − open-loop model output, or the measurements as the paper does."""

    prior_move: float = 0.0003
    """Moves much under this share of the ranges teach little. Raise it if readings are noisy."""

    filter_gain: float = 1.0
    """K, the share of each new estimate that enters the modifiers."""

    first_step: float = 0.05
    """The step that each input takes at the start, as a share of its range."""

    max_step: float = 0.05
    """The largest move from one update to the next, as a share of each range."""

    def __post_init__(self) -> None:
        check_choice("signal", self.signal, ("measurement", "residual"))
        check_positive("period", self.period)
        check_fraction("forgetting", self.forgetting)
        check_fraction("prior_move", self.prior_move)
        check_fraction("filter_gain", self.filter_gain)
        check_fraction("first_step", self.first_step)
        check_fraction("max_step", self.max_step)


class RLS(PeriodicEstimator):
    """Δz = θᵀΔu over each period, where θ is the plant's gradient.

    Slight changes of the measured disturbances and prices have coefficients of their own, and a
    period with a larger one is left out.
    """

    def __init__(self, problem: Problem, settings: RLSSettings | None = None) -> None:
        settings = settings or RLSSettings()
        period = whole_period(problem, settings.period, time_constants=1.8)
        modifier_filter = ModifierFilter(problem, "cost", settings.filter_gain, own_offset=True)
        super().__init__(problem, period, modifier_filter)
        self.settings = replace(settings, period=period)
        self._first_steps = FirstSteps(settings.first_step * problem.input_range)
        self._fit: RecursiveLeastSquares | None = None
        self._last: Reading | None = None
        self._last_move = np.zeros(len(problem.model.inputs))

    def _move_terms(self, move: Array, last_move: Array) -> Array:
        """The regressor's terms in the moves. The first are `move` itself."""
        return move

    def _update(self, sample: Sample, estimate: Estimate, reading: Reading) -> Modifiers:
        model = self._quantities.model_share(self.settings.signal, sample)
        gradient = self._identify(reading, first_guess=model)
        step = self._first_steps.next(sample)
        if step is not None:
            return Modifiers(forced_inputs=step)
        self._filter.update(reading, gradient - model)
        return self._near(sample, self._filter.modifiers(sample.inputs), self.settings.max_step)

    def _identify(self, reading: Reading, first_guess: Array) -> Array:
        settings = self.settings
        last = self._last or reading
        move = reading.inputs - last.inputs
        regressor = np.append(
            self._move_terms(move, self._last_move), reading.conditions - last.conditions
        )
        if self._fit is None:
            start = np.pad(first_guess, [(0, 0), (0, regressor.size - move.size)])
            self._fit = RecursiveLeastSquares(start, settings.forgetting, settings.prior_move**2)
        if reading.is_comparable(last):
            self._fit.learn(regressor, reading.of(settings.signal) - last.of(settings.signal))
        self._last, self._last_move = reading, move
        return self._fit.coefficients[:, : move.size]


class RecursiveLeastSquares:
    """Fits targets = θ·φ, with one row of θ for each target.

        Σ ← α·Σ + φφᵀ + (1 − α)·Σ₀
        θ ← θ + (targets − θ·φ)·(Σ⁻¹φ)ᵀ

    The last term of Σ is ours. It forgets towards the prior Σ₀ and not towards nothing, or Σ⁻¹
    would grow without bound in every direction in which the inputs stop moving.
    """

    def __init__(self, coefficients: Array, forgetting: float, prior_weight: float) -> None:
        self.coefficients = coefficients
        self._forgetting = forgetting
        self._prior = prior_weight * np.eye(coefficients.shape[1])
        self._information = self._prior

    def learn(self, regressor: Array, targets: Array) -> None:
        """A target that is NaN keeps its row."""
        self._information = (
            self._forgetting * self._information
            + np.outer(regressor, regressor)
            + (1 - self._forgetting) * self._prior
        )
        error = np.nan_to_num(targets - self.coefficients @ regressor)
        direction = np.linalg.solve(self._information, regressor)
        self.coefficients = self.coefficients + np.outer(error, direction)


@dataclass(frozen=True)
class RELSSettings(RLSSettings):
    """Tuning of `rels`, with the keys of `RLSSettings` and its own published forgetting factor."""

    forgetting: float = 0.9
    """α, the weight that the past keeps at each update."""


class RELS(RLS):
    """Δz is quadratic in the last two moves; the plant's gradient multiplies the last one."""

    def __init__(self, problem: Problem, settings: RELSSettings | None = None) -> None:
        super().__init__(problem, settings or RELSSettings())

    def _move_terms(self, move: Array, last_move: Array) -> Array:
        return taylor_terms(np.append(move, last_move))
