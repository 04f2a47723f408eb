"""`plantloop rig`, and the virtual rig as other programs' clients see it."""

import math
import signal
import struct
import subprocess
import sys
import time

import numpy as np
import pytest
from asyncua.sync import Client
from pymodbus.client import ModbusTcpClient

from cosim._api.rig import check_rig, serve_rig
from fmus._build import build
from fmus._common.errors import InputError, RunError
from tests.cosim.rig.rigs import PLANTLOOP, plant_fmu, serve, tags_for, wait_until

LAG = """
model Lag
  input Real u(start=1, min=0, max=5);
  output Real y(start=0, fixed=true);
equation
  100*der(y) = u - y;
  assert(u < 4, "the lag has burst");
end Lag;
"""


@pytest.fixture(scope="module")
def lag(tmp_path_factory):
    source = tmp_path_factory.mktemp("lag") / "Lag.mo"
    source.write_text(LAG)
    return build(source, "Lag")


def test_check_shows_every_tag_and_writes_nothing(rig, tmp_path):
    before = rig.state()
    rig.inject("bad", "Tc")
    rig.inject("value", "T", value=70)
    tags = {tag.name: tag for tag in check_rig(tags_for(rig, tmp_path))}
    assert (tags["P"].type, tags["P"].is_writable, tags["P"].problem) == ("uint16", True, "")
    assert (tags["T0"].raw, tags["T0"].value, tags["T0"].is_writable) == (2000, 20, False)
    assert tags["Tc"].quality == "bad"
    assert "above its trip limit" in tags["T"].problem
    assert rig.state().writes == before.writes


def test_a_wrong_word_order_shows_as_a_problem(modbus, tmp_path):
    modbus.inject("value", "T", value=25.3)
    tags = check_rig(tags_for(modbus, tmp_path, {"server.word_order": "little"}))
    assert next(tag for tag in tags if tag.name == "T").problem


def test_a_frozen_server_and_one_that_is_down_are_told_apart(modbus, tmp_path):
    tags = tags_for(modbus, tmp_path, {"server.timeout": 0.3})
    modbus.inject("freeze")
    with pytest.raises(RunError, match="no answer within"):
        check_rig(tags)
    modbus.inject("restart")

    def is_refused():
        with pytest.raises(RunError) as failure:
            check_rig(tags)
        return "no server is there" in str(failure.value)

    wait_until(is_refused)


def test_an_opc_ua_client_sees_the_noise_that_was_asked_for(opcua):
    with Client(opcua.url, timeout=20) as client:
        node = client.get_node("ns=2;s=FIC102.PV")
        errors = [node.read_value() - opcua.state().values["Fr"] for _ in range(100)]
    # Differences, because the flow may be on its way to a new setpoint.
    assert np.median(np.abs(np.diff(errors))) == pytest.approx(1e-3, rel=0.6)


def test_any_plant_runs_at_its_speed_with_its_faults_on_time(lag):
    fault = {"kind": "value", "tag": "y", "value": -7, "at": "1 min"}
    with (
        serve_rig(lag, protocol="modbus", speed=100, faults=[fault]) as rig,
        ModbusTcpClient("127.0.0.1", port=rig.tag_map.server.port) as client,
    ):
        assert rig.state().time == 0

        def read():
            words = client.read_holding_registers(rig.tag_map.outputs["y"].address, count=2)
            return struct.unpack(">f", struct.pack(">2H", *words.registers))[0]

        began = time.monotonic()
        assert read() >= 0
        wait_until(lambda: read() == -7)
        state = rig.state()
        assert 60 <= state.time <= 100 * (time.monotonic() - began)
        assert state.values["y"] == pytest.approx(1 - math.exp(-state.time / 100), rel=1e-5)

        client.write_registers(0, list(struct.unpack(">2H", struct.pack(">f", 4.5))))
        with pytest.raises(RunError, match="the lag has burst"):
            wait_until(lambda: not rig.state())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": {"Y": 1}}, "no sensor 'Y'. Did you mean 'y'"),
        ({"faults": [{"kind": "refuse", "tag": "y"}]}, "'refuse' cannot hit 'y'"),
        ({"faults": [{"kind": "bad"}]}, "needs `tag`"),
        ({"protocol": "profibus"}, "must be 'opcua' or 'modbus'"),
        ({"speed": 0}, "speed: must be greater than 0"),
    ],
)
def test_faulty_settings_are_refused(lag, options, message):
    with pytest.raises(InputError, match=message), serve_rig(lag, **options):
        pass


def test_a_port_in_use_is_named(modbus):
    port = modbus.tag_map.server.port
    with (
        pytest.raises(InputError, match=f"Cannot listen on port {port}"),
        serve("modbus", port=port),
    ):
        pass


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_serve_build_and_check_from_the_command_line(tmp_path):
    def rig(*arguments):
        command = [*PLANTLOOP, "rig", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    options = "--protocol modbus --port 0 --write-tags tags.toml --fault kind=bad,tag=Tc"
    command = [*PLANTLOOP, "rig", "serve", plant_fmu(), *options.split(), "--start", "P=250"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert "modbus://127.0.0.1:" in server.stdout.readline()
            assert rig("build", plant_fmu(), "tags.toml", "--out", "rig.fmu").returncode == 0
            check = rig("check", "rig.fmu")
        finally:
            server.send_signal(signal.SIGINT)
            server.communicate()
    assert server.returncode == 0
    assert check.returncode == 1
    row = next(line.split() for line in check.stdout.splitlines() if line.split()[0] == "P")
    assert row[3:] == ["float32", "250", "250", "good", "yes"]
    assert "Tc has bad quality" in check.stderr
