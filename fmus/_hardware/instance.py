"""The FMU's variables and life cycle, from initialisation to the safe values at its end."""

import asyncio
import math
import time
from collections.abc import Mapping
from pathlib import Path

from fmus._common import rig_signals
from fmus._common.errors import RunError
from fmus._hardware.claim import Claim
from fmus._hardware.driver import CONNECT_TIMEOUTS
from fmus._hardware.link import Link
from fmus._hardware.origin import outdated
from fmus._hardware.setpoint import Setpoint
from fmus._hardware.tagmap import TagMap

_LONGEST_STEP_WAIT = 0.1  # seconds for which a step waits for a fresh reading
_MESSAGE_LENGTH = 2000  # the shim passes 4096 bytes on


class Instance:
    """An instance of the FMU. `values` and `message` change only when the master calls."""

    def __init__(self, tag_map: TagMap, resources: Path | None = None) -> None:
        self.link = Link(tag_map)
        self.values = {rig_signals.ARMED: 0.0, rig_signals.SPEED: tag_map.server.speed}
        self.values |= {
            rig_signals.RESUMED: 0.0,
            rig_signals.PAUSED: 0.0,
            rig_signals.MAY_HOLD: 1.0,
        }
        self.message = ""
        self.has_control = False  # from arming until the safe values are confirmed
        self._tag_map, self._resources = tag_map, resources
        self._guard = self.link.guard
        self._patience = CONNECT_TIMEOUTS * tag_map.server.timeout
        self._is_initialised = False
        self._ending: asyncio.Task[None] | None = None
        self._claim = Claim(tag_map, {})

    async def set(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self._set(name, value)
        await self._record()

    async def connect(self) -> None:
        """Enter initialisation: connect, and take the first readings."""
        await self.link.open()
        await self._await_good_readings()

    async def start(self) -> None:
        """Leave initialisation, and take control if armed."""
        if self.values[rig_signals.ARMED]:
            if self._resources and (problem := outdated(self._resources)):
                raise RunError(f"Cannot arm: this FMU {problem}")
            self._claim = self._new_claim()
            await self._claim.lock(self._patience)
        # After the claim, because the run before ours may just have written its safe values.
        await self._await_good_readings()
        if self._ending:
            raise RunError("The hardware FMU was told to stop.")
        if self.values[rig_signals.ARMED]:
            self._guard.arm(self._foreign() if self.values[rig_signals.RESUMED] else ())
            self.has_control = True
        self._guard.pause(bool(self.values[rig_signals.PAUSED]), time.monotonic())
        self._is_initialised = True
        await self._record()
        self._publish()

    async def step(self, size: float) -> None:
        if not self._is_initialised or self._ending:
            raise RunError(f"The hardware FMU is not running. {self._guard.message()}")
        if not 0 <= size < math.inf:
            raise RunError(f"A step of {size} s is not possible.")
        seconds = size / self._tag_map.server.speed
        self._guard.step(seconds, time.monotonic())
        if not self._guard.link.reason:
            await self.link.exchange(min(_LONGEST_STEP_WAIT, seconds / 2))
        self._publish()
        await self._record()
        deadline = self._tag_map.safety.reconnect_for
        if self._guard.is_armed and time.monotonic() - self._guard.link.since > deadline:
            self._guard.go_safe("the link did not come back")
            raise RunError(
                f"The link to {self._tag_map.server.url} has been down for {deadline:g} s: "
                f"{self._guard.link.reason}. Check the server and the network."
            )

    async def rescue(self) -> None:
        """Only write the safe values, in place of a process that died while in control."""
        await self.link.open()
        self._claim = self._new_claim()
        await self.link.exchange(self._patience)
        self._guard.arm(self._foreign(), checked=False)
        self.has_control = True
        await self.terminate(is_normal=False)

    async def terminate(self, *, is_normal: bool = True) -> None:
        """End the run. A rig that does not answer keeps the master waiting only for a while."""
        if self._ending:
            return
        self._guard.check_deadlines(time.monotonic())
        is_held = self._tag_map.safety.on_stop == "hold" and self.values[rig_signals.MAY_HOLD]
        if is_normal and is_held:
            self._guard.release()
        await asyncio.wait([self.end("the run ended")], timeout=self._patience)
        if self.has_control and self._guard.unconfirmed():
            raise RunError(
                f"{self.describe_unconfirmed()} Trying on in the background for up to "
                f"{self._tag_map.safety.reconnect_for:g} s."
            )

    def end(self, reason: str) -> asyncio.Task[None]:
        """Go to the safe values and disconnect; a second call joins the first."""
        self._guard.go_safe(reason)
        self._ending = self._ending or asyncio.create_task(self._finish())
        return self._ending

    def describe_unconfirmed(self) -> str:
        cause = "; ".join(self._guard.problems()) or "they do not read back"
        return (
            f"THE RIG MAY NOT BE SAFE: the safe values of {', '.join(self._guard.unconfirmed())} "
            f"are not confirmed at {self._tag_map.server.url} ({cause}). Check the rig by hand."
        )

    def _set(self, name: str, value: float) -> None:
        if name in (rig_signals.ARMED, rig_signals.RESUMED):
            if self._is_initialised and value != self.values[name]:
                raise RunError(f"`{name}` can only be set before initialisation ends.")
            self.values[name] = value
        elif name in self._tag_map.inputs:
            if not math.isfinite(value):
                raise RunError(f"Refused to set {name} to {value}: a setpoint must be finite.")
            # Importers set start values, which know nothing of the rig's present state.
            setpoint = self._guard.setpoints[name]
            is_heard = self._is_initialised and not self._guard.is_paused
            if is_heard and value != setpoint.target:
                self.values[name] = value
                setpoint.aim(value)
                if self.has_control:
                    self.link.hurry()
        elif name.startswith(rig_signals.COMMANDS):
            self._command(name, value)
        elif name not in self._tag_map.disturbances:
            raise RunError(f"{name} is not an input, and cannot be set.")

    def _command(self, name: str, value: float) -> None:
        guard = self._guard
        if name in self.values:
            self.values[name] = value
        if not self._is_initialised:
            return
        if name == rig_signals.PAUSED:
            guard.pause(bool(value), time.monotonic())
            self.link.hurry()
        elif value and name.startswith(rig_signals.TAKE_BACK):
            guard.setpoints[name.removeprefix(rig_signals.TAKE_BACK)].take_back()
        elif value and name.startswith(rig_signals.DISBELIEVE):
            guard.sensors[name.removeprefix(rig_signals.DISBELIEVE)].disbelieve()

    def _new_claim(self) -> Claim:
        written = [name for name, tag in self._tag_map.inputs.items() if not tag.advice]
        return Claim(self._tag_map, {name: self.link.identify(name) for name in written})

    def _yielding(self) -> dict[str, Setpoint]:
        setpoints = self._guard.setpoints.items()
        return {name: each for name, each in setpoints if each.tag.yields and not each.tag.advice}

    def _foreign(self) -> list[str]:
        return [
            name
            for name, each in self._yielding().items()
            if self._claim.is_foreign(name, each.present)
        ]

    async def _record(self) -> None:
        """Tell whichever process follows this one which setpoints are the operator's."""
        if self._guard.is_armed:
            await self._claim.record({k: each.claimed() for k, each in self._yielding().items()})

    async def _finish(self) -> None:
        try:
            if self.has_control:
                await self._record()
                self.has_control = not await self.link.secure(self._tag_map.safety.reconnect_for)
            await self.link.close()
            await self._record()
        finally:
            self._claim.release()

    async def _await_good_readings(self) -> None:
        is_fresh = await self.link.exchange(self._patience)
        timeout = self._tag_map.server.timeout
        if not is_fresh or not await self.link.wait_for(
            lambda: not self._guard.problems(), timeout
        ):
            problems = "; ".join(self._guard.problems()) or "the server does not answer"
            raise RunError(f"Cannot start: {problems}. `plantloop rig check` shows every tag.")
        self._publish()

    def _publish(self) -> None:
        guard, now = self._guard, time.monotonic()
        for name, sensor in guard.sensors.items():
            # The reading that tripped is shown once, even if the sensor has come back since.
            self.values[name] = value = guard.tripping.pop(name, sensor.value)
            is_valid = guard.is_valid(name, now) and value == sensor.value
            self.values[f"{rig_signals.VALID}{name}"] = is_valid
        for name, setpoint in guard.setpoints.items():
            self.values[name] = setpoint.present if setpoint.target is None else setpoint.target
            self.values[f"{rig_signals.APPLIED}{name}"] = setpoint.present
            self.values[f"{rig_signals.MODE}{name}"] = guard.mode(name, now)
            lowest, highest = guard.bounds(name, now)
            self.values[f"{rig_signals.LOWEST}{name}"] = lowest
            self.values[f"{rig_signals.HIGHEST}{name}"] = highest
        self.values[rig_signals.LINK] = not guard.link.reason
        self.values[rig_signals.SAFE] = bool(guard.safe_reason)
        self.values[rig_signals.TRIPPED] = bool(guard.trip_reason)
        self.message = guard.report(self.message, _MESSAGE_LENGTH)
