"""The whole loop over a rig, as a user runs it."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import cosim
from tests.cosim.rig.rigs import PLANTLOOP, hardware_fmu, is_safe, serve, wait_until

# An estimator that shows how many samples it has seen, and can be slow at one of them.
COUNTER = """
import time
from pathlib import Path
from controllers import Modifiers

class Counter:
    def __init__(self, problem, slow_at=None):
        self.count, self.slow_at = 0, slow_at

    def step(self, sample, estimate):
        self.count += 1
        if sample.time == self.slow_at:
            Path(__file__).with_name("slow").touch()
            time.sleep(1.2)
        return Modifiers(diagnostics={"count": self.count})
"""
STUDY = """
format = 1
extends = "van-de-vusse"
duration = "{duration}"
step = "5 s"
components.rig.fmu = "hardware.fmu"
controller.estimator = "counter.py:Counter"
controller.start_time = 0
"""


def write_study(rig, folder, duration, more=""):
    hardware_fmu(rig, folder)
    (folder / "counter.py").write_text(COUNTER)
    (folder / "study.toml").write_text(STUDY.format(duration=duration) + more)
    return folder / "study.toml"


def results(folder):
    return json.loads((folder / "summary.json").read_text()), pd.read_csv(folder / "signals.csv")


@contextmanager
def running(*arguments):
    with subprocess.Popen([*PLANTLOOP, "run", *arguments], start_new_session=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_bundled_live_study_follows_the_simulated_one(tmp_path):
    short = {"duration": "4 min", "controller.start_time": "1 min", "controller.method": "none"}
    simulated = cosim.run("van-de-vusse", set=short, out=tmp_path / "simulated", report=False)
    settings = [f"--set={key}={value}" for key, value in short.items()]
    with running("van-de-vusse-live", "--arm", "--out", tmp_path / "live", *settings) as process:
        assert process.wait() == 0
    summary, signals = results(tmp_path / "live")
    assert (summary["status"], summary["live"]["armed"]) == ("completed", True)
    assert summary["timings"]["loop"] > 240 / 60 - 0.1
    assert signals["rig.q"].iloc[0] == pytest.approx(0.75, abs=0.01)
    for column in ("rig.q", "chemistry.c_B"):
        final = simulated.signals[column].iloc[-1]
        assert signals[column].iloc[-1] == pytest.approx(final, rel=0.2)


def test_a_shadow_run_advises_through_a_bad_sensor_and_a_slow_solve(tmp_path):
    with serve("modbus", speed=60) as rig:
        study = write_study(rig, tmp_path, "3 min", "controller.options.estimator.slow_at = 30")
        with running(study, "--out", tmp_path / "out") as process:
            wait_until(lambda: (tmp_path / "slow").exists() or process.poll(), seconds=200)
            rig.inject("bad", "Tc")
            assert process.wait() == 0
        assert rig.state().writes == 0
    summary, signals = results(tmp_path / "out")
    assert summary["live"]["armed"] is False
    assert signals["controller.move.q"].max() > signals["rig.q_set"].max() == pytest.approx(0.9)

    last = signals.iloc[-1]
    assert np.isnan(last["controller.measured.Tc"])
    assert signals["rig.valid.T"][signals["rig.valid.Tc"] == 0].max() == 1
    assert any("Tc has bad quality" in event["message"] for event in summary["events"])

    missed = signals[signals["controller.status"] == 5]
    assert summary["missed_deadlines"] >= 1
    assert missed["chemistry.P"].nunique() > 1  # the exchange went on meanwhile


def test_a_trip_fails_the_run_and_says_why(tmp_path):
    fault = {"kind": "value", "tag": "T", "value": 75, "at": "1 min"}
    virtual = {
        "components.rig.virtual.faults": [fault],
        "components.rig.virtual.protocol": "modbus",
    }
    with pytest.raises(cosim.RunError, match="T is 75, above its trip limit"):
        cosim.run("van-de-vusse-live", set=virtual, out=tmp_path / "out", arm=True, report=False)
    summary, signals = results(tmp_path / "out")
    assert summary["status"] == "failed"
    assert signals["rig.status.tripped"].iloc[-1] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_run_survives_ctrl_c_and_a_kill_and_is_safe_after_each(tmp_path):
    out = tmp_path / "out"

    def rows():
        signals = out / "signals.csv"
        return signals.read_bytes().count(b"\n") if signals.exists() else 0

    def stop_after_a_sample(process, number):
        enough = rows() + 10
        wait_until(lambda: rows() >= enough or process.poll(), seconds=200)
        assert not is_safe(rig)
        os.killpg(process.pid, number)
        return process.wait()

    with serve("modbus", speed=40) as rig:
        study = write_study(rig, tmp_path, "4 min")
        with running(study, "--arm", "--out", out) as process:
            assert stop_after_a_sample(process, signal.SIGINT) == 130
        assert is_safe(rig)
        assert results(out)[0]["status"] == "interrupted"

        with running(out, "--resume", "--arm") as process:
            stop_after_a_sample(process, signal.SIGKILL)
        wait_until(lambda: is_safe(rig))

        cosim.run(out, resume=True, arm=True, report=False)
        assert is_safe(rig)
    summary, signals = results(out)
    assert summary["status"] == "completed"
    # Each outage is a gap of its true length, and takes nothing from the duration.
    assert len(signals) == 49
    assert (signals["time"].diff() > 5).sum() == 2
    lag = signals["unix_time"] - signals["time"] / 40
    assert lag.max() - lag.min() < 3  # a row may be 1 s late, and each resume counts from one
    # The estimator kept its memory: the count is the number of samples since the very start.
    counted = signals.dropna(subset="controller.diagnostic.count")
    assert counted["controller.diagnostic.count"].is_monotonic_increasing
    assert counted["controller.diagnostic.count"].iloc[-1] >= 6
