"""Every decision about what may be written to the rig. It has no clock and does no I/O."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping

from fmus._common.errors import RunError
from fmus._common.rig_signals import LoopMode
from fmus._hardware.driver import Reading, TagInfo
from fmus._hardware.heartbeat import Heartbeat
from fmus._hardware.sensor import Sensor
from fmus._hardware.setpoint import Setpoint
from fmus._hardware.tagmap import HEARTBEAT, TagMap, advice_of, remote_of
from fmus._hardware.tags import SetpointTag
from fmus._hardware.trouble import Trouble, quality_problem

_MOST_NOTES = 1000  # kept for a master that does not ask for them


class Guard:
    """Starts in shadow, writing nothing. `arm` gives it control, and `go_safe` ends that for good.

    `info` is the driver's live knowledge of the tags.
    """

    def __init__(self, tag_map: TagMap, info: Mapping[str, TagInfo]) -> None:
        safety = tag_map.safety
        self.notes: dict[str, None] = {}  # what has happened, in order, until it is reported
        self.sensors = {
            name: Sensor(tag, safety, self._noter(name)) for name, tag in tag_map.sensors.items()
        }
        self.setpoints = {
            name: Setpoint(tag, tag_map, self._noter(name)) for name, tag in tag_map.inputs.items()
        }
        self.link = Trouble(safety.safe_after, safety.good_share)
        self.is_armed = self.is_paused = False
        self.safe_reason = ""
        self.trip_reason = ""
        self.tripping: dict[str, float] = {}  # the reading that tripped, until it is reported
        self._tag_map = tag_map
        self._info = info
        self._written = tag_map.written
        self._heartbeat = None
        if tag_map.heartbeat:
            self._heartbeat = Heartbeat(tag_map.heartbeat, safety.safe_after)
        self._side_tags = {
            name: Trouble(safety.safe_after, safety.good_share)
            for name in {**tag_map.permissives, **self._written}
            if name not in (*self.setpoints, HEARTBEAT)
        }
        self._advised: dict[str, float] = {}
        self._passing: dict[str, None] = {}  # problems since the last report
        self._master_deadline: float | None = None  # there is none before the first step
        self._observed_at = self._moved_at = -math.inf
        self._is_released = False

    def obstacle(self, name: str) -> str:
        """Say why an armed run could not write a tag, if so."""
        tag, info = self._written.get(name), self._info.get(name)
        if tag is None:
            return ""
        if info is None:
            return "is not a number on the server. Mend its address."
        if not info.is_writable and not (isinstance(tag, SetpointTag) and tag.remote):
            return "is read-only for this user. Allow writing on the server."
        try:
            if isinstance(tag, SetpointTag):
                tag.check_fits(info.type)
        except ValueError as error:
            return f"is too narrow: {error}"
        setpoint = self.setpoints.get(name)
        if setpoint and setpoint.is_permitted and not setpoint.tag.admits(setpoint.present):
            return (
                f"is {setpoint.present:g}, outside its range of {setpoint.tag.min:g} to "
                f"{setpoint.tag.max:g}. Bring it inside by hand, or mend the tag map."
            )
        return ""

    def arm(self, foreign: Collection[str] = (), *, checked: bool = True) -> None:
        """Take control of all but the `foreign` setpoints, if every tag is fit to be written."""
        for name in self._written if checked else ():
            if name not in foreign and (obstacle := self.obstacle(name)):
                raise RunError(f"Cannot arm: {self._tag_map.key(name)} {obstacle}")
        self.is_armed = True
        for name, setpoint in self.setpoints.items():
            setpoint.take(is_foreign=name in foreign)
        if self.trip_reason:
            self.go_safe(self.trip_reason, is_trip=True)

    def go_safe(self, reason: str, *, is_trip: bool = False) -> None:
        """Latch the safe values. The first reason is the one that is kept."""
        if self.is_armed and not self.safe_reason and not self._is_released:
            self.safe_reason = reason
            self._park(is_trip)

    def release(self) -> None:
        """End control, and leave the setpoints where they are."""
        self._is_released = not self.safe_reason

    def pause(self, is_paused: bool, now: float) -> None:
        """Stop or resume moving. The trips, the deadlines and the heartbeat go on."""
        if is_paused == self.is_paused or self.safe_reason:
            return
        self.is_paused = is_paused
        for setpoint in self.setpoints.values():
            setpoint.target = None
            if not is_paused:
                setpoint.unpark(now)
                if not setpoint.tag.yields:
                    setpoint.take_back()
            setpoint.overridden.update("", now)
        if is_paused and self.is_armed and self._tag_map.safety.on_stop == "safe":
            self._park(is_trip=False)

    def step(self, seconds: float, now: float) -> None:
        """Take the master's promise to be back after `seconds` of wall time."""
        self.check_deadlines(now)
        self._master_deadline = now + seconds + self._tag_map.safety.master_timeout

    def observe(self, readings: Mapping[str, Reading], now: float) -> None:
        # A reading that returns too late does not undo the time for which it was missing.
        self.check_deadlines(now)
        self._observed_at = now
        has_restarted = False
        if self._heartbeat:
            self._heartbeat.update(readings[HEARTBEAT])
            has_restarted = bool(self.link.reason) and self._heartbeat.was_forgotten
        for name, setpoint in self.setpoints.items():
            is_permitted = self._permission(name, readings, now)
            if setpoint.update(
                readings[name], now, is_permitted=is_permitted, has_restarted=has_restarted
            ):
                self._moved_at = now
        for name, sensor in self.sensors.items():
            was_beyond = bool(sensor.trip)
            sensor.update(readings[name], now, self._moved_at)
            if sensor.trip and not was_beyond:
                self._trip(name, sensor, readings[name])
        if not self.link.reason:
            self._passing |= dict.fromkeys(self.problems())

    def lose_link(self, reason: str, now: float) -> None:
        self.link.update(reason, now)
        for sensor in self.sensors.values():
            sensor.missing.update("cannot be read", now)
        for setpoint in self.setpoints.values():
            setpoint.missing.update("cannot be read", now)
            setpoint.rest()
        self._advised.clear()  # the PLC may have restarted
        self._passing |= dict.fromkeys(self.problems())

    def check_deadlines(self, now: float) -> None:
        safety = self._tag_map.safety
        if self._master_deadline is not None and now > self._master_deadline:
            self.go_safe(f"the master was more than {safety.master_timeout:g} s late for its step")
        for text, trouble in self._troubles():
            if how_long := trouble.overdue(now):
                self.go_safe(f"{how_long}, {text}")

    def plan(self, now: float, *, has_read: bool = True) -> dict[str, float]:
        """Return the raw values to write now."""
        self.check_deadlines(now)
        if not self.is_armed or self._is_released:
            return {}
        is_running = not self.safe_reason and self._master_deadline is not None
        is_blind = self.is_blind(now)
        writes: dict[str, float | None] = {}
        for name, setpoint in self.setpoints.items():
            if setpoint.tag.advice:
                writes[advice_of(name)] = self._advice(name, is_running)
            elif is_running and not self.is_paused and self._may_write(name):
                writes[name] = setpoint.move(self._info[name].type, now, is_blind=is_blind)
            else:
                setpoint.rest()
                writes[name] = setpoint.safe_write(now, has_read=has_read)
        if self._heartbeat and is_running:
            writes[HEARTBEAT] = self._heartbeat.beat(self._info[HEARTBEAT].type, now)
        return {name: raw for name, raw in writes.items() if raw is not None}

    def record(self, writes: Mapping[str, float], refusals: Mapping[str, str], now: float) -> None:
        """Take note of what became of a plan."""
        for name, raw in writes.items():
            refusal = refusals.get(name, "")
            problem = refusal and f"was not written ({refusal})"
            if name in self.setpoints:
                self.setpoints[name].record(raw, refusal, now)
            elif name == HEARTBEAT and self._heartbeat:
                self._heartbeat.refused.update(problem, now)
            else:
                self._side_tags[name].update(problem, now)
                self._advised[name] = math.nan if refusal else raw

    def is_valid(self, name: str, now: float) -> bool:
        """Tell whether a sensor's value is good and recent. A fast plant soon leaves one behind."""
        server = self._tag_map.server
        is_recent = now - self._observed_at <= server.poll + server.timeout / server.speed
        return is_recent and not self.sensors[name].missing.reason

    def is_blind(self, now: float) -> bool:
        """Tell whether a trip limit is without a sensor to be trusted."""
        return any(s.tag.has_trip_limit and s.is_doubted(now) for s in self.sensors.values())

    def mode(self, name: str, now: float) -> LoopMode:
        mode = self.setpoints[name].mode(now)
        if mode in (LoopMode.AUTOMATIC, LoopMode.CLAMPED) and self.safe_reason:
            return LoopMode.SAFE
        is_moving = mode in (LoopMode.AUTOMATIC, LoopMode.CLAMPED, LoopMode.ADVISORY)
        return LoopMode.PAUSED if self.is_paused and is_moving else mode

    def bounds(self, name: str, now: float) -> tuple[float, float]:
        """Return how far the master may ask a setpoint to go now."""
        setpoint = self.setpoints[name]
        if self.is_paused:
            return setpoint.present, setpoint.present
        return setpoint.bounds(now, is_blind=self.is_blind(now))

    def unconfirmed(self) -> list[str]:
        """Name the setpoints whose safe value has not been both accepted and read back."""
        if self._is_released:
            return []
        return [name for name, setpoint in self.setpoints.items() if setpoint.owes_safe_value]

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

    def report(self, earlier: str, room: int) -> str:
        """Return the message, and a line for each thing that has happened since the `earlier` one.

        Lines that do not fit into `room` characters wait for the next report.
        """
        text = self.message()
        for problem in self._passing:
            if problem not in text and problem not in earlier:
                self.notes[f"for a moment, {problem}"] = None
        self._passing.clear()
        for note in list(self.notes):
            if len(text) + len(note) >= room:
                break
            text += f"\n{note}"
            del self.notes[note]
        return text

    def _noter(self, name: str) -> Callable[[str], None]:
        def note(what: str) -> None:
            if len(self.notes) < _MOST_NOTES:
                self.notes[f"{name} {what}"] = None

        return note

    def _trip(self, name: str, sensor: Sensor, reading: Reading) -> None:
        if self.trip_reason:
            self._noter(name)(sensor.trip)
            return
        self.trip_reason = f"{name} {sensor.trip}"
        if math.isfinite(value := sensor.tag.to_value(reading.raw)):
            self.tripping[name] = value
        self.go_safe(self.trip_reason, is_trip=True)

    def _park(self, is_trip: bool) -> None:
        for name, setpoint in self.setpoints.items():
            if name in self._info and not setpoint.tag.advice:
                setpoint.park(self._info[name].type, is_trip=is_trip)

    def _permission(self, name: str, readings: Mapping[str, Reading], now: float) -> bool | None:
        remote = self.setpoints[name].tag.remote
        if remote is None:
            return True
        reading = readings[remote_of(name)]
        problem = quality_problem(reading, remote)
        self._side_tags[remote_of(name)].update(problem, now)
        return None if problem else math.isclose(remote.to_value(reading.raw), remote.equals)

    def _may_write(self, name: str) -> bool:
        permissive = self._side_tags.get(remote_of(name))
        return not (permissive and permissive.reason)

    def _advice(self, name: str, is_running: bool) -> float | None:
        """Propose the target. With none to propose, the advice is to stay."""
        setpoint, tag = self.setpoints[name], self._written[advice_of(name)]
        assert isinstance(tag, SetpointTag)
        value = setpoint.target if is_running and setpoint.target is not None else setpoint.present
        if math.isnan(value) or not (is_running or self._advised):
            return None
        raw = tag.encode(min(max(value, tag.min), tag.max), self._info[advice_of(name)].type)
        return None if raw == self._advised.get(advice_of(name)) else raw

    def _troubles(self) -> Iterator[tuple[str, Trouble]]:
        troubles = [("the link is down:", self.link)]
        troubles += [(name, sensor.missing) for name, sensor in self.sensors.items()]
        for name, setpoint in self.setpoints.items():
            troubles += [(name, setpoint.missing), (name, setpoint.unwritten)]
            if not self.is_paused:  # in a pause the operator is free
                troubles.append((name, setpoint.overridden))
        troubles += self._side_tags.items()
        if self._heartbeat:
            troubles.append(("the heartbeat", self._heartbeat.refused))
        return ((f"{name} {each.reason}", each) for name, each in troubles if each.reason)
