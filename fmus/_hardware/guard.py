"""Every decision about what may be written to the rig. It has no clock and does no I/O."""

import math
from collections.abc import Iterator, Mapping

from fmus._common.errors import RunError
from fmus._hardware.channels import Heartbeat, Sensor, Setpoint, Trouble
from fmus._hardware.driver import Reading, TagInfo
from fmus._hardware.tagmap import HEARTBEAT, TagMap
from fmus._hardware.tags import SetpointTag, Tag


def write_obstacle(tag: Tag, info: TagInfo | None) -> str:
    """Say why the server could not take every value that may be written to a tag, if so."""
    if info is None:
        return "is not a number on the server. Mend its address."
    if not info.is_writable:
        return "is read-only for this user. Allow writing on the server."
    try:
        if isinstance(tag, SetpointTag):
            tag.check_fits(info.type)
    except ValueError as error:
        return f"is too narrow: {error}"
    return ""


class Guard:
    """Starts in shadow, writing nothing. `arm` gives it control, and `go_safe` ends that for good.

    `info` is the driver's live knowledge of the tags.
    """

    def __init__(self, tag_map: TagMap, info: Mapping[str, TagInfo]) -> None:
        stale_after = tag_map.safety.stale_after
        self.sensors = {name: Sensor(tag, stale_after) for name, tag in tag_map.sensors.items()}
        self.setpoints = {name: Setpoint(tag) for name, tag in tag_map.inputs.items()}
        self.link = Trouble()
        self.is_armed = False
        self.safe_reason = ""
        self.trip_reason = ""
        self._tag_map = tag_map
        self._info = info
        self._heartbeat = Heartbeat(tag_map.heartbeat) if tag_map.heartbeat else None
        self._master_deadline: float | None = None  # there is none before the first step
        self._observed_at = -math.inf
        self._planned_at = math.inf
        self._owed_safe_value: set[str] = set()

    def arm(self) -> None:
        """Take control, if every tag that will be written can take what may be written to it."""
        for name, tag in self._tag_map.written.items():
            if obstacle := write_obstacle(tag, self._info.get(name)):
                raise RunError(f"Cannot arm: {self._tag_map.key(name)} {obstacle}")
        self.is_armed = True
        if self.trip_reason:
            self.go_safe(self.trip_reason)

    def go_safe(self, reason: str) -> None:
        """Latch the safe values. The first reason is the one that is kept."""
        if self.is_armed and not self.safe_reason:
            self.safe_reason = reason
            self._owed_safe_value = set(self.setpoints)

    def step(self, seconds: float, now: float) -> None:
        """Take the master's promise to be back after `seconds` of wall time."""
        self.check_deadlines(now)
        self._master_deadline = now + seconds + self._tag_map.safety.master_timeout

    def observe(self, readings: Mapping[str, Reading], now: float) -> None:
        # A reading that returns too late does not undo the time for which it was missing.
        self.check_deadlines(now)
        self._observed_at = now
        for name, sensor in self.sensors.items():
            sensor.update(readings[name], now)
            if not self.trip_reason and (trip := sensor.trip(readings[name])):
                self.trip_reason = f"{name} {trip}"
                self.go_safe(self.trip_reason)
        for name, setpoint in self.setpoints.items():
            setpoint.update(readings[name], now)
        if self._heartbeat:
            self._heartbeat.update(readings[HEARTBEAT])

    def lose_link(self, reason: str, now: float) -> None:
        self.link.update(reason, now)
        self._planned_at = math.inf  # time without a link earns no move
        for sensor in self.sensors.values():
            sensor.missing.update("cannot be read", now)
        for setpoint in self.setpoints.values():
            setpoint.missing.update("cannot be read", now)

    def check_deadlines(self, now: float) -> None:
        safety = self._tag_map.safety
        if self._master_deadline is not None and now > self._master_deadline:
            self.go_safe(f"the master was more than {safety.master_timeout:g} s late for its step")
        for text, trouble in self._troubles():
            if now - trouble.since >= safety.safe_after:
                self.go_safe(f"for {safety.safe_after:g} s, {text}")

    def plan(self, now: float) -> dict[str, float]:
        """Return the raw values to write now."""
        self.check_deadlines(now)
        if self.safe_reason:
            return {
                name: self.setpoints[name].safe_raw(self._info[name].type)
                for name in self.unconfirmed()
            }
        if not self.is_armed or self._master_deadline is None:
            return {}
        server = self._tag_map.server
        elapsed = min(max(now - self._planned_at, 0.0), server.poll + server.timeout)
        self._planned_at = now
        writes = {
            name: setpoint.move(elapsed * server.speed, self._info[name].type, now)
            for name, setpoint in self.setpoints.items()
        }
        if self._heartbeat:
            writes[HEARTBEAT] = self._heartbeat.beat(self._info[HEARTBEAT].type, now)
        return {name: raw for name, raw in writes.items() if raw is not None}

    def record(self, writes: Mapping[str, float], refusals: Mapping[str, str], now: float) -> None:
        """Take note of what became of a plan."""
        for name, raw in writes.items():
            refusal = refusals.get(name, "")
            if name == HEARTBEAT and self._heartbeat:
                self._heartbeat.refused.update(refusal and f"was not written ({refusal})", now)
                continue
            setpoint = self.setpoints[name]
            setpoint.record(raw, refusal, now)
            if not refusal and raw == setpoint.safe_raw(self._info[name].type):
                self._owed_safe_value.discard(name)

    def is_valid(self, name: str, now: float) -> bool:
        """Tell whether a sensor's value is good and recent. A fast plant soon leaves one behind."""
        server = self._tag_map.server
        is_recent = now - self._observed_at <= server.poll + server.timeout / server.speed
        return is_recent and not self.sensors[name].missing.reason

    def unconfirmed(self) -> list[str]:
        """Name the setpoints whose safe value has not been both accepted and read back."""
        return [
            name
            for name, setpoint in self.setpoints.items()
            if name in self._owed_safe_value or not setpoint.reads_safe(self._info[name].type)
        ]

    def problems(self) -> list[str]:
        """Say all that is wrong at present."""
        troubles = [text for text, _ in self._troubles()]
        return troubles[:1] if self.link.reason else troubles

    def message(self) -> str:
        if self.safe_reason:
            latched = [f"Gone to safe values: {self.safe_reason}"]
        elif self.trip_reason:
            latched = [f"An armed run would have tripped: {self.trip_reason}"]
        else:
            latched = []
        news = [problem for problem in self.problems() if problem not in self.safe_reason]
        return "; ".join(latched + news)

    def _troubles(self) -> Iterator[tuple[str, Trouble]]:
        troubles = [("the link is down:", self.link)]
        troubles += [(name, sensor.missing) for name, sensor in self.sensors.items()]
        for name, setpoint in self.setpoints.items():
            troubles += [(name, setpoint.missing), (name, setpoint.refused)]
        if self._heartbeat:
            troubles.append(("the heartbeat", self._heartbeat.refused))
        return ((f"{name} {each.reason}", each) for name, each in troubles if each.reason)
