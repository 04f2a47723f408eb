import contextlib
import csv
import json
import subprocess
import sys
import time

import psutil
import pytest

import cosim
from cosim._master import Component, System, Wiring
from tests.cosim.master.examples import python_fmu


def write_study(folder, fault):
    study = folder / "study.toml"
    study.write_text(
        f"format = 1\nduration = 5\nstep = 0.5\n[components.vendor]\nfmu = '{python_fmu('lag')}'\n"
        f"parameters = {{ fault = '{fault}', fault_time = 1 }}\nstart = {{ y = 2 }}\n"
    )
    return study


def test_a_crash_in_native_code_keeps_the_rows_so_far(tmp_path):
    with pytest.raises(cosim.RunError, match=r"'vendor' \(Lag.fmu\) failed at t = 1 s: .* crashed"):
        cosim.run(write_study(tmp_path, "crash"), out=tmp_path / "out", report=False)
    with (tmp_path / "out/signals.csv").open() as signals:
        assert [float(row["vendor.y"]) for row in csv.DictReader(signals)] == [2, 1, 0.5]
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "failed"


def test_a_long_step_of_a_foreign_fmu_is_taken_in_the_masters_steps():
    with System(Wiring({"vendor": Component(python_fmu("lag"))}, {}, {}, 0.5)) as system:
        system.step(2)
        system.step()
        assert (system.time, system.get("vendor.count")) == (2.5, 5)
        assert system.get("vendor.y") == 0.5**5


def test_a_hung_fmu_does_not_outlive_a_killed_master(tmp_path):
    script = "import cosim, sys; cosim.run(sys.argv[1], out='out', report=False)"
    master = subprocess.Popen(
        [sys.executable, "-c", script, write_study(tmp_path, "hang")], cwd=tmp_path
    )
    try:
        while not (tmp_path / "hanging").exists():
            assert master.poll() is None
            time.sleep(0.05)
        (worker,) = psutil.Process(master.pid).children()
    finally:
        master.kill()
        master.wait()
    deadline = time.monotonic() + 30
    with contextlib.suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)
