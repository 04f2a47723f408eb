"""The tag that tells the PLC that an armed run is in control."""

import math

from fmus._hardware.driver import Reading
from fmus._hardware.tags import HeartbeatTag, RawType
from fmus._hardware.trouble import Trouble

_WRAP = {"bool": 2, "int8": 128, "uint8": 128}


class Heartbeat:
    """Counts on from the value that the rig has, so that every beat is a change."""

    def __init__(self, tag: HeartbeatTag, safe_after: float) -> None:
        self.refused = Trouble(safe_after)
        self.was_forgotten = False  # the PLC kept the count until this reading, and has lost it
        self._period = tag.period
        self._count: int | None = None
        self._due = -math.inf
        self._read = math.nan
        self._is_kept = False

    def update(self, reading: Reading) -> None:
        self.was_forgotten = False
        if self._count is None:
            self._count = int(reading.raw) if math.isfinite(reading.raw) else 0
        elif math.isfinite(reading.raw) and reading.raw != self._read:
            self.was_forgotten = self._is_kept and reading.raw == 0 != self._count
            self._is_kept = reading.raw == self._count
        self._read = reading.raw

    def beat(self, raw_type: RawType, now: float) -> int | None:
        if now < self._due:
            return None
        self._due = now + self._period
        self._count = ((self._count or 0) + 1) % _WRAP.get(raw_type, 32768)
        return self._count
