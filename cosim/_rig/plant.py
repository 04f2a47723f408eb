"""The plant behind a virtual rig's server: its clock, its sensors and its faults."""

import asyncio
import math
import random
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from cosim._master import System
from cosim._study.virtual_rig import READING_FAULTS, WRITE_FAULTS, Fault, VirtualRigSettings
from fmus._hardware.driver import Reading
from fmus._hardware.tagmap import HEARTBEAT, TagMap
from fmus._hardware.tags import quantise

COMPONENT = "plant"
TICK = 0.01  # wall-clock seconds in one step of the plant


@dataclass(frozen=True)
class RigState:
    """The truth about a virtual rig, free of noise and faults."""

    time: float
    values: dict[str, float]
    heartbeat: float
    writes: int  # attempts by clients so far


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
        self._names = [name for name in self._tags if name != HEARTBEAT]
        self._read = system.reader([f"{COMPONENT}.{name}" for name in self._names])
        self._random = random.Random(seed)
        self._began: float | None = None
        self._heartbeat = 0.0
        self._writes = 0
        self.advance()

    def state(self) -> RigState:
        values = dict(zip(self._names, self._read(), strict=True))
        return RigState(self._system.time, values, self._heartbeat, self._writes)

    def inject(self, fault: Fault) -> None:
        """Add a fault whose `at` counts from now."""
        self.faults.append(fault.model_copy(update={"at": self._system.time + fault.at}))

    def active_fault(self, *kinds: str, tag: str | None = None) -> Fault | None:
        now = self._system.time
        for fault in reversed(self.faults):
            if fault.kind in kinds and fault.tag == tag and 0 <= now - fault.at < fault.duration:
                return fault
        return None

    async def receive_request(self) -> None:
        """Hold a request while the server is frozen, then bring the plant up to date for it."""
        self._began = self._began or time.monotonic()
        while self.active_fault("freeze"):
            await asyncio.sleep(TICK)
        self.advance()

    def advance(self) -> None:
        """Step up to the wall clock, and take new readings."""
        if self._began is not None:
            behind = (time.monotonic() - self._began) * self._settings.speed - self._system.time
            if steps := math.floor(behind / self._system.wiring.step):
                self._system.step(steps * self._system.wiring.step)
        values = self.state().values | {HEARTBEAT: self._heartbeat}
        stamp = datetime.now(UTC)
        for name in self._tags:
            self.readings[name] = self._sense(name, values[name], stamp)

    def write(self, name: str, raw: float) -> bool:
        """Apply a client's write, and tell whether it was accepted."""
        self._writes += 1
        if name not in self.tag_map.written or not math.isfinite(raw):
            return False
        if fault := self.active_fault(*WRITE_FAULTS, tag=name):
            return fault.kind == "ignore"
        value = self._tags[name].to_value(raw)
        if name == HEARTBEAT:
            self._heartbeat = value
        else:
            variable = f"{COMPONENT}.{name}"
            is_real = self._system.wiring.variables[variable].type == "real"
            self._system.set(variable, value if is_real else round(value))
        return True

    def _sense(self, name: str, value: float, stamp: datetime) -> Reading:
        tag, fault = self._tags[name], self.active_fault(*READING_FAULTS, tag=name)
        kind = fault.kind if fault else None
        if kind == "stale" and name in self.readings:
            return self.readings[name]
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
