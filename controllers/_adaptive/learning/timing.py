"""When the sample behind each reading was taken: analysers hold their values, and are late."""

from itertools import product

import numpy as np

from controllers._adaptive.learning.learner import Learner
from controllers._adaptive.learning.refit import evidence
from controllers._adaptive.learning.work import at_once
from controllers._adaptive.model.frame import Frame, Indices
from controllers._saving import Saveable
from controllers._types import Array

LOGGED = 120  # samples at the start, in which timing that was not declared is looked for
_FIRST_LOOKS = 45  # samples, by which a review has seen even a long hold renewed twice
_LONGEST_HOLD = 30  # samples
_STANDS_OUT = 4.0  # the mean squared jump at a holder's phase, over that at any other
_BETTER = 12.0  # in −2·log of the evidence, for another delay to be taken
_SOONER = np.array([1.0, 0.7])  # shares of a declared delay
_DELAYS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20)  # samples


class Timing(Saveable):
    """`period` and `delay` of each output, in samples."""

    SAVED = ("period", "delay", "_log", "_jumps", "_previous", "_was_new", "_count")

    def __init__(self, frame: Frame) -> None:
        problem = frame.problem
        outputs = [problem.model.outputs[index] for index in frame.outputs]
        self._noise = frame.noise
        self.period = np.array([max((o.period or 0) / problem.sample_time, 1) for o in outputs])
        self.delay = np.array([(output.delay or 0) / problem.sample_time for output in outputs])
        self.seeks_period = np.array([output.period is None for output in outputs])
        self.seeks_delay = np.array([output.delay is None for output in outputs])
        self._declared = self.delay.copy()
        self._log: Array = np.empty((0, len(outputs)))
        # Squared jumps by phase. They date the values of a holder that has noise on top.
        self._jumps = np.zeros((len(outputs), max(round(self.period.max()), _LONGEST_HOLD)))
        self._previous = np.full(len(outputs), np.nan)
        self._was_new = np.zeros(len(outputs), bool)
        self._count = 0

    @property
    def staleness(self) -> Array:
        """How many samples old the newest value of each output can be."""
        staleness: Array = self.period - 1 + self.delay
        return staleness

    def ages(self, values: Array, samples: int) -> Array:
        """Return the age of each value in samples, or NaN where it is missing or only held."""
        self._count += samples
        if self._count == len(self._log) + 1 <= LOGGED:
            self._log = np.concatenate([self._log, values[None]])
        is_read = np.isfinite(values)
        is_new = is_read & (values != self._previous)
        ages = np.where(is_read, self.delay, np.nan)
        for output in (self.period > 1).nonzero()[0].tolist():
            period = round(self.period[output])
            if is_new[output] and self._was_new[output]:
                jumps = self._jumps[output, :period]
                jumps *= 1 - 0.02 / period
                jumps[self._count % period] += (values[output] - self._previous[output]) ** 2
                ages[output] += self._since_update(output, np.array(self._count))
            elif not is_new[output]:
                ages[output] = np.nan
        self._previous, self._was_new = np.where(is_new, values, self._previous), is_new
        return ages

    def seeming_staleness(self) -> Array:
        """Return the `staleness`, or more where the log shows a hold that no review has seen."""
        staleness = self.staleness
        if self._count < _FIRST_LOOKS:
            for output in np.flatnonzero(self.seeks_period).tolist():
                gaps = np.diff(np.flatnonzero(np.diff(self._log[:, output])))
                staleness[output] = max(staleness[output], min(gaps.tolist(), default=1) - 1)
        return staleness

    def can_review(self, learner: Learner) -> bool:
        return len(self._log) == len(learner.history.rows)

    def needs_trials(self) -> bool:
        """Tell whether a review has more to try than the `versions`."""
        if (self.period > 1).any() or (self._declared >= 2).any():
            return True
        return any(self._held_for(each) for each in np.flatnonzero(self.seeks_period).tolist())

    def versions(self, learner: Learner) -> Array | None:
        """Return the readings as they are dated, and then with each delay of each output.

        The shape is (rows, outputs, versions), for the rows that have all of these.
        """
        outputs, delays = self._may_be_late(), self._delays()
        count = len(self._log) - round(max([*delays, *self.delay[outputs]]))
        if not outputs.size or count < 2 or not self.can_review(learner):
            return None
        readings: Array = learner.history.rows["readings"][:count, :, None].repeat(
            1 + len(outputs) * len(delays), axis=2
        )
        for version, (output, delay) in enumerate(product(outputs, delays), start=1):
            readings[:, output, version] = self._log[round(delay) :, output][:count]
        return readings

    def review(self, learner: Learner) -> list[int]:
        """Date the logged readings anew, and return the outputs whose timing has changed.

        A hold shows in the pattern of jumps, and a delay in the evidence.
        """
        if not self.can_review(learner):
            return []
        before = np.array([self.period, self.delay])
        for output in np.flatnonzero(self.seeks_period).tolist():
            self._find_period(learner, output)
        is_holder = self.period > 1
        for output in np.flatnonzero(is_holder).tolist():
            self._place(learner, output)
        delays, likely = self._delays(), self._likely_delays(learner)
        for output in np.flatnonzero(self.seeks_delay & (self.period > 1)).tolist():
            likely[output] = [*delays[::2], float(self.period[output])]
        for output, candidates in likely.items():
            present = float(self.delay[output])
            self._choose(learner, output, self.delay, [present, *candidates])
            if (best := float(self.delay[output])) != present and best:
                self._choose(learner, output, self.delay, [best, best - 1, best + 1])
        is_news = (before != [self.period, self.delay]).any(axis=0)
        # A pipe's delay is spread about its mean, so part of the answer comes sooner. The model can
        # learn an answer that is later than it expects, but none that comes before the move.
        for output in np.flatnonzero((self._declared >= 2) & ~is_holder).tolist():
            sooner = np.round(self._declared[output] * _SOONER).tolist()
            self._choose(learner, output, self.delay, [float(self.delay[output]), *sooner])
        changed: list[int] = np.flatnonzero(is_news).tolist()
        return changed

    def _delays(self) -> list[float]:
        return [float(delay) for delay in _DELAYS if delay <= len(self._log) / 3]

    def _may_be_late(self) -> Indices:
        is_whole = np.isfinite(self._log).all(axis=0) & (self.period <= 1)
        return np.flatnonzero(self.seeks_delay & is_whole)

    def _likely_delays(self, learner: Learner) -> dict[int, list[float]]:
        """Try every delay of every output in one pass. Return the best, if it is an improvement."""
        if (versions := self.versions(learner)) is None:
            return {}
        misfits, delays = at_once(evidence(learner, versions)), self._delays()
        best, delay = divmod(int(misfits[1:].argmin()), len(delays))
        return {int(self._may_be_late()[best]): [delays[delay]]} if favours_another(misfits) else {}

    def _since_update(self, output: int, counts: Array) -> Array:
        period = round(self.period[output])
        jumps = self._jumps[output, :period]
        if jumps.max() <= 2 * np.sort(jumps)[-2 if period > 1 else 0]:
            return np.full(counts.shape, (self.period[output] - 1) / 2)
        since: Array = (counts - jumps.argmax()) % period
        return since

    def _held_for(self, output: int) -> tuple[float, Array | None] | None:
        """Return the period that the log shows, and under noise each phase's mean squared jump."""
        values = self._log[:, output]
        if not np.isfinite(values).all():
            return None
        jumps, counts = np.diff(values) ** 2, np.arange(2, len(values) + 1)
        gaps = np.diff(np.flatnonzero(jumps))
        if len(gaps) and gaps.min() > 1:
            return float(np.median(gaps)), None
        periods = np.arange(min(_LONGEST_HOLD, len(values) // 4), 1, -1)
        if not (self._noise[output] and periods.size):
            return None
        # A row for each period, and a column for each phase.
        size = len(periods) * _LONGEST_HOLD
        cells = (counts % periods[:, None] + np.arange(0, size, _LONGEST_HOLD)[:, None]).ravel()
        sums = np.bincount(cells, np.tile(jumps, len(periods)), size)
        means = (sums / np.maximum(np.bincount(cells, minlength=size), 1)).reshape(len(periods), -1)
        second, peak = np.sort(means)[:, -2:].T
        # Between its updates a holder shows only noise.
        rest = (means.sum(axis=1) - peak) / (periods - 1)
        fits = (peak > _STANDS_OUT * second) & (rest < 4 * self._noise[output] ** 2)
        period = int(periods[fits.argmax()])
        return (period, means[fits.argmax(), :period]) if fits.any() else None

    def _find_period(self, learner: Learner, output: int) -> None:
        if not (held := self._held_for(output)):
            return
        period, means = held
        if means is None:
            self.period[output] = period
        else:
            self._jumps[output, : len(means)] = means * len(self._log) / period
            self._choose(learner, output, self.period, [float(self.period[output]), period])

    def _choose(
        self, learner: Learner, output: int, setting: Array, candidates: list[float]
    ) -> None:
        """Set the candidate with the best evidence. The first is the present one, and favoured."""
        misfits = {}
        for value in dict.fromkeys(candidates):
            setting[output] = value
            misfits[value] = self._place(learner, output) + at_once(evidence(learner)).item()
        misfits[candidates[0]] -= _BETTER
        setting[output] = min(misfits, key=misfits.__getitem__)
        self._place(learner, output)

    def _place(self, learner: Learner, output: int) -> float:
        """Put the logged readings in their rows. Return the misfit that averaging them hides."""
        history, noise = learner.history, learner.variances.sensors[output]
        values, counts = self._log[:, output], np.arange(1.0, len(self._log) + 1)
        ages = np.full(len(values), self.delay[output])
        kept = np.isfinite(values)
        if self.period[output] > 1:
            kept[1:] &= values[1:] != values[:-1]
            follows = np.append(False, kept[:-1])
            ages += follows * self._since_update(output, counts)
        rows = np.round(counts - 1 - ages).clip(min=0).astype(np.intp)[kept]
        number = np.bincount(rows, minlength=len(values))
        history.rows["counts"][:, output] = number
        sums = np.bincount(rows, values[kept], len(values))
        history.rows["readings"][:, output] = means = sums / number.clip(min=1)
        scatter = ((values[kept] - means[rows]) ** 2).sum() / noise
        return float(
            scatter
            + (number - 1).clip(min=0).sum() * np.log(noise)
            + np.log(number.clip(min=1)).sum()
        )

    def withdraw(self, output: int, samples: int) -> None:
        """Strike the newest readings of an output from the log."""
        self._log[max(self._count - samples, 0) :, output] = np.nan


def favours_another(misfits: Array) -> bool:
    """Tell whether the `evidence` of the `versions` is against the first."""
    return bool(misfits[0] - misfits[1:].min() > _BETTER)
