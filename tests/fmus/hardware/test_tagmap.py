import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmus._common.errors import InputError
from fmus._hardware.modbus import decode, encode
from fmus._hardware.tagmap import Server, load_tag_map
from fmus._hardware.tags import Tag, quantise
from tests.fmus.hardware.maps import tag_map, write_map

MODBUS = {"server.url": "modbus://127.0.0.1:502"}

BIG, LITTLE = (Server(url="modbus://plc", word_order=order) for order in ("big", "little"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": None}, "`format = 1`"),
        ({"format": 2}, "upgrade plantloop"),
        ({"server.url": "http://127.0.0.1"}, "server.url: write it as"),
        ({"server.url": "opc.tcp://127.0.0.1:port"}, "server.url: Port could not"),
        ({"server.url": "opc.tcp://plc.invalid", "server.speed": 2}, "only a virtual rig"),
        ({"inputs.power.safe": None}, "inputs.power.safe: this key is required"),
        ({"inputs.power.max_rate": None}, "inputs.power.max_rate: this key is required"),
        ({"inputs.power.max_rate": math.nan}, "inputs.power.max_rate: must be greater than 0"),
        ({"inputs.power.safe": math.nan}, "inputs.power.safe: must be a finite number"),
        ({"inputs.power.max": math.nan}, "inputs.power.max: must be"),
        ({"inputs.power.max": "100"}, "inputs.power.max: must be a valid number"),
        ({"inputs.power.min": 100}, "`min` must be below `max`"),
        ({"inputs.power.scale": 0}, "`scale` must not be 0"),
        ({"inputs.flow.max": 4000}, "`max` is 40000 after scaling, which does not fit int16"),
        ({"inputs.power.node": "Power"}, "'Power' is not a node id"),
        ({"inputs.power.node": "ns=2;s=Beat"}, "inputs.power and heartbeat overlap"),
        ({"outputs.T.node": None}, "outputs.T: an OPC UA tag needs a `node`"),
        ({"outputs.T.trip_abov": 1}, "Did you mean 'trip_above'?"),
        ({"outputs.T.trip_above": math.nan}, "outputs.T.trip_above: must be"),
        ({"outputs.power.node": "ns=2;i=1"}, "'power' is listed twice"),
        ({"safety.safe_after": math.inf}, "safety.safe_after: must be a finite number"),
        ({"safety.safe_after": "10 weeks"}, "'weeks' is not a unit of time"),
        (MODBUS | {"server.word_order": None}, "inputs.power spans several registers"),
        (MODBUS | {"inputs.flow.address": 1}, "inputs.power and inputs.flow overlap"),
        (MODBUS | {"inputs.flow.table": "input"}, "the table 'input' is read-only"),
        (MODBUS | {"inputs.flow.type": None}, "a register needs a `type`"),
        (MODBUS | {"outputs.T.address": None}, "a Modbus tag needs an `address`"),
        (MODBUS | {"server.login": {"username": "a", "password_env": "B"}}, "has no login"),
    ],
)
def test_a_faulty_map_is_refused_by_key(tmp_path, changes, message):
    with pytest.raises(InputError, match=r"tags\.toml: .*" + re.escape(message)):
        tag_map(tmp_path, changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"server.url": "opc.tcp://anna:hunter2!@127.0.0.1"},
        {"server.password": "hunter2!"},
        {"server.login": {"username": "anna", "password": "hunter2!"}},
        {"server.login": {"username": "anna", "password_env": "hunter2!"}},
    ],
)
def test_a_secret_in_the_file_is_refused_without_being_repeated(tmp_path, changes):
    with pytest.raises(InputError) as refusal:
        tag_map(tmp_path, changes)
    assert "hunter2" not in str(refusal.value)
    assert refusal.value.__suppress_context__


def test_a_map_survives_notepad_and_its_own_writing(tmp_path):
    path = write_map(tmp_path / "tags.toml", {"safety.stale_after": "2 min", "heartbeat.period": 2})
    original = load_tag_map(path)
    assert original.safety.stale_after == 120
    path.write_bytes(original.to_toml().replace("\n", "\r\n").encode("utf-16"))
    assert load_tag_map(path) == original


@pytest.mark.parametrize(
    ("raw_type", "value", "words"),
    [
        ("float32", 123.5, [0x42F7, 0x0000]),
        ("int16", -2, [0xFFFE]),
        ("uint32", 0x12345678, [0x1234, 0x5678]),
        ("float64", 1.0, [0x3FF0, 0, 0, 0]),
    ],
)
def test_registers_hold_the_standard_bit_patterns(raw_type, value, words):
    tag = Tag(address=0, type=raw_type)
    assert encode(value, tag, BIG) == words
    assert encode(value, tag, LITTLE) == words[::-1]
    assert decode(words[::-1], tag, LITTLE) == value


@given(st.floats(-30000, 30000), st.sampled_from(["int16", "int32", "int64", "float32", "float64"]))
def test_a_value_comes_back_within_half_a_count(value, raw_type):
    tag, held = Tag(address=0, type=raw_type), quantise(value, raw_type)
    assert decode(encode(held, tag, BIG), tag, BIG) == held
    assert abs(held - value) <= 0.5
