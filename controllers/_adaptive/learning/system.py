"""The history as a linear stochastic model in ξ = (x, b, v, e, s), with w = Θ·φ + b + e.

    b_k = b_{k−1} + Δ·v_{k−1} + wander + terrain + jump      a level that drifts or steps
    v_k = exp(−Δ/10)·v_{k−1} + trend                         its rate
    e_k = white + misfit + (s_k − s_{k−1})/Δ                 what lasts only for the row
    s_k = exp(−Δ)·s_{k−1} + stored                           a store behind an output

Terrain, misfit and the store grow with the movement of the inputs: they are the part of the model's
error that no feature describes. Terrain also grows with the distance from today's operating point,
so that distant data decide less of the local slope.
"""

import numpy as np

from controllers._adaptive.learning.history import Rows
from controllers._adaptive.learning.kalman import StateEstimate, System
from controllers._adaptive.learning.variances import Variances
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._adaptive.model.frame import Indices
from controllers._types import Array

BY_MOVEMENT = ("misfit", "terrain", "distant", "stored")
_TREND_TIME = 10.0  # τ
_STORE_TIME = 1.0  # τ
_STILL = 1e-4  # squared ranges of movement that a store feels at rest
_FIRST_SPREAD = 0.3  # spans
_STATE_NOISE = 1e-8  # variance in τ, so that no state is ever certain
_NEAR = 0.25  # ranges and spans


class Stochastics:
    """The layout of ξ, and the `System` of any rows."""

    def __init__(self, model: CorrectedModel, variances: Variances) -> None:
        self._model, self._variances = model, variances
        x, w = model.states, model.steady
        self._outputs = np.flatnonzero([c.place == "output" for c in model.open.channels])
        self.size = x + 3 * w + len(self._outputs)
        self.store = slice(x + 3 * w, None)
        self._stores, self._fed = np.arange(x + 3 * w, self.size), x + 2 * w + self._outputs
        self.state = slice(0, x)
        self.level, self.trend, self.passing = (slice(x + i * w, x + i * w + w) for i in range(3))
        self._identity = np.eye(self.size)
        self._levels, self._trends = np.r_[self.level], np.r_[self.trend]

    def start(self, guess: Array) -> StateEstimate:
        mean = np.zeros((self.size, len(self._model.features.channel) + 1))
        mean[self.state, -1] = guess
        variances = np.zeros(self.size)
        variances[self.state] = _FIRST_SPREAD**2
        variances[self.trend] = self._variances.noises["trend"] * _TREND_TIME / 2
        return StateEstimate(mean, np.diag(variances))

    def exposures(self, rows: Rows, here: Array) -> dict[str, tuple[slice, Array]]:
        """Return where in ξ each noise enters, and how much of it each row gets.

        `here` has today's terms.
        """
        features, duration, moving = self._model.features, rows["duration"], agitation(rows)
        mean = 1 / np.maximum(duration, self._model.frame.pace)
        away = (rows["terms"] - here)[:, np.r_[features.inputs, features.states]] / 2
        distance = np.linalg.norm(away, axis=1) / _NEAR
        return {
            "white": (self.passing, mean),
            "misfit": (self.passing, moving * mean),
            "wander": (self.level, duration),
            "terrain": (self.level, moving * duration),
            "distant": (self.level, moving * duration * distance**3),
            "trend": (self.trend, duration),
            "stored": (self.store, (moving + _STILL) * np.minimum(duration, _STORE_TIME)),
        }

    def channels_of(self, part: slice) -> Indices | slice:
        """Return the steady channels that a part of ξ has an entry for."""
        return self._outputs if part == self.store else slice(None)

    def noise_variances(self, rows: Rows, here: Array) -> Array:
        """Return the variance of the noise on each entry of ξ, before it acts on the states."""
        variances, noises = np.zeros((len(rows), self.size)), self._variances.noises
        unknown = _STATE_NOISE * rows["duration"] + _FIRST_SPREAD**2 * rows["lost"]
        variances[:, self.state], variances[:, self.level] = unknown[:, None], rows["jump"]
        for kind, (part, exposure) in self.exposures(rows, here).items():
            variances[:, part] += exposure[:, None] * noises[kind][self.channels_of(part)]
        return variances

    def entry(self, rows: Rows) -> Array:
        """Return how that noise enters ξ."""
        entry = self._identity[None].repeat(len(rows), axis=0)
        acts = rows["B"][..., : self._model.steady]
        entry[:, self.state, self.level] = entry[:, self.state, self.passing] = acts
        entry[:, self._fed, self._stores] = (
            1 / np.maximum(rows["duration"], self._model.frame.pace)[:, None]
        )
        return entry

    def system(self, rows: Rows, here: Array) -> System:
        """Return the system as if every output were read at every row: see `as_read`."""
        model, entry = self._model, self.entry(rows)
        lasts = np.exp(-rows["duration"] / _TREND_TIME)[:, None]
        transition = np.zeros_like(entry)
        transition[:, self.state, self.state] = rows["A"]
        transition[:, self._levels, self._levels] = 1
        transition[:, self._levels, self._trends] = _TREND_TIME * (1 - lasts)
        transition[:, self._trends, self._trends] = lasts
        kept = np.exp(-rows["duration"] / _STORE_TIME)[:, None]
        transition[:, self._stores, self._stores] = kept
        transition[:, self._fed, self._stores] = -entry[:, self._fed, self._stores]
        noise = self.noise_variances(rows, here)

        measure = np.zeros((*rows["C"].shape[:2], self.size))
        measure[..., self.state] = rows["C"]
        measure[..., self.level] = measure[..., self.passing] = rows["D"][..., : model.steady]
        by_channel = np.concatenate([rows["B"], -rows["D"]], axis=1)
        known = np.concatenate([rows["offset"], -rows["output_offset"]], axis=1)
        driven = np.concatenate(
            [model.by_coefficient(by_channel, rows["terms"]), known[..., None]], 2
        )
        return System(
            entry @ transition,
            driven[:, self.state],
            (entry * noise[:, None]) @ entry.mT,
            measure,
            driven[:, model.states :],
            self._variances.sensors + blurring(rows)[:, None] * self._variances.unstated[1],
        )


def agitation(rows: Rows) -> Array:
    """Return each row's squared movement, times how rough the model has proved at that time."""
    values: Array = rows["movement"] ** 2 * np.exp(rows["roughness"])
    return values


def blurring(rows: Rows) -> Array:
    """Return the agitation that can reach a reading. No delay is sharp, so later moves do too."""
    values = agitation(rows)
    values[:-1] += values[1:]
    values[:-1] += values[1:] / 10
    return values


def as_read(system: System, rows: Rows) -> System:
    """Put the rows' readings into their system."""
    read = rows["counts"] > 0
    given = system.Y * read[..., None]
    given[..., -1] += rows["readings"] * read
    noise = np.where(read, system.R / rows["counts"].clip(min=1), 1.0)
    return system._replace(C=system.C * read[..., None], Y=given, R=noise)
