"""The guard's rules, on a clock and a PLC that the test controls."""

import itertools
import math
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmus._common.errors import RunError
from fmus._hardware.driver import Reading, TagInfo
from fmus._hardware.guard import Guard
from fmus._hardware.tagmap import HEARTBEAT, TagMap
from tests.fmus.hardware.maps import TANK, tag_map

SAFE = {"power": 0, "flow": 80}
CYCLE = 0.125


class Bench:
    def __init__(self, tags=None, *, armed=True, **raw):
        self.raw = {"power": 40.0, "flow": 30, "T": 25.0, HEARTBEAT: 0} | raw
        self.info = {
            "power": TagInfo("float32", True),
            "flow": TagInfo("int16", True),
            HEARTBEAT: TagInfo("uint16", True),
        }
        self.guard = Guard(tags or TagMap.model_validate(TANK), self.info)
        self.now, self.writes = 0.0, []
        self.shown, self.refused, self.ignored = {}, set(), set()
        self.cycle()
        if armed:
            self.guard.arm()

    def cycle(self):
        self.now += CYCLE
        stamp = datetime(2030, 1, 1) + timedelta(seconds=self.now)
        readings = {name: Reading(raw, stamp=stamp) for name, raw in self.raw.items()}
        self.guard.observe(readings | self.shown, self.now)
        writes = self.guard.plan(self.now)
        self.writes += writes.items()
        self.raw |= {n: raw for n, raw in writes.items() if n not in self.refused | self.ignored}
        self.guard.record(writes, dict.fromkeys(self.refused, "no"), self.now)
        self.guard.link.update("", self.now)

    def run(self, seconds, **targets):
        for name, target in targets.items():
            self.guard.setpoints[name].target = target
        for _ in range(round(seconds / CYCLE)):
            self.guard.step(CYCLE, self.now)
            self.cycle()

    def idle(self, seconds):
        for _ in range(round(seconds / CYCLE)):
            self.cycle()

    def drop_link(self, seconds):
        for _ in range(round(seconds / CYCLE)):
            self.guard.lose_link("cable", self.now)
            self.guard.step(CYCLE, self.now)
            self.now += CYCLE

    def written(self, name):
        return [raw for each, raw in self.writes if each == name]

    @property
    def is_safe(self):
        return bool(self.guard.safe_reason) and SAFE.items() <= self.raw.items()


def test_shadow_writes_nothing_whatever_happens():
    bench = Bench(armed=False)
    bench.run(2, power=90)
    bench.raw["T"] = 95
    bench.drop_link(20)
    bench.idle(20)
    bench.guard.go_safe("the run ended")
    bench.idle(1)
    assert bench.writes == []
    assert not bench.guard.safe_reason
    assert "would have tripped: T is 95" in bench.guard.message()


def test_a_setpoint_that_is_not_moved_is_not_written():
    bench = Bench()
    bench.guard.setpoints["power"].target = 90
    bench.idle(60)
    assert bench.writes == []  # nothing moves before the first step sets the master's deadline
    bench.run(3, power=40)
    assert {name for name, _ in bench.writes} == {HEARTBEAT}


def test_a_ramp_starts_from_the_rig_and_stops_at_the_limit():
    bench = Bench()
    bench.run(8, power=1e9)
    assert bench.written("power") == [40 + 1.25 * count for count in range(1, 49)]


def test_a_setpoint_outside_its_range_is_ramped_into_it():
    bench = Bench(flow=0)
    bench.run(10, flow=-5)
    assert bench.written("flow") == list(range(1, 11))


def test_a_ramp_finer_than_a_count_arrives_and_never_rounds_over_the_limit():
    bench = Bench()
    bench.run(40, flow=50)
    assert bench.written("flow") == list(range(31, 93))
    assert not bench.guard.message()


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(0, 3)), max_size=12))
def test_no_sequence_of_targets_and_outages_breaks_range_or_rate(moves):
    bench = Bench()
    for target, outage in moves:
        bench.run(1, power=target)
        bench.drop_link(outage)
    values = [40, *bench.written("power")]
    assert all(0 <= value <= 100 for value in values)
    assert all(abs(b - a) <= 10 * CYCLE + 1e-4 for a, b in itertools.pairwise(values))


def test_after_a_restart_of_the_plc_the_ramp_starts_from_its_new_value():
    bench = Bench()
    bench.run(3, power=50)
    bench.drop_link(5)
    bench.raw["power"], bench.writes = 0.0, []
    bench.run(1, power=50)
    assert bench.written("power")[:2] == [1.25, 2.5]


def test_rates_follow_a_virtual_rigs_speed(tmp_path):
    bench = Bench(tag_map(tmp_path, {"server.speed": 4}))
    bench.run(1, power=100)
    assert bench.written("power")[:2] == [45, 50]


@pytest.mark.parametrize(
    ("reading", "reason"),
    [
        (Reading(math.nan, "bad", "BadSensorFailure"), "bad quality"),
        (Reading(30, "uncertain", "UncertainLastUsableValue"), "uncertain quality"),
        (Reading(math.nan), "not a finite number"),
        (Reading(-273), "outside its range"),
    ],
)
def test_a_missing_reading_is_held_and_then_latches_the_safe_values(reading, reason):
    bench = Bench()
    bench.shown["T"] = reading
    bench.run(9.5, power=50)
    assert bench.guard.sensors["T"].value == 25
    assert reason in bench.guard.message()
    assert bench.raw["power"] == 50
    bench.run(1, power=50)
    assert bench.is_safe
    bench.shown.clear()
    bench.run(5, power=50)
    assert bench.is_safe
    assert not bench.guard.trip_reason


