"""The history as a linear stochastic model in ξ = (x, b, v, e, s), with w = Θ·φ + b + e.

    b_k = b_{k−1} + Δ·v_{k−1} + wander + terrain + jump      a level that drifts or steps
    v_k = exp(−Δ/10)·v_{k−1} + trend                         its rate
    e_k = white + misfit + (s_k − s_{k−1})/Δ                 what lasts only for the row
    s_k = exp(−Δ)·s_{k−1} + stored                           a store behind an output

Terrain, misfit and the store grow with the movement of the inputs: they are the part of the model's
error that no feature describes. Terrain also grows with the distance from today's operating point,
so that distant data decide less of the local slope.
"""

from functools import lru_cache

import numpy as np

from controllers._adaptive.learning.history import Rows
from controllers._adaptive.learning.kalman import MISSING, StateEstimate, System
from controllers._adaptive.learning.variances import NOISES, Variances
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._types import Array

BY_MOVEMENT = np.isin(list(NOISES), ("misfit", "terrain", "distant", "stored"))
_TREND_TIME = 10.0  # τ
_STORE_TIME = 1.0  # τ
_STILL = 1e-4  # squared ranges of movement that a store feels at rest
_FIRST_SPREAD = 0.3  # spans
_STATE_NOISE = 1e-8  # variance in τ, so that no state is ever certain
_NEAR = 0.35  # ranges and spans


