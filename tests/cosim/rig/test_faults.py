"""Each fault, against a server in a process of its own."""

import math
import os
import signal
import sys
import tomllib
import zipfile
from contextlib import contextmanager

import pytest
from fmpy.fmi1 import FMICallException

from cosim._api.rig import check_rig
from fmus._common.errors import InputError, RunError
from tests.cosim.rig.rigs import (
    PRESENT,
    SAFE,
    hardware_fmu,
    heating,
    is_safe,
    loaded,
    serve,
    setpoints,
    tags_for,
    wait_until,
)
from tests.fmus.hardware.maps import write_map

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@contextmanager
def frozen(rig):
    os.kill(rig.process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(rig.process.pid, signal.SIGCONT)


def test_doubtful_readings_are_missing_and_at_length_send_the_rig_safe(rig, tmp_path):
    changes = {"outputs.T.stale_after": 1, "safety.safe_after": 2}
    with heating(rig, tmp_path, changes) as fmu:
        for kind, details in [("bad", {}), ("uncertain", {}), ("value", {"value": -40})]:
            rig.inject(kind, "T", **details)
            fmu.step_until(lambda: not fmu["valid.T"])
            assert 15 < fmu["T"] < 40
            assert fmu["valid.Tc"]
            rig.clear_faults()
            fmu.step_until(lambda: fmu["valid.T"])
        assert not fmu["status.safe"]
        rig.inject("stale", "T")
        fmu.step_until(lambda: fmu["status.safe"])
        assert "for 2 s, T is stale" in fmu["status.message"]
        wait_until(lambda: is_safe(rig))


def test_a_trip_acts_without_the_master_and_latches(opcua, tmp_path):
    with heating(opcua, tmp_path, {"safety.master_timeout": 100}) as fmu:
        opcua.inject("value", "T", value=61)
        wait_until(lambda: is_safe(opcua))
        opcua.clear_faults()
        fmu.step_until(lambda: fmu["T"] < 60 and fmu["applied.P"] == 0)
        fmu["P"] = 5000
        for _ in range(3):
            fmu.step()
        assert fmu["status.tripped"]
        assert "T is 61, above its trip limit of 60" in fmu["status.message"]
        assert is_safe(opcua)


def test_a_refused_write_spares_the_other_safe_values_and_is_retried(rig, tmp_path, capfd):
    with heating(rig, tmp_path, {"safety.safe_after": 0.5, "server.timeout": 0.5}) as fmu:
        fmu["q_set"] = flow = fmu["q_set"] + 0.01
        fmu.step_until(lambda: fmu["applied.q_set"] == pytest.approx(flow))
        rig.inject("refuse", "q_set")
        fmu["q_set"] = 1.2
        fmu.step_until(lambda: fmu["status.safe"])
        wait_until(lambda: setpoints(rig) == pytest.approx(SAFE | {"q_set": flow}))
        with pytest.raises(FMICallException):
            fmu.fmu.terminate()
        assert "MAY NOT BE SAFE: the safe values of q_set are" in capfd.readouterr().out
        rig.clear_faults()
        wait_until(lambda: is_safe(rig))


@posix_only
def test_steps_go_on_while_the_server_is_frozen_and_so_does_the_run_after(rig, tmp_path):
    with heating(rig, tmp_path, {"server.timeout": 1}) as fmu:
        with frozen(rig):
            fmu["P"] = power = fmu["P"] + 50
            fmu.step()
            assert fmu["status.link"]  # the step came back before the request timed out
            fmu.step_until(lambda: not fmu["status.link"])
            assert not fmu["valid.T"]
        fmu.step_until(lambda: fmu["applied.P"] == power and fmu["valid.T"])
        assert not fmu["status.safe"]


@posix_only
def test_a_run_that_ends_while_the_server_is_frozen_leaves_it_safe_later(opcua, tmp_path):
    with heating(opcua, tmp_path, {"server.timeout": 0.5}) as fmu:
        with frozen(opcua), pytest.raises(FMICallException):
            fmu.fmu.terminate()
        wait_until(lambda: is_safe(opcua))


@pytest.mark.parametrize("protocol", ["opcua", "modbus"])
def test_a_killed_server_gets_the_safe_values_when_it_is_started_again(protocol, tmp_path):
    with serve(protocol) as first, heating(first, tmp_path, {"safety.safe_after": 0.5}) as fmu:
        first.process.kill()
        fmu.step_until(lambda: fmu["status.safe"])
        assert "the link is down" in fmu["status.message"]
        with serve(protocol, port=first.tag_map.server.port) as second:
            fmu.step_until(lambda: fmu["status.link"] and is_safe(second))
            fmu.fmu.terminate()


def test_a_link_that_stays_down_past_the_deadline_is_an_error(modbus, tmp_path, capfd):
    with heating(modbus, tmp_path, {"safety.reconnect_for": 1.5}) as fmu:
        modbus.inject("restart")
        with pytest.raises(FMICallException):
            fmu.step_until(lambda: False)
        assert "has been down for 1.5 s" in capfd.readouterr().out
        modbus.clear_faults()
        wait_until(lambda: is_safe(modbus))


def test_nan_is_refused_and_never_reaches_the_rig(modbus, tmp_path, capfd):
    with heating(modbus, tmp_path) as fmu:
        before = setpoints(modbus)
        for value in (math.nan, math.inf):
            with pytest.raises(FMICallException):
                fmu["P"] = value
        fmu.step()
        assert setpoints(modbus) == before
    assert "Refused to set P to nan" in capfd.readouterr().out


def test_a_second_run_cannot_arm_the_same_setpoints(modbus, tmp_path, capfd):
    (other := tmp_path / "other").mkdir()
    with (
        loaded(hardware_fmu(modbus, other, {"server.timeout": 0.3})) as second,
        heating(modbus, tmp_path),
    ):
        with pytest.raises(FMICallException):
            second.initialise(armed=True)
        second.fmu.terminate()
        assert not is_safe(modbus)
    assert "another run controls q_set" in capfd.readouterr().out


def test_a_rig_with_a_bad_sensor_is_not_started(modbus, tmp_path, capfd):
    modbus.inject("bad", "Tc")
    writes = modbus.state().writes
    with (
        loaded(hardware_fmu(modbus, tmp_path, {"server.timeout": 0.5})) as fmu,
        pytest.raises(FMICallException),
    ):
        fmu.initialise(armed=True)
    assert "Cannot start: Tc has bad quality" in capfd.readouterr().out
    assert modbus.state().writes == writes


def test_a_wrong_password_is_named_and_no_password_is_kept(opcua, tmp_path, monkeypatch, capfd):
    login = {"server.login": {"username": "operator", "password_env": "RIG_PASSWORD"}}
    tags = write_map(tmp_path / "login.toml", login, tomllib.loads(opcua.tag_map.to_toml()))
    monkeypatch.setenv("RIG_PASSWORD", "correct horse")
    with serve("opcua", tags) as rig:
        assert not any(tag.problem for tag in check_rig(tags_for(rig, tmp_path)))
        path = hardware_fmu(rig, tmp_path)
        with zipfile.ZipFile(path) as archive:
            assert not any(b"horse" in archive.read(name) for name in archive.namelist())
        monkeypatch.setenv("RIG_PASSWORD", "wrong horse")
        with loaded(path) as fmu, pytest.raises(FMICallException):
            fmu.initialise(armed=True)
        with pytest.raises(RunError, match="refused the login"):
            check_rig(path)
        assert setpoints(rig) == PRESENT
    output = "".join(capfd.readouterr())
    assert "refused the login" in output
    assert "horse" not in output
    monkeypatch.delenv("RIG_PASSWORD")
    with pytest.raises(InputError, match="is not set"):
        check_rig(path)
