"""Who moved a setpoint: told from what we wrote to it, and from what is read back."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from fmus._hardware.tagmap import Server
from fmus._hardware.tags import SetpointTag

_MEMORY = 30.0  # seconds for which a write of ours may still turn up


class Outcome(Enum):
    NOTHING = auto()
    LATE = auto()  # a write of ours that was given up has arrived
    NOT_KEPT = auto()  # the rig stopped short of our write, or never moved
    FOREIGN = auto()  # someone else has set it


@dataclass
class Write:
    """One that the server has accepted. The values are in engineering units."""

    origin: float
    value: float
    at: float


class Readback:
    """Follows one write at a time. While it `is_waiting`, no other should be made."""

    def __init__(self, tag: SetpointTag, server: Server) -> None:
        self.raw = self.value = math.nan  # as last read
        self.last = Write(math.nan, math.nan, -math.inf)
        self.is_waiting = False
        self._tag = tag
        self._timeout = server.timeout
        self._scan = server.poll / server.speed / 2  # for the PLC to take a value, or clamp it
        self._changed_at = -math.inf
        self._unseen: dict[float, float] = {}  # when each raw value was sent

    def sent(self, raw: float, now: float, *, is_accepted: bool) -> None:
        """Take note of a write that was accepted, or that got no answer."""
        if raw != self.raw:
            self._unseen[raw] = now
        if is_accepted:
            self.last, self.is_waiting = Write(self.value, self._tag.to_value(raw), now), True

    def update(self, raw: float, now: float) -> Outcome:
        has_changed = raw != self.raw and not math.isnan(self.raw)
        self.raw, self.value = raw, self._tag.to_value(raw)
        is_ours = self._unseen.pop(raw, None) is not None
        self._unseen = {each: at for each, at in self._unseen.items() if now - at < _MEMORY}
        if has_changed:
            self._changed_at = now
        if self.is_waiting:
            return self._follow(is_ours or not has_changed, now)
        if not has_changed:
            return Outcome.NOTHING
        if self._tag.is_near(self.value, self.last.value) and (
            is_ours or now - self.last.at < self._timeout  # the PLC has rounded it
        ):
            return Outcome.NOTHING
        return Outcome.LATE if is_ours else Outcome.FOREIGN

    def _follow(self, is_explained: bool, now: float) -> Outcome:
        write = self.last
        if self._tag.is_near(self.value, write.value):
            self.is_waiting = now - write.at < self._scan
            return Outcome.NOTHING
        low, high = sorted((write.origin, write.value))
        if not is_explained and not low <= self.value <= high:
            self.is_waiting = False
            return Outcome.FOREIGN
        self.is_waiting = now - max(write.at, self._changed_at) < self._timeout
        return Outcome.NOTHING if self.is_waiting else Outcome.NOT_KEPT
