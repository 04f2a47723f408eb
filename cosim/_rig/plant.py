"""The plant behind a virtual rig's server: its clock, its sensors and its faults."""

import asyncio
import math
import random
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from cosim._master import System
from cosim._study.virtual_rig import READING_FAULTS, Fault, VirtualRigSettings
from fmus._hardware.driver import Reading
from fmus._hardware.tagmap import HEARTBEAT, TagMap, remote_of
from fmus._hardware.tags import quantise

COMPONENT = "plant"
TICK = 0.01  # wall-clock seconds in one step of the plant
_LOG_LENGTH = 100_000
_FLICKER = 8  # a flickering sensor is good at one request in so many


@dataclass(frozen=True)
class RigState:
    """The truth about a virtual rig, free of noise and faults.

    Attributes
    ----------
    time
        The plant's, in seconds.
    values
        The plant's inputs and outputs by name, in its units.
    heartbeat
        The heartbeat tag's value.
    writes
        The number of attempts by clients so far.
    """

    time: float
    values: dict[str, float]
    heartbeat: float
    writes: int


@dataclass(frozen=True)
class LogEntry:
    """A line of a virtual rig's own log of what happened to a written tag.

    Attributes
    ----------
    time
        The plant's, in seconds.
    kind
        "write" or "refused" for a client's attempt, "operator" where the rig's own side set
        the value, and "seen" for the first request that could show a client that value.
    tag
        The tag's name.
    value, before
        The new value, and the one that the tag had.
    """

    time: float
    kind: str
    tag: str
    value: float
    before: float