class Stochastics:
    """The layout of ξ, and the `System` of any rows. `here` has today's terms."""

    def __init__(self, model: CorrectedModel) -> None:
        self._model, features = model, model.features
        x, w = model.states, model.steady
        outputs = np.flatnonzero([c.place == "output" for c in model.open.channels])
        self.size = x + 3 * w + len(outputs)
        self.store = slice(x + 3 * w, None)
        self._stores, self._fed = np.arange(x + 3 * w, self.size), x + 2 * w + outputs
        self.state = slice(0, x)
        self.level, self.trend, self.passing = (slice(x + i * w, x + i * w + w) for i in range(3))
        # Which steady channel each entry of ξ belongs to, and which kinds of noise enter it.
        self.channels = np.vstack([np.zeros((x, w)), *[np.eye(w)] * 3, np.eye(w)[outputs]])
        self._enters = np.zeros((len(NOISES), self.size))
        parts = {"white": self.passing, "misfit": self.passing}
        parts |= {"trend": self.trend, "stored": self.store}
        for enters, kind in zip(self._enters, NOISES, strict=True):
            enters[parts.get(kind, self.level)] = 1
        self._nearness = np.zeros(features.width)
        self._nearness[features.inputs] = self._nearness[features.states] = (2 * _NEAR) ** -2
        # These depend only on the rows' durations, which seldom differ. They take them as bytes.
        self._entries = lru_cache(maxsize=8)(self._build_entries)
        self._transitions = lru_cache(maxsize=8)(self._build_transitions)
        self._exposures = lru_cache(maxsize=8)(self._build_exposures)

    def start(self, guess: Array, variances: Variances) -> StateEstimate:
        mean = np.zeros((self.size, len(self._model.features.channel) + 1))
        mean[self.state, -1] = guess
        spread = np.zeros(self.size)
        spread[self.state] = _FIRST_SPREAD**2
        spread[self.trend] = variances.noises["trend"] * _TREND_TIME / 2
        return StateEstimate(mean, np.diag(spread))

    def exposures(self, rows: Rows, here: Array) -> Array:
        """Return how much of each kind of noise each row gets."""
        away, factors = rows["terms"] - here, np.empty((len(rows), 3))
        factors[:, 0] = 1
        factors[:, 1] = moving = agitation(rows)
        factors[:, 2] = moving * (away * away).dot(self._nearness) ** 1.5
        exposures: Array = np.vecdot(self._exposures(rows["duration"].tobytes()), factors[:, None])
        return exposures

    def intensities(self, variances: Variances) -> Array:
        """Return each kind's variance on each entry of ξ, for an exposure of 1."""
        intensities: Array = variances.by_kind.dot(self.channels.T) * self._enters
        return intensities

    def entry(self, rows: Rows) -> Array:
        """Return how a noise on each entry of ξ acts on all of them."""
        entry = self._entries(rows["duration"].tobytes()).copy()
        acts = rows["B"][..., : self._model.steady]
        entry[:, self.state, self.level] = entry[:, self.state, self.passing] = acts
        return entry

    def system(self, rows: Rows, here: Array, variances: Variances, blur: Array) -> System:
        """Return the system as if every output read 0 at every row: see `as_read`.

        `blur` is the rows' `blurring`, which takes the rows after them.
        """
        model, entry, duration = self._model, self.entry(rows), rows["duration"]
        transition = entry @ self._transitions(duration.tobytes())
        transition[:, self.state, self.state] = rows["A"]
        noise = self.exposures(rows, here).dot(self.intensities(variances))
        noise[:, self.state] = (_STATE_NOISE * duration + _FIRST_SPREAD**2 * rows["lost"])[:, None]
        noise[:, self.level] += rows["jump"]

        direct = rows["D"]
        measure = np.zeros((*direct.shape[:2], self.size))
        measure[..., self.state] = rows["C"]
        measure[..., self.level] = measure[..., self.passing] = direct[..., : model.steady]
        by_channel = np.concatenate([rows["B"], -direct], axis=1)
        known = np.concatenate([rows["offset"], -rows["output_offset"]], axis=1)
        driven = model.features.affine(by_channel, known, rows["terms"])
        return System(
            transition,
            driven[:, self.state],
            (entry * noise[:, None]) @ entry.mT,
            measure,
            driven[:, model.states :],
            variances.sensors + blur[:, None] * variances.unstated[1],
        )

    def _build_entries(self, durations: bytes) -> Array:
        duration = np.frombuffer(durations)
        entry = np.eye(self.size)[None].repeat(len(duration), axis=0)
        entry[:, self._fed, self._stores] = self._per_time(duration)[:, None]
        return entry

    def _build_transitions(self, durations: bytes) -> Array:
        """Return the transitions of all but x, before they act through the `entry`."""
        duration = np.frombuffer(durations)
        levels, trends = (np.arange(self.size)[part] for part in (self.level, self.trend))
        lasts = np.exp(-duration / _TREND_TIME)[:, None]
        transition = np.zeros((len(duration), self.size, self.size))
        transition[:, levels, levels] = 1
        transition[:, levels, trends] = _TREND_TIME * (1 - lasts)
        transition[:, trends, trends] = lasts
        transition[:, self._stores, self._stores] = np.exp(-duration / _STORE_TIME)[:, None]
        transition[:, self._fed, self._stores] = -self._per_time(duration)[:, None]
        return transition

    def _build_exposures(self, durations: bytes) -> Array:
        """Return each row's exposure to each kind: at rest, by movement, and by distance too."""
        duration = np.frombuffer(durations)
        mean, none = self._per_time(duration), np.zeros_like(duration)
        stored = np.minimum(duration, _STORE_TIME)
        exposures = {
            "white": (mean, none, none),
            "misfit": (none, mean, none),
            "wander": (duration, none, none),
            "terrain": (none, duration, none),
            "distant": (none, none, duration),
            "trend": (duration, none, none),
            "stored": (_STILL * stored, stored, none),
        }
        return np.array([exposures[kind] for kind in NOISES]).transpose(2, 0, 1)

    def _per_time(self, duration: Array) -> Array:
        inverse: Array = 1 / np.maximum(duration, self._model.frame.pace)
        return inverse


def agitation(rows: Rows) -> Array:
    """Return each row's squared movement, times how rough the model has proved at that time."""
    values: Array = np.square(rows["movement"]) * np.exp(rows["roughness"])
    return values


def blurring(rows: Rows) -> Array:
    """Return the agitation that can reach a reading. No delay is sharp, so later moves do too."""
    values = agitation(rows)
    if len(values) > 1:
        values[:-1] += values[1:]
        values[:-1] += values[1:] / 10
    return values


def as_read(errors: Array, noise: Array, rows: Rows) -> Array:
    """Add the rows' readings to their Y or Y − C·ξ, and return their variances, given R."""
    counts = rows["counts"]
    errors[..., -1] += rows["readings"]
    return np.where(counts, noise / np.maximum(counts, 1.0), MISSING)
