"""One output's fitted response: its steady states, and its path under a plan."""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.responses import kernel
from controllers._adaptive.responses.kernel import AT_ZERO, LASTING, OF_FUNCTION, Moments
from controllers._types import Array

UNKNOWN_LEVEL = 4.0  # the variance of the mean, over that of the readings


class Response(NamedTuple):
    """A Gaussian process given some rows, whose covariance has the inverse rootᵀ·root."""

    traits: Array
    time: float  # of the fit
    level: float
    unknown: float  # the level's variance
    sizes: Array  # the variance of each part
    reach: Array  # squared
    filters: Array  # g
    metric: Array  # M
    # Of each row, with the past h.
    moments: Moments
    bent: Array  # M·h
    norms: Array  # hᵀ·M·h
    centres: Array  # gᵀ·h
    root: Array
    whitened: Array  # root·y
    scores: Array  # K⁻¹·y
    present: Array  # the covariances of F and of the drift with their present selves

    def at_fit(self) -> "Response":
        """Return the same, for steady states at the time of the fit."""
        moment = Moments(*(0 * each[-1:] for each in self.moments))
        return self._replace(present=self._lasting(kernel.over_time(moment, self.moments)[:, 0]))

    def given(self, time: float, past: Array, unrest: Array, reading: float) -> "Response":
        """Take in one more reading."""
        centre, spread = kernel.lagged(past[None], self.filters, self.reach)
        moment = Moments(np.array([self.time - time]), np.zeros(1), unrest[None], spread)
        bent, count = (past[:, None] @ self.metric).reshape(1, -1), len(self.norms)
        norms = np.concatenate([self.norms, bent @ past.ravel()])
        grown = self._replace(
            moments=Moments(*map(np.concatenate, zip(self.moments, moment, strict=True))),
            bent=np.concatenate([self.bent, bent]),
            norms=norms,
            centres=np.concatenate([self.centres, centre]),
        )
        parts = kernel.over_time(moment, grown.moments)[:, 0]
        present = self._lasting(parts)
        near, _ = kernel.matern(norms + norms[-1] - 2 * (grown.bent @ past.ravel()))
        cross = (
            present[0] * near + present[1] + self.sizes[LASTING.stop : -1] @ parts[LASTING.stop :]
        )
        seen = self.root @ cross[:-1]
        deviation = np.sqrt(max(cross[-1] - seen @ seen, 0.0) + self.sizes[-1])
        root = np.zeros((count + 1, count + 1))
        root[:-1, :-1], root[-1, :-1], root[-1, -1] = self.root, -seen @ self.root, 1
        root[-1] /= deviation
        whitened = np.append(
            self.whitened, (reading - self.level - seen @ self.whitened) / deviation
        )
        return grown._replace(root=root, whitened=whitened, scores=whitened @ root, present=present)

    def at_rest(self, points: Array) -> tuple[Array, Array]:
        """Return the steady value at each row of drivers, and its slopes."""
        away, near, steepness = self._from_rest(points)
        weights, drift = self.present * self.scores
        slopes = ((steepness * weights)[:, None] @ away)[:, 0] * self.reach
        return near @ weights + (self.level + drift.sum()), slopes

    def doubt_at_rest(self, point: Array) -> tuple[float, Array]:
        """Return the variance of one steady value, and the covariance of its slopes."""
        (away,), (near,), (steepness,) = self._from_rest(point[None])
        function, drift = self.present
        value = self.root @ (function * near + drift)
        slopes = self.root @ ((function * steepness)[:, None] * away * self.reach)
        # The newest row stands for the present.
        variance = max(function[-1] + drift[-1] - value @ value, 0.0)
        return variance, np.diag(AT_ZERO * function[-1] * self.reach) - slopes.T @ slopes

    def along(self, times: Array, pasts: Array) -> tuple[Array, Array, Array]:
        """Return the values at future `times`, their slopes by `pasts`, and their variances."""
        centres, spreads = kernel.lagged(pasts, self.filters, self.reach)
        unrest, flat = self.moments.unrest[-1:].repeat(len(times), 0), pasts.reshape(len(times), -1)
        moments = Moments(self.time - times, 0 * times, unrest, spreads)
        bent = (pasts[:, :, None] @ self.metric).reshape(flat.shape)
        squares = self.norms + np.vecdot(bent, flat)[:, None] - 2 * flat @ self.bent.T
        near, steepness = kernel.matern(squares)
        parts = kernel.over_time(moments, self.moments).transpose(1, 0, 2)
        function = self.sizes[OF_FUNCTION] @ parts[:, OF_FUNCTION]
        cross = function * near + self.sizes[OF_FUNCTION.stop : -1] @ parts[:, OF_FUNCTION.stop :]
        seen = (cross + self.unknown) @ self.root.T
        pulls = function * steepness * self.scores
        slopes = (pulls @ self.bent - pulls.sum(axis=1)[:, None] * bent).reshape(pasts.shape)
        bend = self.sizes[-2] * (self.scores @ self.moments.spreads) * self.reach
        slopes += 2 * bend[:, None] * self.filters * (pasts - centres[..., None])
        variances = self.sizes[:-1] @ kernel.over_time(moments, moments).diagonal(axis1=1, axis2=2)
        variances += self.unknown - np.vecdot(seen, seen)
        return self.level + seen @ self.whitened, slopes, variances.clip(min=0)

    def _from_rest(self, points: Array) -> tuple[Array, Array, Array]:
        away = self.centres - points[:, None]
        return away, *kernel.matern(self.norms + (away**2 - self.centres**2) @ self.reach)

    def _lasting(self, parts: Array) -> Array:
        function, drift = (self.sizes[each] @ parts[each] for each in (OF_FUNCTION, LASTING))
        return np.array([function, drift + self.unknown])


_NONE: Array = np.empty(0)
UNFITTED = Response._make(
    Moments(*[_NONE] * len(Moments._fields)) if name == "moments" else _NONE
    for name in Response._fields
)
