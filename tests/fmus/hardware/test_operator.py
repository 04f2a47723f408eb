"""The operator always wins. Each test judges by the PLC's own log of writes."""

import itertools
import math
from collections import deque

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmus._common.rig_signals import LoopMode
from fmus._hardware.driver import Reading
from fmus._hardware.tagmap import HEARTBEAT, TagMap
from tests.fmus.hardware.bench import CYCLE, SAFE, Bench
from tests.fmus.hardware.maps import TANK, tag_map

YIELD = {"inputs.power.on_override": "yield"}
REMOTE = {"inputs.power.remote": {"node": "ns=2;s=Mode", "equals": 2}}
MODE = "power (remote)"


@pytest.fixture
def bench_with(tmp_path):
    return lambda changes, **raw: Bench(tag_map(tmp_path, changes), **{MODE: 2} | raw)


def mode(bench):
    return bench.guard.mode("power", bench.now)


def test_by_default_a_typed_setpoint_is_not_fought_and_the_rig_goes_safe():
    bench = Bench()
    bench.run(1, power=90)
    bench.raw["power"], bench.writes = 20.0, []
    bench.run(9, power=90)
    assert bench.written("power") == []
    assert "power was set to 20 by someone else" in bench.events()
    bench.run(2, power=90)
    assert bench.is_safe
    bench.raw["power"] = 20.0
    bench.idle(30)
    assert bench.written("power") == [0]
    assert bench.guard.unconfirmed() == []


@pytest.mark.parametrize("changes", [{}, YIELD])
def test_a_plc_that_copies_its_own_value_back_gets_no_sawtooth(bench_with, changes):
    bench = bench_with(changes)
    for _ in range(45):
        bench.run(1, power=90)
        bench.raw["power"] = 40.0
    assert len(bench.written("power")) <= 9  # one second's ramp, and the safe value
    assert "someone else" in bench.events()
    assert bool(bench.guard.safe_reason) == (not changes)


def test_by_default_a_loop_in_manual_keeps_the_operators_value_after_hand_back():
    bench = Bench()
    bench.refused.add("power")
    bench.run(3, power=60)
    bench.raw["power"] = 25.0
    bench.run(12, power=60)
    assert bench.raw["flow"] == SAFE["flow"]
    bench.refused.clear()
    bench.idle(30)
    assert bench.raw["power"] == 25
    assert "power is left to the operator at 25" in bench.events()


def test_a_yielded_loop_is_left_alone_to_the_end_and_the_others_go_on(bench_with):
    bench = bench_with(YIELD)
    bench.run(1, power=90)
    bench.raw["power"], bench.writes = 20.0, []
    bench.run(60, power=90, flow=5)
    assert (mode(bench), bench.guard.bounds("power", bench.now)) == (LoopMode.OPERATOR, (20, 20))
    assert (bench.raw["flow"], len(bench.written(HEARTBEAT))) == (50, 60)
    bench.guard.go_safe("the run ended")
    bench.idle(5)
    assert (bench.written("power"), bench.raw["flow"]) == ([], SAFE["flow"])
    assert bench.guard.unconfirmed() == []


def test_a_change_during_an_outage_is_seen_before_the_safe_values_are_written(bench_with):
    bench = bench_with(YIELD)
    bench.drop_link(11)
    bench.raw["power"] = 20.0
    assert bench.guard.plan(bench.now, has_read=False) == {"flow": SAFE["flow"]}
    bench.idle(5)
    assert bench.written("power") == []


def test_a_trip_writes_a_yielded_loops_safe_value_once(bench_with):
    bench = bench_with(YIELD)
    bench.raw["power"] = 70.0
    bench.run(1)
    bench.raw["T"] = 85
    bench.run(1)
    bench.raw["power"] = 70.0
    bench.run(5)
    assert bench.written("power") == [0]


@pytest.mark.parametrize("how", ["command", "time"])
def test_taking_a_loop_back_is_bumpless(bench_with, how):
    bench = bench_with(YIELD | ({"inputs.power.take_back_after": 30} if how == "time" else {}))
    bench.run(1, power=90)
    bench.raw["power"], bench.writes = 20.0, []
    bench.run(29, power=90)
    assert mode(bench) == LoopMode.OPERATOR
    if how == "command":
        bench.guard.setpoints["power"].take_back()
    bench.run(5)
    assert (mode(bench), bench.written("power")) == (LoopMode.AUTOMATIC, [])
    bench.run(1, power=22.5)
    assert bench.written("power") == [21.25, 22.5]


def test_a_loop_that_refuses_is_only_asked_to_keep_its_value_until_it_is_handed_back(bench_with):
    bench = bench_with(YIELD)
    bench.refused.add("power")
    bench.run(10, power=60)
    bench.raw["power"] = 25.0
    bench.run(50, power=60)
    assert mode(bench) == LoopMode.REFUSED
    bench.refused.clear()
    bench.run(5)
    assert set(bench.written("power")) == {41.25, 40, 25}
    assert len(bench.written("power")) < 35
    assert (mode(bench), bench.raw["power"]) == (LoopMode.AUTOMATIC, 25)
    assert "power is handed back at 25" in bench.events()


