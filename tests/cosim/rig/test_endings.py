"""However a master ends, and even if it never does, the rig gets its safe values."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from fmpy.fmi1 import FMICallException

from tests.cosim.rig.rigs import hardware_fmu, heating, is_safe, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@contextmanager
def master(rig, folder, manner="step", master_timeout=100):
    fmu = hardware_fmu(rig, folder, {"safety.master_timeout": master_timeout})
    with subprocess.Popen(
        [sys.executable, "-m", "tests.cosim.rig.heater", fmu, manner],
        cwd=Path(__file__).parents[3],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            assert process.stdout.readline() == b"heating\n"
            yield process
        finally:
            process.kill()


def guardian_of(pid, folder):
    """Return the FMU's Python process, among the children of its importer."""
    (child,) = (
        each for each in psutil.Process(pid).children() if str(folder) in "".join(command_of(each))
    )
    return child


def command_of(process):
    try:
        command = process.cmdline()
    except psutil.Error:
        return []
    return command if "fmus._hardware" in command else []


@pytest.mark.parametrize(("protocol", "name"), [("opcua", "SIGKILL"), ("modbus", "SIGINT")])
def test_a_signal_to_the_masters_whole_group(protocol, name, tmp_path, request):
    rig = request.getfixturevalue(protocol)
    with master(rig, tmp_path) as process:
        guardian = guardian_of(process.pid, tmp_path)
        assert not is_safe(rig)
        os.killpg(process.pid, getattr(signal, name))
        wait_until(lambda: is_safe(rig))
        wait_until(lambda: not command_of(guardian))


def test_a_killed_master_whose_forked_child_holds_the_pipe_open(modbus, tmp_path):
    with master(modbus, tmp_path, "fork") as process:
        assert not is_safe(modbus)
        process.kill()
        wait_until(lambda: is_safe(modbus))


def test_an_exception_in_the_master(modbus, tmp_path):
    with master(modbus, tmp_path, "raise") as process:
        assert process.wait() == 1
        wait_until(lambda: is_safe(modbus))


def test_a_hung_master(modbus, tmp_path):
    with master(modbus, tmp_path, master_timeout=1) as process:
        assert not is_safe(modbus)
        os.killpg(process.pid, signal.SIGSTOP)
        wait_until(lambda: is_safe(modbus))


@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_the_fmus_own_process_being_ended(modbus, tmp_path, name, capfd):
    with heating(modbus, tmp_path) as fmu:
        guardian = guardian_of(os.getpid(), tmp_path)
        guardian.send_signal(getattr(signal, name))
        wait_until(lambda: not command_of(guardian))
        assert is_safe(modbus) == (name == "SIGTERM")
        with pytest.raises(FMICallException):
            fmu.step()
        assert is_safe(modbus)
    assert "The safe values have been written" in capfd.readouterr().out
