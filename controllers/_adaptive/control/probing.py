"""Steps about the optimum, as large as the doubt about where it is.

The gradient at the optimum has the covariance Σ. For each column of √Σ, the optimum is solved again
with a gradient that is wrong by twice that column, either way. The mean loss of staying put is the
regret, and the way to those other optima is the probe. So a probe follows an active limit, and
leaves an input that is surely at its bound. A dither on every input guards against being sure and
wrong; it is as large as a small budget allows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.neighbourhood import Neighbourhood, Region
from controllers._adaptive.settings import AdaptiveSettings
from controllers._saving import Saveable
from controllers._types import Array

_DOUBT = 2.0  # standard deviations; more than one, since the prior may be wrong too
# Each pattern of signs is held for so many τ, which grow with age from the first to the second,
# since a plant is often slower than its model. With no model, many moves tell more.
_FIRST_HOLD, _LONGEST_HOLD, _HOLD_WITHOUT_MODEL = 1.3, 3.3, 0.55
_FEWEST_SAMPLES = 3  # in a hold, besides half an instrument's staleness
_LOOK = 0.7  # τ between two judgements of the doubt
# Knowledge pays for longest when it comes early, so probes start bold, and are timid after
# _KEEN_TIME τ. Their gains are in standard deviations of the optimum's place.
_KEEN_GAIN, _LASTING_GAIN, _KEEN_TIME = 0.85, 0.2, 20.0
_NOISY_GAIN = 0.4  # more while keen, where the readings are noisy or there is no model
_AGE_AT_CHANGE = 17.0  # τ: the clock is set back to this by a step in the plant,
_REWIND = 0.6  # and by this factor when the optimum has moved to new ground:
_NEW_GROUND, _NEW_GROUND_LOSS = 0.25, 0.05  # so far in t, and worth this share of the profit
_LEAST_AGEING = 0.8  # of the time: an optimum that wanders must not keep the clock young
# The dither costs this share of the profit, this share of the probe's cost, and while keen as much
# as the noise hides in one hold.
_DITHER_BUDGET, _DITHER_SHARE = 1e-3, 0.5
# Its size is at most the sum of these: always, while keen and noisy, and while the regret is large.
_DITHER, _NOISY_DITHER, _UNSURE_DITHER = 0.03, 0.1, 0.04
_NOISY, _UNSURE = 0.003, 0.03  # shares of the profit
# A drift hides slopes, since the inputs follow it. So the dither may also cost this share of what
# the best profit changes by in each τ, averaged over so many τ.
_DRIFT_SHARE, _MOST_FOR_DRIFT, _DRIFT_MEMORY, _DRIFTING = 0.2, 0.01, 8.0, 0.01
# Nothing is learned of an input that is left at its bound. While keen, it is stepped this far off,
# or less if the gradient that holds it there exceeds so many standard deviations.
_TRIAL, _BEYOND_DOUBT = 0.15, 4.0
_LEAST_TRIAL = 0.05  # whatever it is believed to cost, since that belief is what is on trial
_LATE_SIZE = 0.5  # of `max_probe`, once no longer keen: a long step may cost more than is believed
_TOGETHER = 1.2  # the length of a probe of many inputs, over the largest of one
# The whole probe may cost the dither's budget, this share of the profit while keen, and this share
# of the regret.
_KEEN_COST, _REGRET_COST = 0.1, 0.4
# With no model all must be learned by probing, so the clock runs slower, and less is spent late.
_BLANK_AGEING, _BLANK_REGRET_COST = 2 / 3, 0.1
_LEAST_MOVE = 0.3  # of the inputs, for a step of 1 in t
_CALM = 7.0  # τ of tolerable regret before a rest, and half a τ more for each input
_STIRRED = 0.03  # of an input's range: a move of the optimum that ends a rest, or puts it off


class Prober(Saveable):
    """`step` is the present probe in t, and `regret` the expected loss, over the profit's scale.

    `sureness` is each entry of the gradient, in its standard deviations.
    """

    SAVED = (
        *("step", "regret", "sureness", "_held", "_holds", "_age", "_calm", "_changes"),
        *("_least_age", "_ground", "_rested_at", "_best_cost", "_drift"),
    )

    def __init__(self, settings: AdaptiveSettings, inputs: int) -> None:
        self._settings = settings
        self.step: Array = np.zeros(inputs)
        self.regret = 1.0
        self.sureness: Array = np.ones(inputs)
        self._held, self._age, self._least_age = np.inf, 0.0, 0.0
        self._best_cost, self._drift = np.nan, 0.0
        self._holds = self._changes = 0
        self._calm = 0.0
        self._ground: Array = np.empty(0)
        self._rested_at: Array = np.zeros(inputs)
        signs: NDArray[Any] = np.ones((1, 1))
        while len(signs) < inputs:
            signs = np.kron([[1, 1], [1, -1]], signs)
        # Orthogonal patterns, and then their opposites.
        self._patterns = np.vstack([signs, -signs])[:, -inputs:]

    @property
    def keenness(self) -> float:
        return float(np.exp(-((self._age / _KEEN_TIME) ** 2)))

    @property
    def is_resting(self) -> bool:
        """Whether the regret has been tolerable for long enough to have tried every input."""
        return self._calm > _CALM + len(self.step) / 2

    def update(
        self, belief: Belief, near: Neighbourhood, best: Array, region: Region, is_followed: bool
    ) -> None:
        """Judge the doubt, if that is due. Unless the plant follows the moves, nothing is tried."""
        pace, inputs = belief.model.frame.pace, len(best)
        self._held += 1
        is_blank = belief.model.open.is_blank
        aged = pace * is_followed * (_BLANK_AGEING if is_blank else 1.0)
        self._age, self._least_age = self._age + aged, self._least_age + _LEAST_AGEING * aged
        if belief.changes != self._changes:
            self._changes, self._held, self._calm = belief.changes, np.inf, 0.0
            self._age = min(self._age, _AGE_AT_CHANGE)
            self._least_age = min(self._least_age, self._age)
        hold = self._hold(belief)
        is_over = self._held >= hold
        if is_over:
            self._held, self._holds = 0, self._holds + 1
        if self._held % max(1, round(_LOOK / pace)):
            return

        ways = self._judge(belief, near, best, region)
        tried = hold * pace * (is_over and is_followed)
        self._note_optimum(near, near.at(best)[len(belief.outputs) :], tried)
        signs = self._signs()
        prices = near.prices[0, : len(belief.outputs)] * belief.readable
        noise = float(np.sqrt(prices**2 @ belief.sensor_noise / hold)) / near.scale
        obscurity = 1.0 if is_blank else min(1, noise / _NOISY)
        gain = _LASTING_GAIN + (_KEEN_GAIN + _NOISY_GAIN * obscurity) * self.keenness
        step = gain / _DOUBT * ways[np.arange(inputs), (signs < 0).astype(int)].sum(axis=0)

        budget = _DITHER_BUDGET + _DITHER_SHARE * gain**2 * self.regret + self.keenness * noise
        drift = self._follow_drift(near.cost + near.rise(best)) / near.scale
        budget += min(_DRIFT_SHARE * drift, _MOST_FOR_DRIFT)
        size = _DITHER + _NOISY_DITHER * self.keenness * min(1, noise / _NOISY)
        size += _UNSURE_DITHER * min(1, self.regret / _UNSURE + drift / _DRIFTING)
        # Where the states answer strongly, a step in t is a much smaller one in the inputs.
        moves = np.linalg.norm(near.slopes[-inputs:], axis=0).clip(min=_LEAST_MOVE)
        trials = _TRIAL * self.keenness * (_BEYOND_DOUBT / self.sureness).clip(max=1) ** 2
        least = np.zeros(inputs)
        for axis, trial in zip(np.diag(signs / moves), trials, strict=True):
            way = near.nearest(region, best + size * axis) - best
            step += _affordable(near, best, way, budget / inputs, trial / size)
            least += _affordable(near, best, way, 0.0, _LEAST_TRIAL * self.keenness**2 / size)
        most = budget + (_BLANK_REGRET_COST if is_blank else _REGRET_COST) * self.regret
        most += _KEEN_COST * self.keenness**2
        step = _affordable(near, best, near.nearest(region, best + step) - best, most, 0.0)
        step = np.where(np.abs(step) < np.abs(least), least, step)
        longest = 0.0 if self.is_resting else self._settings.max_probe
        size = max(np.abs(step).max(), float(np.linalg.norm(step)) / _TOGETHER, 1e-12)
        size /= _LATE_SIZE + (1 - _LATE_SIZE) * self.keenness
        self.step = (step * min(1, longest / size) * near.audit.boldness).clip(-longest, longest)

    def _hold(self, belief: Belief) -> float:
        """Return for how many samples a pattern is held."""
        frame = belief.model.frame
        length = _LONGEST_HOLD + (_FIRST_HOLD - _LONGEST_HOLD) * self.keenness**2
        length = _HOLD_WITHOUT_MODEL if belief.model.open.is_blank else length
        stale = float(belief.staleness[frame.matters].max(initial=0))
        return max(length / frame.pace, _FEWEST_SAMPLES + stale / 2)

    def _signs(self) -> Array:
        """Shuffled, since an input that is tried at one frequency shows no steady gain."""
        rounds, turn = divmod(self._holds - 1, len(self._patterns))
        patterns = self._patterns
        if patterns.shape[1] > 2:
            random = np.random.default_rng(rounds)
            patterns = random.permutation(random.permutation(patterns), axis=1)
        signs: Array = patterns[turn]
        return signs

    def _judge(self, belief: Belief, near: Neighbourhood, best: Array, region: Region) -> Array:
        """Set the regret, and return the ways to the other optima: (columns of √Σ, 2, t)."""
        variances, directions = np.linalg.eigh(near.gradient_covariance(belief))
        errors = (directions * np.sqrt(variances.clip(min=1e-30))) @ directions.T
        self.sureness = (np.abs(near.gradient) + 1e-12) / np.linalg.norm(errors, axis=1)
        ways, loss = np.zeros((len(errors), 2, len(errors))), 0.0
        for way, error in zip(ways, errors * _DOUBT, strict=True):
            for side, wrong in enumerate((-error, error)):
                other, _ = near.solve(region, near.gradient + wrong)
                way[side] = other - best
                loss += max(near.rise(best) - near.rise(other) - wrong @ way[side], 0) / 2
        self.regret = float(loss / _DOUBT**2 / near.scale)
        return ways

    def _follow_drift(self, cost: float) -> float:
        """Return how fast the best cost has kept changing, in each τ."""
        change = np.nan_to_num(cost - self._best_cost) / _LOOK * (1 - self.keenness)
        self._best_cost = cost
        self._drift += (float(change) - self._drift) * _LOOK / _DRIFT_MEMORY
        return abs(self._drift)

    def _note_optimum(self, near: Neighbourhood, optimum: Array, tried: float) -> None:
        if not self._ground.size:
            self._ground = optimum
        way = np.linalg.lstsq(near.slopes[-len(optimum) :], optimum - self._ground)[0]
        loss = way @ near.curvature @ way / 2 / near.scale
        if np.abs(way).max() > _NEW_GROUND and loss > _NEW_GROUND_LOSS:
            self._ground, self._age = optimum, max(self._age * _REWIND, self._least_age)

        inputs, tolerance = optimum[-len(way) :], self._settings.tolerance
        limit = tolerance * (2 if self.is_resting else 1)
        if self.regret > limit or np.abs(inputs - self._rested_at).max() > _STIRRED:
            self._calm, self._rested_at = 0.0, inputs
        elif not self.is_resting:
            self._calm += tried


def _affordable(near: Neighbourhood, best: Array, way: Array, budget: float, trial: float) -> Array:
    """Shorten a step to cost `budget`. Off a limit its loss is linear, and elsewhere quadratic.

    A step off a limit keeps at least the share `trial`.
    """
    square = float(way @ near.curvature @ way) / 2 / near.scale
    slope = max((near.rise(best + way) - near.rise(best)) / near.scale - square, 0.0)
    share = 2 * budget / (slope + np.sqrt(slope**2 + 4 * square * budget) + 1e-30)
    return way * max(min(1.0, float(share)), trial * (slope > square))