def test_a_reading_that_returns_in_time_starts_the_count_again():
    bench = Bench()
    for _ in range(3):
        bench.shown["T"] = Reading(math.nan, "bad")
        bench.run(8)
        bench.shown.clear()
        bench.run(1)
    assert not bench.guard.message()


def test_a_reading_is_stale_only_if_neither_value_nor_stamp_changes():
    bench = Bench()
    bench.run(40)
    assert not bench.guard.message()
    bench.shown["T"] = Reading(25.0)
    bench.run(29)
    assert not bench.guard.message()
    bench.run(2)
    assert "T is stale" in bench.guard.message()


def test_a_reading_ages_in_plant_time_while_the_next_is_awaited(tmp_path):
    bench = Bench(tag_map(tmp_path, {"server.speed": 20, "server.poll": 0.2, "server.timeout": 2}))
    assert bench.guard.is_valid("T", bench.now + 0.25)
    assert not bench.guard.is_valid("T", bench.now + 0.35)


def test_a_first_reading_is_as_old_as_the_server_says():
    guard = Guard(TagMap.model_validate(TANK), {})
    guard.sensors["T"].update(Reading(25, stamp=datetime(2030, 1, 1), age=3600), now=0)
    assert "T is stale" in guard.message()


@pytest.mark.parametrize(
    "reading", [Reading(80.5), Reading(500), Reading(math.inf), Reading(90, "uncertain")]
)
def test_a_trip_acts_in_the_same_cycle_and_latches(reading):
    bench = Bench()
    bench.run(1, power=45)
    bench.shown["T"] = reading
    bench.run(CYCLE, power=45)
    assert bench.is_safe
    bench.shown.clear()
    beats = bench.written(HEARTBEAT)
    bench.raw["power"] = 45  # a write that arrives late
    bench.run(5, power=45)
    assert bench.is_safe
    assert "above its trip limit of 80" in bench.guard.trip_reason
    assert bench.written(HEARTBEAT) == beats


def test_arming_a_rig_beyond_its_trip_limit_trips_it():
    bench = Bench(T=85)
    bench.cycle()
    assert bench.is_safe


def test_a_master_may_take_its_whole_step_and_the_timeout_but_no_more():
    bench = Bench()
    bench.guard.step(30, bench.now)
    bench.idle(34.5)
    assert not bench.guard.safe_reason
    bench.idle(1)
    assert bench.is_safe


def test_a_master_that_wakes_too_late_does_not_get_control_back():
    bench = Bench()
    bench.run(1)
    bench.now += 60  # this process was not running either
    bench.run(1, power=90)
    assert bench.is_safe
    assert bench.written("power") == [0]


def test_safe_values_that_fall_due_during_an_outage_are_written_after_it():
    bench = Bench()
    bench.run(1, power=45)
    bench.drop_link(11)
    assert "the link is down: cable" in bench.guard.safe_reason
    assert bench.guard.unconfirmed() == ["power", "flow"]
    bench.run(2 * CYCLE, power=45)
    assert bench.is_safe
    assert bench.guard.unconfirmed() == []


@pytest.mark.parametrize("fault", ["refused", "ignored"])
def test_a_setpoint_that_does_not_take_sends_the_others_safe_and_stays_unconfirmed(fault):
    bench = Bench()
    getattr(bench, fault).add("power")
    bench.run(11, power=60)
    assert "power" in bench.guard.safe_reason
    assert bench.raw["flow"] == SAFE["flow"]
    assert bench.guard.unconfirmed() == ["power"]


def test_a_refused_write_does_not_bank_a_jump():
    bench = Bench()
    bench.refused.add("power")
    bench.run(5, power=100)
    assert set(bench.written("power")) == {41.25}


def test_a_refused_heartbeat_ends_in_the_safe_values():
    bench = Bench()
    bench.refused.add(HEARTBEAT)
    bench.run(11)
    assert bench.is_safe


def test_a_safe_value_is_written_even_if_it_reads_safe_already():
    bench = Bench(**SAFE)
    bench.guard.go_safe("the run ended")
    bench.idle(1)
    assert dict(bench.writes) == SAFE
    assert len(bench.writes) == 2


def test_the_heartbeat_counts_on_from_the_rigs_value_and_wraps():
    bench = Bench(**{HEARTBEAT: 32766})
    bench.run(3)
    assert bench.written(HEARTBEAT) == [32767, 0, 1]


@pytest.mark.parametrize(
    ("info", "message"),
    [(TagInfo("float32", False), "read-only"), (TagInfo("bool", True), "does not fit bool")],
)
def test_a_setpoint_that_cannot_be_written_prevents_arming(info, message):
    bench = Bench(armed=False)
    bench.info["power"] = info
    with pytest.raises(RunError, match=f"inputs.power.*{message}"):
        bench.guard.arm()
    assert not bench.guard.is_armed
