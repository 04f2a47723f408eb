"""The plant's recent past as one short vector: the regressor of the residual.

The drivers v are the scaled inputs, the scaled disturbances, and a count of the changes seen in
the plant. Each passes through unit-gain first-order lags,

    dz_l/dθ = (v − z_l) / LAGS[l],

where θ is time in units of the dominant time constant. The model's own transient ξ, its state's
distance from rest, adds the dynamics that the model knows. At steady state every z_l equals v and
ξ is 0, so a function that was learned on transients can be read at steady state.
"""

from dataclasses import dataclass

import numpy as np

from controllers._protocols import Array

LAGS = np.array([0.01, 0.2, 0.5, 1.0, 3.0])

CLOCK = 0
START = slice(1, 1 + LAGS.size)

# The first row is the response expected of a plant. The differences between neighbouring lags,
# which vanish at steady state, let the response take another shape.
_MIXTURES = np.array(
    [
        [0.15, 0.2, 0.25, 0.4, 0],
        [1, -1, 0, 0, 0],
        [0, 1, -1, 0, 0],
        [0, 0, 1, -1, 0],
    ]
)


@dataclass(frozen=True)
class Layout:
    """Reads rows of [θ, exp(−θ/LAGS), z, ξ]. The exponentials describe an unsteady start."""

    drivers: int
    states: int

    @property
    def width(self) -> int:
        """The length of a regressor."""
        return START.stop + LAGS.size * self.drivers + self.states

    def lagged(self, regressors: Array) -> Array:
        """A view of z, as (row, lag, driver)."""
        stages = regressors[:, START.stop : self.width - self.states]
        return stages.reshape(len(regressors), LAGS.size, self.drivers)

    def transient(self, regressors: Array) -> Array:
        """A view of ξ."""
        return regressors[:, self.width - self.states :]

    def coordinates(self, regressors: Array) -> Array:
        """The point that each row stands for. All but the first `drivers` entries are 0 at rest."""
        mixed = _MIXTURES @ self.lagged(regressors)
        flat = mixed.reshape(len(regressors), len(_MIXTURES) * self.drivers)
        return np.concatenate([flat, self.transient(regressors)], axis=1)

    def add_change(self, regressors: Array, onset: float, size: float) -> None:
        """Rewrite rows as if the last driver had stepped by `size` at θ = `onset`."""
        elapsed = np.maximum(regressors[:, CLOCK, None] - onset, 0)
        self.lagged(regressors)[:, :, -1] -= size * np.expm1(-elapsed / LAGS)


class History:
    """The present `regressor`, from a start before which the drivers were constant."""

    def __init__(self, layout: Layout, drivers: Array) -> None:
        self._layout = layout
        self.regressor = np.concatenate(
            [[0], np.ones(LAGS.size), np.tile(drivers, LAGS.size), np.zeros(layout.states)]
        )

    @property
    def clock(self) -> float:
        """θ, the time constants that have passed."""
        return float(self.regressor[CLOCK])

    def advance(self, drivers: Array, duration: float, transient: Array) -> None:
        """Note that the drivers were held for `duration`, and left the model with `transient`."""
        regressors = self.after(drivers[None], duration)
        self._layout.transient(regressors)[:] = transient
        self.regressor = regressors[0]

    def after(self, drivers: Array, duration: float) -> Array:
        """The regressor after holding each row of `drivers` for `duration`; ξ merely decays."""
        regressors = self._approach(drivers, np.exp(-duration / LAGS), np.exp(-duration))
        regressors[:, CLOCK] += duration
        return regressors

    def settled(self, drivers: Array) -> Array:
        """The regressor of the present plant at steady state, for each row of `drivers`."""
        return self._approach(drivers, np.zeros(LAGS.size), 0)

    def answered(self) -> Array:
        """The drivers as far as the plant has had time to answer them."""
        return self._layout.coordinates(self.regressor[None])[0, : self._layout.drivers]

    def _approach(self, drivers: Array, lags_left: Array, transient_left: float) -> Array:
        regressors = np.repeat(self.regressor[None], len(drivers), axis=0)
        regressors[:, START] *= lags_left
        stages = self._layout.lagged(regressors)
        stages[:] = drivers[:, None] + lags_left[:, None] * (stages - drivers[:, None])
        self._layout.transient(regressors)[:] *= transient_left
        return regressors
