"""The running state of one sensor, setpoint or heartbeat. Times come from a monotonic clock."""

import math
from dataclasses import dataclass

from fmus._hardware.driver import Reading
from fmus._hardware.tags import HeartbeatTag, RawType, SensorTag, SetpointTag, Tag, quantise

_ROUNDING_SHARE = 0.01  # of its range, by which a PLC may round a setpoint and still have taken it
_HEARTBEAT_WRAP = {"bool": 2, "int8": 128, "uint8": 128}


@dataclass
class Trouble:
    """What is wrong at present, and since when something has been wrong without a break."""

    reason: str = ""
    since: float = math.inf

    def update(self, reason: str, now: float) -> None:
        self.reason = reason
        self.since = min(self.since, now) if reason else math.inf


def quality_problem(reading: Reading, tag: Tag) -> str:
    if reading.quality != "good":
        return f"has {reading.quality} quality ({reading.detail})"
    return "" if math.isfinite(tag.to_value(reading.raw)) else "is not a finite number"


class Sensor:
    """Judges each reading, and holds the last good value."""

    def __init__(self, tag: SensorTag, default_stale_after: float) -> None:
        self.tag = tag
        self.value = math.nan
        self.missing = Trouble()
        self._stale_after = tag.stale_after or default_stale_after
        self._last: Reading | None = None
        self._renewed_at = 0.0

    def update(self, reading: Reading, now: float) -> None:
        value = self.tag.to_value(reading.raw)
        problem = quality_problem(reading, self.tag)
        if not problem and not self.tag.min <= value <= self.tag.max:
            problem = f"is outside its range, {self.tag.min:g} to {self.tag.max:g}"
        if not problem and now - self._renewal(reading, now) > self._stale_after:
            problem = f"is stale (unchanged for longer than `stale_after`, {self._stale_after:g} s)"
        self.missing.update(problem, now)
        if not problem:
            self.value = value

    def trip(self, reading: Reading) -> str:
        """Say how a reading trips. A doubtful number trips too: the sensor may be over range."""
        value = self.tag.to_value(reading.raw)
        if value > self.tag.trip_above:
            return f"is {value:g}, above its trip limit of {self.tag.trip_above:g}"
        if value < self.tag.trip_below:
            return f"is {value:g}, below its trip limit of {self.tag.trip_below:g}"
        return ""

    def _renewal(self, reading: Reading, now: float) -> float:
        """Return when the value or its stamp last changed, which needs no agreement of clocks."""
        if self._last is None:
            self._renewed_at = now - max(reading.age, 0.0)
        elif (reading.raw, reading.stamp) != (self._last.raw, self._last.stamp):
            self._renewed_at = now
        self._last = reading
        return self._renewed_at


class Setpoint:
    """Moves one setpoint from what the rig has towards what the master asks, within its limits."""

    def __init__(self, tag: SetpointTag) -> None:
        self.tag = tag
        self.present = math.nan  # as last read back
        self.target: float | None = None
        self.missing = Trouble()
        self.refused = Trouble()
        self._raw = math.nan
        self._position = math.nan  # on the ramp, finer than the tag's type may hold
        self._sent = math.nan  # the raw value that the rig accepted last
        self._is_awaited = False
        self._is_ignored = False

    def update(self, reading: Reading, now: float) -> None:
        self.missing.update(quality_problem(reading, self.tag), now)
        if self.missing.reason:
            return
        if self._is_awaited:
            self._is_ignored = reading.raw == self._raw
        self._is_awaited = False
        self._raw, self.present = reading.raw, self.tag.to_value(reading.raw)
        # Whoever changed the setpoint, be it a restart or a watchdog, the ramp goes on from there.
        if reading.raw != self._sent:
            self._position, self._sent = self.present, reading.raw

    def move(self, seconds: float, raw_type: RawType, now: float) -> float | None:
        """Return the raw value to write after `seconds` of plant time, if any."""
        if self.target is None or self.missing.reason:
            return None
        reach = self.tag.max_rate * seconds if math.isfinite(self.tag.max_rate) else math.inf
        self._position = min(max(self._goal, self._position - reach), self._position + reach)
        raw = self._encode(self._position, raw_type)
        if raw != self._raw:
            return raw
        if self._position == self._goal:
            self.refused.update("", now)
        return None

    def record(self, raw: float, refusal: str, now: float) -> None:
        """Take note of the server's answer to a write."""
        if refusal:
            self._sent = math.nan
            self.refused.update(f"was not written ({refusal})", now)
            return
        self._sent, self._is_awaited = raw, True
        span = self.tag.max - self.tag.min
        is_stuck = self._is_ignored and abs(self._goal - self.present) > _ROUNDING_SHARE * span
        self.refused.update("does not keep the values written to it" if is_stuck else "", now)

    def safe_raw(self, raw_type: RawType) -> float:
        return quantise(self.tag.to_raw(self.tag.safe), raw_type)

    def reads_safe(self, raw_type: RawType) -> bool:
        """Tell whether the safe value was read back, with no write since."""
        if self.missing.reason or self._is_awaited:
            return False
        return math.isclose(self._raw, self.safe_raw(raw_type), rel_tol=1e-6, abs_tol=1e-12)

    @property
    def _goal(self) -> float:
        if self.target is None:
            return self.present
        return min(max(self.target, self.tag.min), self.tag.max)

    def _encode(self, value: float, raw_type: RawType) -> float:
        raw = self.tag.to_raw(value)
        if not raw_type.startswith("float") and self.tag.min <= value <= self.tag.max:
            # Rounding to a whole count must not carry a value over its limit.
            low, high = sorted(
                round(self.tag.to_raw(end), 6) for end in (self.tag.min, self.tag.max)
            )
            raw = min(max(raw, math.ceil(low)), math.floor(high))
        return quantise(raw, raw_type)


class Heartbeat:
    """Counts on from the value that the rig has, so that every beat is a change."""

    def __init__(self, tag: HeartbeatTag) -> None:
        self.refused = Trouble()
        self._period = tag.period
        self._count: int | None = None
        self._due = -math.inf

    def update(self, reading: Reading) -> None:
        if self._count is None:
            self._count = int(reading.raw) if math.isfinite(reading.raw) else 0

    def beat(self, raw_type: RawType, now: float) -> int | None:
        if now < self._due:
            return None
        self._due = now + self._period
        self._count = ((self._count or 0) + 1) % _HEARTBEAT_WRAP.get(raw_type, 32768)
        return self._count