class VirtualPlant:
    """Follows the wall clock from the first request of a client on."""

    def __init__(
        self, system: System, tag_map: TagMap, settings: VirtualRigSettings, seed: int
    ) -> None:
        self.tag_map = tag_map
        self.faults = list(settings.faults)
        self.readings: dict[str, Reading] = {}
        self._system = system
        self._settings = settings
        self._tags = tag_map.tags
        self._written = tag_map.written
        self._names = [*tag_map.inputs, *tag_map.sensors]
        self._read = system.reader([f"{COMPONENT}.{name}" for name in self._names])
        self._random = random.Random(seed)
        self._began: float | None = None
        self._own = {name: 0.0 for name in self._written if name not in tag_map.inputs}
        self._writes = self._requests = 0
        self._log: deque[LogEntry] = deque(maxlen=_LOG_LENGTH)
        self._unseen: set[str] = set()
        self._active: list[Fault] = []
        self._copied_at = -math.inf
        self.advance()

    def state(self) -> RigState:
        values = dict(zip(self._names, self._read(), strict=True))
        advice = {name: value for name, value in self._own.items() if name != HEARTBEAT}
        heartbeat = self._own.get(HEARTBEAT, 0.0)
        return RigState(self._system.time, values | advice, heartbeat, self._writes)

    def take_log(self) -> list[LogEntry]:
        entries = list(self._log)
        self._log.clear()
        return entries

    def inject(self, fault: Fault) -> None:
        """Add a fault whose `at` counts from now."""
        self.faults.append(fault.model_copy(update={"at": self._system.time + fault.at}))
        self.advance()

    def clear_faults(self) -> None:
        self.faults.clear()
        self._active.clear()

    def active_fault(self, *kinds: str, tag: str | None = None) -> Fault | None:
        found = (each for each in reversed(self._active) if each.kind in kinds and each.tag == tag)
        return next(found, None)

    async def receive_request(self) -> None:
        """Hold a request while the server is frozen, then bring the plant up to date for it."""
        self._began = self._began or time.monotonic()
        while self.active_fault("freeze"):
            await asyncio.sleep(TICK)
        self._requests += 1
        self.advance()

    def show(self, name: str) -> None:
        """Take note that a client is reading a tag."""
        if name in self._unseen and not self.active_fault(*READING_FAULTS, tag=name):
            self._unseen.remove(name)
            value = self._value(name)
            self._log.append(LogEntry(self._system.time, "seen", name, value, value))

    def advance(self) -> None:
        """Step up to the wall clock, and take new readings."""
        if self._began is not None:
            behind = (time.monotonic() - self._began) * self._settings.speed - self._system.time
            if steps := math.floor(behind / self._system.wiring.step):
                self._system.step(steps * self._system.wiring.step)
        self._follow_faults()
        values = dict(zip(self._names, self._read(), strict=True)) | self._own
        for name, tag in self.tag_map.inputs.items():
            if tag.remote:
                equals = float(tag.remote.equals)
                values[remote_of(name)] = float(not equals) if self._is_local(name) else equals
        stamp = datetime.now(UTC)
        for name in self._tags:
            self.readings[name] = self._sense(name, values[name], stamp)

    def write(self, name: str, raw: float) -> bool:
        """Apply a client's write, and tell whether it was accepted."""
        self._writes += 1
        is_setpoint = name in self.tag_map.inputs
        if not (is_setpoint or name in self._written) or not math.isfinite(raw):
            return False
        value = self._tags[name].to_value(raw)
        is_refused = is_setpoint and (self._is_local(name) or self.active_fault("refuse", tag=name))
        kind = "refused" if is_refused else "write"
        self._log.append(LogEntry(self._system.time, kind, name, value, self._value(name)))
        if is_refused or self.active_fault("ignore", tag=name):
            return not is_refused
        if not is_setpoint:
            self._own[name] = value
            return True
        for side, nearest in (("ceiling", min), ("floor", max)):
            if (fault := self.active_fault(side, tag=name)) and fault.value is not None:
                value = nearest(value, fault.value)
        self._unseen.discard(name)
        self._set(name, value)
        return True

    def _follow_faults(self) -> None:
        """Begin and end what is due. An operator acts once, and a copy once a second."""
        now = self._system.time
        begun = [fault for fault in self.faults if fault.at <= now]
        if begun:
            self.faults[:] = [fault for fault in self.faults if fault.at > now]
        self._active = [each for each in self._active + begun if now - each.at < each.duration]
        setting = [fault for fault in begun if fault.kind in ("operator", "copy")]
        self._active = [fault for fault in self._active if fault.kind != "operator"]
        if time.monotonic() - self._copied_at >= 1:
            self._copied_at = time.monotonic()
            setting += [fault for fault in self._active if fault.kind == "copy"]
        for fault in setting:
            assert fault.tag and fault.value is not None
            if (before := self._value(fault.tag)) != fault.value:
                self._log.append(LogEntry(now, "operator", fault.tag, fault.value, before))
                self._unseen.add(fault.tag)
                self._set(fault.tag, fault.value)

    def _is_local(self, name: str) -> bool:
        """Loops that share a permissive go to local together."""
        inputs, places = self.tag_map.inputs, self.tag_map.places
        own = inputs[name].remote
        for fault in self._active:
            if fault.kind == "local" and fault.tag:
                other = inputs[fault.tag].remote
                if fault.tag == name or (own and other and places(own) == places(other)):
                    return True
        return False

    def _value(self, name: str) -> float:
        return self._own[name] if name in self._own else self._system.get(f"{COMPONENT}.{name}")

    def _set(self, name: str, value: float) -> None:
        variable = f"{COMPONENT}.{name}"
        is_real = self._system.wiring.variables[variable].type == "real"
        self._system.set(variable, value if is_real else round(value))

    def _sense(self, name: str, value: float, stamp: datetime) -> Reading:
        tag, fault = self._tags[name], self.active_fault(*READING_FAULTS, tag=name)
        kind: str | None = fault.kind if fault else None
        if kind in ("stale", "stuck") and (last := self.readings.get(name)):
            return last if kind == "stale" else replace(last, stamp=stamp)
        if kind == "flicker" and self._requests % _FLICKER:
            kind = "bad"
        if fault and fault.value is not None:
            value = fault.value
        else:
            value += self._random.gauss(0.0, self._settings.noise.get(name, 0.0))
        reading = Reading(math.nan, "bad")
        if kind != "bad":
            with suppress(OverflowError, ValueError):  # a value that the tag cannot hold is bad
                reading = Reading(quantise(tag.to_raw(value), tag.type or "bool"), stamp=stamp)
        is_uncertain = kind == "uncertain" and reading.quality == "good"
        return replace(reading, quality="uncertain") if is_uncertain else reading
