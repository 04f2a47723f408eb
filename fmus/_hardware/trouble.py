"""How long something has been wrong. Times come from a monotonic clock."""

import math

from fmus._hardware.driver import Reading
from fmus._hardware.tags import Tag


class Trouble:
    """What is wrong at present, and a debt of bad time that good time pays back.

    The debt grows for as long as things are well for less than `good_share` of the time. With a
    share of 0, one good moment clears it.
    """

    def __init__(self, patience: float, good_share: float = 0.0) -> None:
        self.reason = ""
        self.since = math.inf  # of the present, unbroken stretch
        self.ended_at = -math.inf  # of the stretch before
        self._patience = patience
        self._good_share = good_share
        self._debt = 0.0
        self._updated_at = -math.inf

    def update(self, reason: str, now: float) -> None:
        self._debt, self._updated_at = self.debt(now), now
        if self.reason and not reason:
            self.ended_at = now
        self.reason = reason
        self.since = min(self.since, now) if reason else math.inf

    def debt(self, now: float) -> float:
        elapsed = max(now - self._updated_at, 0.0)
        if self.reason:
            return min(self._debt + elapsed, self._patience)
        if not self._debt or not self._good_share:
            return 0.0
        return max(self._debt - elapsed * (1 - self._good_share) / self._good_share, 0.0)

    def overdue(self, now: float) -> str:
        """Say for how long it has been borne, once that is too long."""
        if not self.reason or self.debt(now) < self._patience:
            return ""
        is_unbroken = now - self.since >= 0.99 * self._patience
        return f"for {self._patience:g} s{'' if is_unbroken else ' in all'}"


def quality_problem(reading: Reading, tag: Tag) -> str:
    if reading.quality != "good":
        return f"has {reading.quality} quality ({reading.detail})"
    return "" if math.isfinite(tag.to_value(reading.raw)) else "is not a finite number"
