"""Probing for a plan: it is made as if the costs were those of a plant that the data still allow.

A draw from the belief in θ tilts the cost's gradient. The limits stay those of the mean model, so
no probe breaks one. What the tilted plan loses on the mean model is the regret, which shrinks as
the doubt does.
"""

from functools import lru_cache

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.planning.stages import Linear
from controllers._adaptive.settings import AdaptiveSettings
from controllers._saving import Saveable
from controllers._types import Array

_HOLD = 1.5  # τ for which a draw holds. Its opposite follows
_FEWEST_SAMPLES = 3
_MEMORY = 4  # draws over which the regret is averaged
_FIRST_REGRET = 0.03


class Doubt(Saveable):
    """`regret` is a share of the horizon's cost, and `gain` the share of the tilt that is used."""

    SAVED = ("regret", "gain", "_draws", "_held")

    def __init__(self, settings: AdaptiveSettings) -> None:
        self._settings = settings
        self.regret, self.gain = _FIRST_REGRET, 0.0
        self._draws, self._held = 0, np.inf

    def draw(self, pace: float) -> bool:
        """Pass a sample. Return whether there is a new draw, which `judge` must be told of."""
        self._held += 1
        if self._held < max(_HOLD / pace, _FEWEST_SAMPLES):
            return False
        self._draws, self._held = self._draws + 1, 0
        return True

    def tilt(self, belief: Belief, linear: Linear, prices: Array) -> Array:
        """Return the drawn error of the cost's derivative by the inputs' and the hidden terms."""
        features, count = belief.model.features, len(prices)
        normal = _normal((self._draws + 1) // 2, len(features.channel))
        drawn = (-1) ** self._draws * belief.coefficients.unspread(normal)[0]
        along = slice(features.inputs.start, features.hidden.stop)
        slopes = features.slopes(features.matrix(drawn), linear.terms[:, 1], along)
        by_channel = (prices[..., None, :] @ linear.by_channel).reshape(count, 2, -1)
        tilt: Array = by_channel @ slopes
        return tilt

    def judge(self, loss: float, distance: float) -> None:
        """Take the share of the cost that the whole tilt loses, and how far it moves the plan."""
        self.regret += (min(loss, 10 * _FIRST_REGRET) - self.regret) / _MEMORY
        is_worth = self.regret > self._settings.tolerance
        self.gain = is_worth * min(1.0, self._settings.max_probe / max(distance, 1e-9))


@lru_cache(maxsize=1)
def _normal(seed: int, size: int) -> Array:
    return np.random.default_rng(seed).standard_normal((1, size))
