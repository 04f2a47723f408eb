"""The guard's rules, on a clock and a PLC that the test controls."""

import itertools
import math
import random
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmus._common.errors import RunError
from fmus._hardware.driver import NO_ANSWER, Reading, TagInfo
from fmus._hardware.guard import Guard
from fmus._hardware.tagmap import HEARTBEAT, TagMap
from tests.fmus.hardware.bench import CYCLE, SAFE, Bench
from tests.fmus.hardware.maps import TANK, tag_map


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


@pytest.mark.parametrize("present", [{"power": 120.0}, {"flow": 0}])
def test_a_setpoint_outside_its_range_prevents_arming(present):
    with pytest.raises(RunError, match="outside its range"):
        Bench(**present)


def test_a_safe_value_outside_the_range_is_ramped_into_it(tmp_path):
    bench = Bench(tag_map(tmp_path, {"inputs.flow.safe": 0}), flow=0)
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
    bench.raw["power"], bench.raw[HEARTBEAT], bench.writes = 0.0, 0, []
    bench.run(8, power=50)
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
    bench.run(9.5, power=30)
    assert bench.guard.sensors["T"].value == 25
    assert reason in bench.guard.message()
    assert bench.raw["power"] == 30
    bench.run(1, power=30)
    assert bench.is_safe
    bench.shown.clear()
    bench.run(5, power=50)
    assert bench.is_safe
    assert not bench.guard.trip_reason


def test_a_sensor_that_is_good_at_one_poll_in_8_s_raises_nothing_and_ends_safe():
    bench = Bench()
    for _ in range(2):
        bench.shown["T"] = Reading(math.nan, "bad")
        bench.run(8, power=90)
        bench.shown.clear()
        bench.run(CYCLE, power=90)
    assert bench.written("power") == [0]
    assert "for 10 s in all, T has bad quality" in bench.guard.safe_reason


def test_without_a_trip_limits_sensor_a_setpoint_only_moves_towards_its_safe_value(tmp_path):
    bench = Bench(tag_map(tmp_path, {"outputs.T.safe_after": 3600}))
    bench.shown["T"] = Reading(math.nan, "bad")
    bench.run(60, power=90, flow=4)
    assert bench.guard.bounds("power", bench.now) == (0, 40)
    assert (bench.written("power"), bench.raw["flow"]) == ([], 40)
    bench.shown.clear()
    bench.run(20, power=90)
    assert bench.raw["power"] == 90


@pytest.mark.parametrize(
    ("noise", "last", "is_frozen"),
    [
        (lambda draw: draw.gauss(25, 0.1), 25.0, True),
        (lambda draw: draw.gauss(25, 0.1), 0.0, False),  # a cut-off
        (lambda draw: draw.choice([25.0, 25.1]), 25.0, False),  # between two counts
        (lambda draw: 25.0, 25.0, False),
    ],
)
def test_a_noisy_sensor_that_stands_still_is_frozen_whatever_its_stamp(noise, last, is_frozen):
    bench, draw = Bench(), random.Random(1)
    for _ in range(80):
        bench.raw["T"] = noise(draw)
        bench.run(CYCLE)
    bench.raw["T"] = last
    bench.run(45)
    assert ("T is frozen" in bench.guard.safe_reason) == bench.is_safe == is_frozen


def test_a_sensor_that_the_master_disbelieves_is_missing_until_it_changes():
    bench = Bench()
    bench.guard.sensors["T"].disbelieve()
    bench.run(3)
    assert "T is frozen (it does not answer the moves)" in bench.guard.message()
    bench.raw["T"] = 25.1
    bench.run(1)
    assert not bench.guard.message()


def test_a_trip_delay_forgives_a_spike_but_not_a_sensor_that_then_fails(tmp_path):
    bench = Bench(tag_map(tmp_path, {"outputs.T.trip_delay": 2}))
    bench.shown["T"] = Reading(85)
    bench.run(1.5)
    bench.shown.clear()
    bench.run(5)
    assert not bench.guard.safe_reason
    assert "T is 85, above its trip limit of 80, but for less than" in bench.events()
    bench.shown["T"] = Reading(86)
    bench.run(1)
    bench.shown["T"] = Reading(math.nan, "bad")
    bench.run(1.5)
    assert bench.is_safe
    assert "T is 86" in bench.guard.trip_reason


def test_a_fault_between_two_reports_is_still_reported():
    bench = Bench()
    bench.shown["T"] = Reading(math.nan, "bad", "BadSensorFailure")
    bench.run(1)
    bench.shown.clear()
    bench.run(1)
    assert bench.events() == "\nfor a moment, T has bad quality (BadSensorFailure)"
    assert bench.events() == ""


def test_a_reading_that_is_good_for_most_of_the_time_is_borne():
    bench = Bench()
    for _ in range(5):
        bench.shown["T"] = Reading(math.nan, "bad")
        bench.run(8)
        bench.shown.clear()
        bench.run(9)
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
    bench.guard.record({"power": 46.25}, {"power": NO_ANSWER}, bench.now)
    bench.shown["T"] = reading
    bench.run(CYCLE, power=45)
    assert bench.is_safe
    bench.shown.clear()
    beats = bench.written(HEARTBEAT)
    bench.raw["power"] = 46.25  # the write arrives after all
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
    bench.refused.clear()
    bench.run(5, power=100)
    values = bench.written("power")
    assert len(values) > 10
    assert max(b - a for a, b in itertools.pairwise([40, *values])) == 1.25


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
