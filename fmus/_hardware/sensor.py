"""The running state of one sensor: whether to believe it, and whether it trips."""

import math
from collections import deque
from collections.abc import Callable

from fmus._hardware.driver import Reading
from fmus._hardware.tagmap import Safety
from fmus._hardware.tags import SensorTag
from fmus._hardware.trouble import Trouble, quality_problem

_PROBATION = 10.0  # seconds of good readings after which a sensor is trusted, whatever its debt
_CHANGES_KEPT = 20
_NOISY_CHANGES = 6  # of those; white noise reverses at two changes in three
_STILL_GAPS = 10  # a noisy sensor is frozen after this many of its longest recent pauses


class Sensor:
    """Judges each reading, and holds the last good value. `note` takes what is worth an event."""

    def __init__(self, tag: SensorTag, safety: Safety, note: Callable[[str], None]) -> None:
        self.tag = tag
        self.value = math.nan
        self.missing = Trouble(tag.safe_after or safety.safe_after, safety.good_share)
        self.trip = ""  # how it is beyond a trip limit, once that has lasted for `trip_delay`
        self._note = note
        self._stale_after = tag.stale_after or safety.stale_after
        self._noise = _Noise()
        self._last: Reading | None = None
        self._renewed_at = self._changed_at = 0.0
        self._disbelieved = math.nan  # a raw value
        self._beyond_since = math.inf
        self._excursion = ""

    def update(self, reading: Reading, now: float, moved_at: float = -math.inf) -> None:
        """`moved_at` is when any setpoint last changed."""
        value = self.tag.to_value(reading.raw)
        problem = quality_problem(reading, self.tag)
        if not problem and not self.tag.min <= value <= self.tag.max:
            problem = f"is outside its range, {self.tag.min:g} to {self.tag.max:g}"
        problem = problem or self._standstill(reading, now, moved_at)
        self.missing.update(problem, now)
        if not problem:
            self.value = value
        self._watch_trip_limits(value, not problem, now)

    def disbelieve(self) -> None:
        """Take the present value as missing, until it changes. A slow instrument gets its time."""
        if self._last and not self.tag.may_stand_still and math.isfinite(self._stale_after):
            self._disbelieved = self._last.raw

    def is_doubted(self, now: float) -> bool:
        """Tell whether it is missing, or has only just come back."""
        is_new = now - self.missing.ended_at < _PROBATION
        return bool(self.missing.reason) or (is_new and self.missing.debt(now) > 0)

    def beyond_trip_limit(self, value: float) -> str:
        if value > self.tag.trip_above:
            return f"is {value:g}, above its trip limit of {self.tag.trip_above:g}"
        if value < self.tag.trip_below:
            return f"is {value:g}, below its trip limit of {self.tag.trip_below:g}"
        return ""

    def _watch_trip_limits(self, value: float, is_good: bool, now: float) -> None:
        """A doubtful number trips too, as the sensor may be over range. Only a good one clears."""
        if beyond := self.beyond_trip_limit(value):
            self._beyond_since, self._excursion = min(self._beyond_since, now), beyond
        elif is_good and self._excursion:
            if not self.trip:
                self._note(f"{self._excursion}, but for less than its `trip_delay`")
            self._beyond_since, self._excursion = math.inf, ""
        self.trip = self._excursion if now - self._beyond_since >= self.tag.trip_delay else ""

    def _standstill(self, reading: Reading, now: float, moved_at: float) -> str:
        """Stamps are only compared with each other, which needs no agreement of clocks."""
        last, self._last = self._last, reading
        if last is None:
            self._renewed_at = self._changed_at = now - max(reading.age, 0.0)
        elif (reading.raw, reading.stamp) != (last.raw, last.stamp):
            self._renewed_at = now
        if last and reading.raw != last.raw:
            self._disbelieved, self._changed_at = math.nan, now
            self._noise.add(reading.raw - last.raw, now, moved_at)
        if now - self._renewed_at > self._stale_after:
            return f"is stale (unchanged for longer than `stale_after`, {self._stale_after:g} s)"
        if reading.raw == self._disbelieved and now - self._changed_at > (
            self.tag.stale_after or 0
        ):
            return "is frozen (it does not answer the moves)"
        # A flow meter shows exactly 0 below its cut-off.
        may_rest = self.tag.may_stand_still or self.tag.to_value(reading.raw) == 0
        if not may_rest and self._noise.has_stopped(now, self._stale_after):
            return "is frozen (it was noisy, and now stands still)"
        return ""


class _Noise:
    """Learns whether a sensor is noisy, and how long it ever pauses."""

    def __init__(self) -> None:
        self._changes: deque[tuple[float, bool]] = deque(maxlen=_CHANGES_KEPT)
        self._change, self._changed_at = 0.0, math.nan

    def add(self, change: float, now: float, moved_at: float) -> None:
        # Neither the answer to a move nor a flicker between two counts is noise.
        is_reversal = change * self._change < 0 and moved_at < self._changed_at
        is_noise = is_reversal and not math.isclose(change, -self._change, rel_tol=0.01)
        if self._change:
            self._changes.append((now - self._changed_at, is_noise))
        self._change, self._changed_at = change, now

    def has_stopped(self, now: float, patience: float) -> bool:
        still = now - self._changed_at
        return (
            still > patience
            and sum(is_noise for _, is_noise in self._changes) >= _NOISY_CHANGES
            and still > _STILL_GAPS * max(pause for pause, _ in self._changes)
        )
