"""One setpoint: whose it is, how it ramps, and whether it is owed its safe value."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from fmus._common.rig_signals import LoopMode
from fmus._hardware.driver import NO_ANSWER, Reading
from fmus._hardware.readback import Outcome, Readback
from fmus._hardware.tagmap import TagMap
from fmus._hardware.tags import RawType, SetpointTag, quantise
from fmus._hardware.trouble import Trouble, quality_problem

_LONGEST_PROBE_PAUSE = 5.0  # seconds between tries of a loop that refuses writes
_FIRST_RETRY, _LAST_RETRY = 600.0, 86_400.0  # plant seconds until a clamp is tried again
_SAFE_ATTEMPTS = 3  # accepted writes of a safe value that does not stay
_SAFE_PAUSE = 0.5  # seconds between attempts


@dataclass
class _Clamp:
    """A value that the rig does not go beyond, in one direction."""

    value: float
    pause: float
    retry_at: float


@dataclass
class _Parking:
    """The way to the safe value."""

    is_trip: bool
    accepted: int = 0
    answered_at: float = -math.inf
    is_confirmed: bool = False
    is_given_up: bool = False


class Setpoint:
    """Ramps towards the master's target, for as long as nobody else has a hand on it.

    `note` takes what is worth an event.
    """

    def __init__(self, tag: SetpointTag, tag_map: TagMap, note: Callable[[str], None]) -> None:
        safety = tag_map.safety
        self.tag = tag
        self.target: float | None = None
        self.holder = LoopMode.SHADOW  # AUTOMATIC, or who else has it
        self.is_foreign = False  # the rig's value is someone else's
        self.missing = Trouble(safety.safe_after, safety.good_share)
        self.unwritten = Trouble(safety.safe_after)
        self.overridden = Trouble(safety.safe_after)  # only where `on_override` is "safe"
        self._note, self._server = note, tag_map.server
        self._safe_after = safety.safe_after
        self._readback = Readback(tag, tag_map.server)
        self._position = math.nan  # on the ramp, finer than the tag's type may hold
        self._read_at = self._moved_at = math.inf
        self._clamps: dict[int, _Clamp] = {}  # by direction
        self._parking: _Parking | None = None
        self._parking_raw = math.nan
        self._foreign_at = -math.inf
        self.is_permitted = True
        self._refusal = ""
        self._refused_direction = 0  # until a probe tells whether the value or the loop is refused
        self._probe_at = math.inf

    @property
    def present(self) -> float:
        """As last read back."""
        return self._readback.value

    def mode(self, now: float) -> LoopMode:
        is_clamped = self.holder is LoopMode.AUTOMATIC and self._clamps_in_force(now)
        return LoopMode.CLAMPED if is_clamped else self.holder

    def take(self, *, is_foreign: bool = False) -> None:
        """Begin to control it, unless it is someone else's."""
        if self.tag.advice:
            self.holder = LoopMode.ADVISORY
        elif not self.is_permitted:
            self._give_way(LoopMode.LOCAL, "is not in remote, and is left to the operator")
        elif is_foreign:
            self._foreign_at = self._read_at
            self._lose(LoopMode.OPERATOR, f"was set to {self.present:g} by someone else")
        else:
            self.holder, self._position = LoopMode.AUTOMATIC, self.present

    def aim(self, target: float) -> None:
        """A target that is given while the loop is someone else's must not outlast that."""
        is_theirs = self.holder in (LoopMode.OPERATOR, LoopMode.LOCAL)
        if not (is_theirs or (self.holder is LoopMode.REFUSED and self.tag.yields)):
            self.target = target

    def take_back(self) -> None:
        """End an override, and forget the clamps. The ramp goes on from the rig's value."""
        self._clamps.clear()
        if self.holder is LoopMode.OPERATOR:
            self._regain()

    def update(
        self, reading: Reading, now: float, *, is_permitted: bool | None, has_restarted: bool
    ) -> bool:
        """Take a reading, and tell whether it is a change. `is_permitted` is None if unknown."""
        self.missing.update(quality_problem(reading, self.tag), now)
        if self.missing.reason:
            return False
        if is_permitted is not None:
            self.is_permitted = is_permitted and not (self.tag.yields and reading.is_locked)
        before, self._read_at = self._readback.raw, now
        outcome = self._readback.update(reading.raw, now)
        if self.holder not in (LoopMode.SHADOW, LoopMode.ADVISORY):
            self._judge(outcome, now, has_restarted)
            self._follow_permissive(now)
            self._follow_clamps(now)
            self._follow_parking()
        return reading.raw != before

    def bounds(self, now: float, *, is_blind: bool) -> tuple[float, float]:
        """Return how far the master may ask it to go now."""
        low, high = self.tag.min, self.tag.max
        if self.holder in (LoopMode.SHADOW, LoopMode.ADVISORY):
            return low, high
        if self.holder is not LoopMode.AUTOMATIC or self._parking:
            return self.present, self.present
        if self.tag.yields:
            clamps = self._clamps_in_force(now)
            low, high = clamps.get(-1, low), clamps.get(1, high)
        if is_blind:
            low, high = sorted((self.present, min(max(self.tag.safe, low), high)))
        return low, high

    def claimed(self) -> tuple[float, float] | None:
        """Return the stretch in which our own writes may leave it; None if it is not ours."""
        if self.is_foreign and self.holder is LoopMode.OPERATOR:
            return None
        ends = [self.present, self._goal if self.holder is LoopMode.AUTOMATIC else self.present]
        ends += [self.tag.safe] if self.owes_safe_value else []
        return min(ends), max(ends)

    def rest(self) -> None:
        """Earn no move for the time until the next one."""
        self._moved_at = math.inf

    def move(self, raw_type: RawType, now: float, *, is_blind: bool) -> float | None:
        """Return the raw value to write, if any. Blind, it only goes towards its safe value."""
        if self._readback.is_waiting:
            return None
        server = self._server
        seconds = min(max(now - self._moved_at, 0.0), server.poll + server.timeout) * server.speed
        self._moved_at = now
        if self.missing.reason:
            return None
        if now >= self._probe_at and self.tag.admits(self.present):
            return self._readback.raw  # changes nothing, and shows whether writes are taken
        if self.holder is not LoopMode.AUTOMATIC or self.target is None:
            self.unwritten.update("", now)
            return None
        clamps = self._clamps_in_force(now)
        goal = min(max(self._goal, clamps.get(-1, -math.inf)), clamps.get(1, math.inf))
        if is_blind:
            low, high = sorted((self._position, self.tag.safe))
            goal = min(max(goal, low), high)
        reach = self.tag.max_rate * seconds if math.isfinite(self.tag.max_rate) else math.inf
        before = self._position
        self._position = min(max(goal, before - reach), before + reach)
        raw = self.tag.encode(self._position, raw_type)
        if self._position != before and raw != self._readback.raw:
            return raw
        if self._position == goal:
            self.unwritten.update("", now)
        return None

    def record(self, raw: float, refusal: str, now: float) -> None:
        """Take note of the server's answer to a write."""
        is_unanswered = refusal == NO_ANSWER
        is_safe_value = self._parking and raw == self._parking_raw
        is_failure = is_unanswered or (refusal and is_safe_value)
        self.unwritten.update(f"was not written ({refusal})" if is_failure else "", now)
        is_probe = raw == self._readback.raw
        if is_unanswered or not refusal:
            self._readback.sent(raw, now, is_accepted=not refusal)
        self._moved_at = now  # not when it was sent: the rate must hold on the server's clock
        if refusal:
            self._position = self.present
        if is_unanswered:
            return
        if self._parking and is_safe_value:
            self._record_parking(self._parking, refusal, now)
        elif is_probe:
            self._record_probe(refusal, now)
        elif refusal:
            self._refusal, self._probe_at = refusal, now
            self._refused_direction = 1 if self.tag.to_value(raw) > self.present else -1

    def park(self, raw_type: RawType, *, is_trip: bool = False) -> None:
        """Set out for the safe value, unless the loop is the operator's."""
        self._parking, self.target = _Parking(is_trip), None
        self._parking_raw = quantise(self.tag.to_raw(self.tag.safe), raw_type)
        self._probe_at = math.inf

    def unpark(self, now: float) -> None:
        if self._parking and self.holder is LoopMode.REFUSED:
            self._probe_at = now
        self._parking, self._position = None, self.present

    @property
    def owes_safe_value(self) -> bool:
        parking = self._parking
        if not parking or parking.is_confirmed or parking.is_given_up:
            return False
        if self.holder in (LoopMode.ADVISORY, LoopMode.LOCAL):
            return False
        # A trip, or a loop that does not yield, gets one try. After that the operator has it.
        is_bound = parking.is_trip or not self.tag.yields
        return not self.is_foreign or (is_bound and parking.answered_at == -math.inf)

    def safe_write(self, now: float, *, has_read: bool) -> float | None:
        """Return the safe value if it is due. It waits for a reading where an operator may act."""
        parking = self._parking
        if not parking or not self.owes_safe_value or parking.accepted >= _SAFE_ATTEMPTS:
            return None
        is_first = parking.answered_at == -math.inf
        if not has_read and (not is_first or self.tag.yields or self.tag.remote):
            return None
        if now - parking.answered_at < _SAFE_PAUSE or (
            parking.accepted and self._readback.is_waiting
        ):
            return None
        return self._parking_raw

    @property
    def _goal(self) -> float:
        if self.target is None:
            return self.present
        return min(max(self.target, self.tag.min), self.tag.max)

    def _judge(self, outcome: Outcome, now: float, has_restarted: bool) -> None:
        if outcome is Outcome.NOTHING:
            return
        self._position = self.present
        is_automatic = self.holder is LoopMode.AUTOMATIC
        if outcome is Outcome.LATE:
            if self._parking and self._parking.is_confirmed:
                self._parking = _Parking(self._parking.is_trip)
        elif has_restarted and is_automatic and self.tag.admits(self.present):
            self._note(f"is {self.present:g} after a restart of the PLC")
        elif outcome is Outcome.NOT_KEPT:
            write = self._readback.last
            if is_automatic and not self._parking:
                self._clamp(1 if write.value > self.present else -1, "", write.at)
        else:
            self.is_foreign, self._foreign_at = True, now
            what = f"was set to {self.present:g} by someone else"
            if is_automatic and self._refused_direction:  # it has just gone to manual
                self._refused_direction = 0
                self._lose(LoopMode.REFUSED, f"was not written ({self._refusal})")
            elif is_automatic and self.is_permitted:
                self._lose(LoopMode.OPERATOR, what)
                return
            self._note(what)
            if self.holder is LoopMode.REFUSED and not self._parking:
                self._probe_at = now

    def _follow_permissive(self, now: float) -> None:
        if not self.is_permitted:
            if self.holder is not LoopMode.LOCAL:
                self._give_way(LoopMode.LOCAL, "is not in remote, and is left to the operator")
                self.overridden.update("", now)
        elif self.holder is LoopMode.LOCAL:
            self._regain()
        elif self.holder is LoopMode.OPERATOR and now - self._foreign_at > self.tag.take_back_after:
            self._foreign_at = now
            self._regain()

    def _follow_clamps(self, now: float) -> None:
        problem = ""
        for direction, clamp in list(self._clamps.items()):
            if self._is_beyond(self.present, direction, clamp) and not self._readback.is_waiting:
                del self._clamps[direction]
                self._note(f"is no longer held at {clamp.value:g}")
            elif self._is_beyond(self._goal, direction, clamp):
                problem = f"does not keep the values written to it: it stays at {clamp.value:g}"
        if self.holder is LoopMode.AUTOMATIC and not self.tag.yields:
            self.overridden.update(problem, now)

    def _follow_parking(self) -> None:
        parking = self._parking
        if not parking or parking.is_confirmed or parking.is_given_up:
            return
        if not self.owes_safe_value:
            self._give_up(parking)
        elif parking.accepted and self._reads_safe():
            parking.is_confirmed = True
            self.unwritten.update("", self._read_at)
        elif parking.accepted >= _SAFE_ATTEMPTS:
            self.unwritten.update("does not keep its safe value", self._read_at)

    def _reads_safe(self) -> bool:
        raw, write = self._readback.raw, self._readback.last
        is_rounded = self.present != write.origin and self.tag.is_near(self.present, self.tag.safe)
        return is_rounded or math.isclose(raw, self._parking_raw, rel_tol=1e-6, abs_tol=1e-12)

    def _record_parking(self, parking: _Parking, refusal: str, now: float) -> None:
        parking.answered_at = now
        if not refusal:
            parking.accepted += 1
            self.is_foreign = False
        elif self.is_foreign or (self.tag.yields and not parking.is_trip):
            self._give_up(parking)

    def _give_up(self, parking: _Parking) -> None:
        parking.is_given_up = True
        self.unwritten.update("", self._read_at)
        self._note(f"is left to the operator at {self.present:g}, without its safe value")

    def _record_probe(self, refusal: str, now: float) -> None:
        direction, self._refused_direction = self._refused_direction, 0
        self._probe_at = math.inf
        if refusal:
            if self.holder is not LoopMode.REFUSED:
                self._lose(LoopMode.REFUSED, f"was not written ({refusal})")
            self._foreign_at = -math.inf
            self._probe_at = now + min(self._safe_after / 4, _LONGEST_PROBE_PAUSE)
        elif direction:
            self._clamp(direction, f" ({self._refusal})", now)
        elif self._foreign_at > -math.inf:  # typed when the refusal was already over
            self._lose(LoopMode.OPERATOR, f"was set to {self.present:g} by someone else")
        else:
            self._regain()

    def _clamp(self, direction: int, detail: str, now: float) -> None:
        known = self._clamps.get(direction)
        if known and not self.tag.is_near(known.value, self.present):
            known = None
        pause = self._safe_after / 3
        if self.tag.yields:
            speed = self._server.speed
            pause = min(2 * known.pause, _LAST_RETRY / speed) if known else _FIRST_RETRY / speed
        self._clamps[direction] = _Clamp(self.present, pause, self._read_at + pause)
        if not known:
            side = "above" if direction > 0 else "below"
            self._note(f"is clamped: the rig takes no value {side} {self.present:g}{detail}")
        self._follow_clamps(now)

    def _clamps_in_force(self, now: float) -> dict[int, float]:
        return {side: each.value for side, each in self._clamps.items() if now < each.retry_at}

    def _is_beyond(self, value: float, direction: int, clamp: _Clamp) -> bool:
        return direction * (value - clamp.value) > 0 and not self.tag.is_near(value, clamp.value)

    def _lose(self, holder: LoopMode, what: str) -> None:
        """Stop writing. A loop that does not yield has `safe_after` to come back."""
        self.is_foreign |= holder is LoopMode.OPERATOR
        if self.tag.yields or self._parking:
            self._give_way(holder, f"{what}, and is left to them")
        else:
            self.holder, self._probe_at = holder, math.inf
            self.overridden.update(what, self._read_at)

    def _give_way(self, holder: LoopMode, what: str) -> None:
        self.holder, self.target = holder, None
        self._probe_at, self._refused_direction = math.inf, 0
        self._clamps.clear()
        self._note(what)

    def _regain(self) -> None:
        if self._parking:
            return
        if not self.tag.admits(self.present):
            self._lose(LoopMode.OPERATOR, f"is {self.present:g}, outside its range")
            return
        if self.is_foreign:
            self.target = None
        self.holder, self.is_foreign, self._position = LoopMode.AUTOMATIC, False, self.present
        self._note(f"is handed back at {self.present:g}")
