"""When the history is fitted again and the instruments' timing reviewed, and over how long.

Routine work is spread over samples, on a copy of the learner. What shows that today's estimate is
wrong is dealt with in the same sample.
"""

from controllers._adaptive.learning.learner import Learner
from controllers._adaptive.learning.refit import evidence, refit
from controllers._adaptive.learning.timing import LOGGED, Timing, favours_another
from controllers._adaptive.learning.work import Chore, Work, at_once
from controllers._saving import Saveable
from controllers._types import Event

_REFIT_SHARE = 0.18  # of the samples since the start or a step in the plant, between two refits
_LONGEST_WAIT = 20  # samples between two refits
_REVIEWS = (20, 30, 45, 70, 110)  # samples at which the instruments' timing is reviewed
_LONGEST_REVIEW = LOGGED - _REVIEWS[-1]  # samples, so that the last ends while there is a log
_REAL_STEP = 0.03  # spans
_STILL = 0.01  # ranges of movement
_YOUNG = 20  # rows, up to which a refit or a review changes too much to wait for it
_SHORTENING, _ADOPTION = 30.0, 7.0  # work


class Upkeep(Saveable):
    """`refitted` is the sample at which the last refit began; `changes` counts plant steps."""

    SAVED = ("refitted", "changes", "_changed", "_review_due", "_refit", "_screening")

    def __init__(self, learner: Learner, timing: Timing) -> None:
        self._learner, self._timing = learner, timing
        self.refitted = self.changes = self._changed = 0
        self._review_due = 0  # the sample since which a review is open, if one is
        self._refit, self._screening = Chore(_refitted, learner), Chore(evidence, learner)

    def step(self, sample: int, is_urgent: bool, events: list[Event]) -> None:
        """Do this sample's share of the work, or a whole refit if it `is_urgent`."""
        learner, timing = self._learner, self._timing
        if sample in _REVIEWS and timing.can_review(learner):
            self._review_due = sample
            is_urgent = is_urgent or sample <= _YOUNG or timing.needs_trials()
        if self._review_due and sample - self._review_due >= _LONGEST_REVIEW:
            is_urgent = True
        if is_urgent or self._work(sample, events):
            self._refit.drop()
            self._screening.drop()
            if self._review_due:
                self._review(events)
            self._refit_at_once(sample, events)

    def _work(self, sample: int, events: list[Event]) -> bool:
        """Go on with the chore in hand, or begin one. Tell whether a timing has proved doubtful."""
        learner = self._learner
        if not (self._refit.is_begun or self._screening.is_begun):
            self._begin(sample, events)
        if self._refit.is_begun:
            original = self._refit.original
            if (refitted := self._refit.advance()) is not None:
                learner.adopt(refitted, original)
                self._look_for_change(sample, events)
        elif self._screening.is_begun and (misfits := self._screening.advance()) is not None:
            if favours_another(misfits):
                return True
            self._review_due = 0
        return False

    def _begin(self, sample: int, events: list[Event]) -> None:
        learner = self._learner
        if self._review_due:
            if (versions := self._timing.versions(learner)) is not None:
                self._screening.begin(learner, versions)
                return
            self._review_due = 0
        if sample - self.refitted < min(_REFIT_SHARE * (sample - self._changed), _LONGEST_WAIT):
            return
        if len(learner.history.rows) <= _YOUNG:
            self._refit_at_once(sample, events)
        else:
            self.refitted = sample
            self._refit.begin(learner, self._is_long(sample))

    def _refit_at_once(self, sample: int, events: list[Event]) -> None:
        self.refitted = sample
        at_once(_refitted(self._learner, self._is_long(sample)))
        self._look_for_change(sample, events)

    def _is_long(self, sample: int) -> bool:
        """Tell whether rows are to be merged. A review needs a row for each sample."""
        return sample > LOGGED or self._learner.history.is_full

    def _look_for_change(self, sample: int, events: list[Event]) -> None:
        history = self._learner.history
        stepped = history.steps()[-_LONGEST_WAIT:].sum()
        if self._learner.model.open.is_blank:  # any answer to a move may then look like a step
            stepped *= history.rows["movement"][-_LONGEST_WAIT:].max() < _STILL
        if stepped > _REAL_STEP and sample - self._changed > _LONGEST_WAIT:
            self._changed, self.changes = sample, self.changes + 1
            events.append(Event("plant_changed", "The plant has changed, and is learned anew."))

    def _review(self, events: list[Event]) -> None:
        timing, frame = self._timing, self._learner.model.frame
        seconds, self._review_due = frame.problem.sample_time, 0
        for output in timing.review(self._learner):
            message = (
                f"{frame.output_names[output]} seems to be renewed every "
                f"{timing.period[output] * seconds:g} s, and {timing.delay[output] * seconds:g} s "
                "late. If so, state its `period` and `delay`."
            )
            events.append(Event("sensor_timing", message))
        self._learner.await_readings(timing.staleness)


def _refitted(learner: Learner, shortens: bool) -> Work[Learner]:
    yield from refit(learner)
    if shortens:
        yield _SHORTENING
        learner.history.shorten(learner.matrix, learner.kept + 1)
    yield _ADOPTION
    return learner
