"""TMA's identification: the change of each quantity as a free and a forced response."""

from collections import deque

import numpy as np

from controllers._estimators.taylor import taylor_terms
from controllers._protocols import Array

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
