"""The FMU's variables and life cycle, from initialisation to the safe values at its end."""

import asyncio
import math
import time
from collections.abc import Mapping
from contextlib import ExitStack

from fmus._common import rig_signals
from fmus._common.errors import RunError
from fmus._hardware.claim import claim_setpoints
from fmus._hardware.driver import CONNECT_TIMEOUTS
from fmus._hardware.link import Link
from fmus._hardware.tagmap import TagMap

_LONGEST_STEP_WAIT = 0.1  # seconds for which a step waits for a fresh reading


class Instance:
    """An instance of the FMU. `values` and `message` change only when the master calls."""

    def __init__(self, tag_map: TagMap) -> None:
        self.link = Link(tag_map)
        self.values = {rig_signals.ARMED: 0.0, rig_signals.SPEED: tag_map.server.speed}
        self.message = ""
        self.has_control = False  # from arming until the safe values are confirmed
        self._tag_map = tag_map
        self._guard = self.link.guard
        self._patience = CONNECT_TIMEOUTS * tag_map.server.timeout
        self._is_initialised = False
        self._ending: asyncio.Task[None] | None = None
        self._claim = ExitStack()

    async def set(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self._set(name, value)

    async def connect(self) -> None:
        """Enter initialisation: connect, and take the first readings."""
        await self.link.open()
        await self._await_good_readings()

    async def start(self) -> None:
        """Leave initialisation, and take control if armed."""
        if self.values[rig_signals.ARMED]:
            self._claim = await claim_setpoints(self._tag_map, self._patience)
        # After the claim, because the run before ours may just have written its safe values.
        await self._await_good_readings()
        if self._ending:
            raise RunError("The hardware FMU was told to stop.")
        if self.values[rig_signals.ARMED]:
            self._guard.arm()
            self.has_control = True
        self._is_initialised = True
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
        deadline = self._tag_map.safety.reconnect_for
        if time.monotonic() - self._guard.link.since > deadline:
            self._guard.go_safe("the link did not come back")
            raise RunError(
                f"The link to {self._tag_map.server.url} has been down for {deadline:g} s: "
                f"{self._guard.link.reason}. Check the server and the network."
            )

    async def rescue(self) -> None:
        """Only write the safe values, in place of a process that died while in control."""
        await self.link.open()
        self._guard.arm()
        self.has_control = True
        await self.terminate()

    async def terminate(self) -> None:
        """End the run. A rig that does not answer keeps the master waiting only for a while."""
        if self._ending:
            return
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
        if name == rig_signals.ARMED:
            if self._is_initialised and value != self.values[name]:
                raise RunError("`armed` can only be set before initialisation ends.")
            self.values[name] = value
        elif name in self._tag_map.inputs:
            if not math.isfinite(value):
                raise RunError(f"Refused to set {name} to {value}: a setpoint must be finite.")
            # Importers set start values, which know nothing of the rig's present state.
            if self._is_initialised and value != self._guard.setpoints[name].target:
                self.values[name] = self._guard.setpoints[name].target = value
                if self.has_control:
                    self.link.hurry()
        elif name not in self._tag_map.disturbances:
            raise RunError(f"{name} is not an input, and cannot be set.")

    async def _finish(self) -> None:
        with self._claim:
            if self.has_control:
                self.has_control = not await self.link.secure(self._tag_map.safety.reconnect_for)
            await self.link.close()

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
        guard = self._guard
        for name, sensor in guard.sensors.items():
            self.values[name] = sensor.value
            self.values[f"{rig_signals.VALID}{name}"] = guard.is_valid(name, time.monotonic())
        for name, setpoint in guard.setpoints.items():
            self.values[name] = setpoint.present if setpoint.target is None else setpoint.target
            self.values[f"{rig_signals.APPLIED}{name}"] = setpoint.present
        self.values[rig_signals.LINK] = not guard.link.reason
        self.values[rig_signals.SAFE] = bool(guard.safe_reason)
        self.values[rig_signals.TRIPPED] = bool(guard.trip_reason)
        self.message = guard.message()