@pytest.mark.parametrize("manner", ["clamp", "refusal"])
def test_a_clamp_becomes_a_limit_and_is_tried_again_after_ten_minutes(bench_with, manner):
    bench = bench_with(YIELD)
    record = bench.guard.record

    def refuse_beyond(writes, refusals, now):
        record(writes, {"power": "BadOutOfRange"} if writes.get("power", 0) > 50 else {}, now)

    bench.takes = lambda name, raw: min(raw, 50.0) if name == "power" else raw
    if manner == "refusal":
        bench.guard.record = refuse_beyond
    bench.run(60, power=90)
    assert [raw for raw in bench.written("power") if raw > 50] == [51.25]
    assert (mode(bench), bench.guard.bounds("power", bench.now)) == (LoopMode.CLAMPED, (0, 50))
    assert "the rig takes no value above 50" in bench.events()
    bench.run(2, power=45)
    assert bench.raw["power"] == 45
    bench.takes, bench.guard.record = lambda name, raw: raw, record
    bench.run(560, power=90)
    assert (mode(bench), bench.raw["power"]) == (LoopMode.AUTOMATIC, 90)
    assert "no longer held at 50" in bench.events()


@pytest.mark.parametrize("changes", [REMOTE, REMOTE | YIELD])
def test_nothing_is_written_while_the_loop_is_not_in_remote(bench_with, changes):
    bench = bench_with(changes, **{MODE: 1}, power=120.0)
    bench.run(20, power=90)
    bench.raw["power"] = 20.0
    bench.run(20, power=90)
    assert mode(bench) == LoopMode.LOCAL
    bench.raw[MODE] = 2
    bench.run(5)
    assert bench.written("power") == []
    bench.run(1, power=22.5)
    bench.raw[MODE], bench.raw["T"] = 1, 85
    bench.run(5)
    bench.raw[MODE] = 2
    bench.run(5)
    assert bench.written("power") == [21.25, 22.5]
    assert bench.raw["flow"] == SAFE["flow"]


def test_an_unreadable_permissive_stops_the_moves_and_ends_safe(bench_with):
    bench = bench_with(REMOTE)
    bench.shown[MODE] = Reading(math.nan, "bad")
    bench.run(12, power=90)
    assert bench.written("power") == [0]


@pytest.mark.parametrize("manner", ["rounds", "rounds later", "lags"])
def test_a_plc_that_rounds_or_lags_is_no_operator(manner):
    bench, shown = Bench(), deque([40.0] * 8)
    if manner == "rounds":
        bench.takes = lambda name, raw: round(raw * 2) / 2
    for count in range(400):
        bench.run(CYCLE, power=63.21 if count < 300 else 58.87)
        if manner == "rounds later" and count % 8 == 0:
            bench.raw["power"] = round(bench.raw["power"], 1)
        if manner == "lags":
            shown.append(bench.raw["power"])
            bench.shown["power"] = Reading(shown.popleft())
    assert bench.events() == ""
    assert bench.raw["power"] == pytest.approx(58.87, abs=0.25)
    assert len(bench.written("power")) < 30


@pytest.mark.parametrize(("on_stop", "written"), [("safe", [0]), ("hold", [])])
def test_a_pause_keeps_the_heartbeat_and_leaves_the_operator_free(bench_with, on_stop, written):
    bench = bench_with({"safety.on_stop": on_stop})
    bench.guard.pause(True, bench.now)
    bench.run(5)
    bench.raw["power"] = 20.0
    bench.run(55)
    assert (bench.written("power"), len(bench.written(HEARTBEAT))) == (written, 60)
    bench.guard.pause(False, bench.now)
    bench.run(15, power=22.5)
    assert bench.written("power") == [*written, 21.25, 22.5]
    assert not bench.guard.safe_reason


def test_an_advisory_loop_gets_advice_and_is_never_written(bench_with):
    bench = bench_with({"inputs.power.advice": {"node": "ns=2;s=Proposed"}})
    bench.run(20, power=150)
    bench.raw["power"] = 100.0  # accepted
    bench.run(20, power=70)
    bench.raw["T"] = 85
    bench.run(5)
    assert bench.written("power") == []
    assert bench.written("power (advice)") == [100, 70, 100]
    assert "someone else" not in bench.events()


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.lists(st.tuples(st.sampled_from("aaatrlob"), st.floats(-20, 120)), max_size=20))
def test_no_sequence_of_events_gives_a_write_against_the_operator(steps):
    power = TANK["inputs"]["power"] | {"on_override": "yield"}
    tags = TagMap.model_validate(TANK | {"inputs": TANK["inputs"] | {"power": power}})
    bench, typed = Bench(tags), None
    for action, value in steps:
        if action == "t" and abs(value - bench.raw["power"]) > 3 and not bench.refused:
            bench.raw["power"] = value
            typed = None if mode(bench) == LoopMode.REFUSED else value
        elif action == "r":
            bench.refused ^= {"power"}
        elif action == "o":
            bench.drop_link(2)
        elif action == "b":
            bench.guard.setpoints["power"].take_back()
            typed = None
        before, bench.writes = bench.raw["power"], []
        bench.run(0.5, **({"power": value} if action == "a" else {}))
        written = bench.written("power")
        assert all(0 <= each <= 100 for each in written)
        assert all(abs(b - a) < 1.2501 for a, b in itertools.pairwise([before, *written]))
        assert typed is None or bench.raw["power"] == typed
