"""A run that lasts for good, beside an operator. Writes are judged by the server's own log."""

import errno
import json
import os
import re
import signal
import stat
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

import cosim
from cosim._report.live.view import LiveView
from cosim._results.checkpoint import read_checkpoint
from cosim._results.signals import Recorder, last_row
from fmus._hardware.tagmap import HEARTBEAT
from tests.cosim.rig.cooker import Writes, cooker, simulation, write_study
from tests.cosim.rig.rigs import PLANTLOOP, hardware_fmu, is_safe, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# Heats on. It hangs once at its fourth sample, and for good from its eighth.
HANGING = """
import time
from pathlib import Path
import numpy as np

class Hanging:
    def __init__(self, problem):
        self.count = 0

    def step(self, sample):
        self.count += 1
        mark = Path(__file__).with_name("has hung")
        with Path(__file__).with_name("counts").open("a") as file:
            print(self.count, file=file)
        if self.count >= 8 or (self.count == 4 and not mark.exists()):
            mark.touch()
            time.sleep(1000)
        return sample.inputs + [0.2, 0]

    def state(self):
        return {"count": np.array(self.count)}

    def restore(self, state):
        self.count = int(state["count"])
"""


@contextmanager
def service(folder, *more):
    command = [
        *PLANTLOOP,
        "run",
        folder / "study.toml",
        "--arm",
        "--resume",
        "--out",
        folder / "out",
    ]
    with (
        (folder / "console.txt").open("w") as console,
        subprocess.Popen([*command, *more], stderr=console) as process,
    ):
        try:
            await_rows(folder / "out", process)
            yield process
        finally:
            process.kill()


def await_rows(out, process, count=1):
    for _ in range(count):
        before = last_row(out).get("time")
        wait_until(lambda t=before: last_row(out).get("time") != t or process.poll(), seconds=200)
    assert process.poll() is None


def fetch(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def messages(out):
    return "\n".join(event["message"] for event in cosim.Result(out).events)


def test_a_service_beside_its_operator_through_a_kill(tmp_path):
    out = tmp_path / "out"
    write_study(tmp_path)
    taught = cosim.run(simulation(tmp_path), out=tmp_path / "taught", report=False, score=False)
    with cooker(tmp_path, noise={"T": 0.05}) as rig:
        writes = Writes(rig)
        with service(tmp_path, "--learn-from", taught.folder, "--metrics", "0") as first:
            wait_until(lambda: writes["P"] and writes["q"])
            cosim.control(out, "pause")
            await_rows(out, first, 2)
            writes.forget()
            rig.inject("operator", "q", value=1.9)
            await_rows(out, first, 3)
            wait_until(lambda: writes[HEARTBEAT])
            assert writes["P"] == writes["q"] == []

            cosim.control(out, "resume")
            wait_until(lambda: writes["q"])
            assert writes["q"][0] == pytest.approx(1.9, abs=0.2001)
            type_in(rig, out, 0.7)
            writes.forget()
            cosim.control(out, "set", values={"inputs.P.max": 1, "prices.price": 0.8})
            wait_until(lambda: rig.state().values["P"] <= 1)
            refuses_bad_commands(out)
            serves_metrics_and_a_page(tmp_path, rig)
            first.kill()
        wait_until(lambda: rig.state().values["P"] == 0)
        killed_at, last = time.time(), last_row(out)["time"]

        with service(tmp_path) as second:
            await_rows(out, second, 6)
            wait_until(lambda: rig.state().values["P"] > 0)
            second.terminate()
            assert second.wait() == 130
        assert writes["q"] == []
        assert max(writes["P"][writes["P"].index(0) :]) <= 1
        assert rig.state().values["P"] > 0  # held

    result = cosim.Result(out)
    assert read_checkpoint(out).time > last
    rows = result.signals
    after = rows[rows["time"] > last].iloc[0]
    assert after["unix_time"] > killed_at
    assert (after["rig.age"] - after["time"]) == pytest.approx(
        (rows["rig.age"] - rows["time"]).median(), abs=2400 * 1.1
    )
    assert set(rows["controller.measured.Tin"].dropna()) == {20}
    assert (result.summary["duration"], result.report.is_file()) == (None, True)
    assert all(datetime.fromisoformat(event["time_of_day"]).tzinfo for event in result.events)
    for text in ("Learned from 13 samples", "q was set to 0.7", "price to 0.8", "outage of"):
        assert text in messages(out)


def type_in(rig, out, value):
    """Again if need be: a write that is already on its way can cross it."""
    while last_row(out)["rig.mode.q"] != 2:
        rig.inject("operator", "q", value=value)
        time.sleep(0.1)


def refuses_bad_commands(out):
    assert stat.S_IMODE((out / "commands").stat().st_mode) == 0o700
    for key, value, message in [
        ("prices.prize", 1, "Did you mean 'controller.prices.price'"),
        ("prices.price", float("nan"), "needs a number"),
        ("prices.price", float("inf"), "needs a finite number"),
        ("inputs.P.max", 11, "outside the tag map's range"),
        ("inputs.P.min", 5, "crosses"),
        ("constraints.T.max", 140, "outside the tag map's trip limits"),
        ("rig.Tin", 5, "is no price"),
    ]:
        with pytest.raises(cosim.InputError, match=message):
            cosim.control(out, "set", values={key: value})
    assert len(cosim.Result(out).summary["live"]["changes"]) == 1


def serves_metrics_and_a_page(folder, rig):
    (url,) = re.findall(r"http://127\.0\.0\.1:\d+", (folder / "console.txt").read_text())
    wait_until(lambda: fetch(f"{url}/health") == (200, "ok\n"))
    families = text_string_to_metric_families(fetch(f"{url}/metrics")[1])
    samples = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    assert samples["plantloop_armed",] == 1
    assert samples["plantloop_loop_mode", "q", "rig"] == 2
    rig.inject("bad", "T")
    wait_until(lambda: fetch(f"{url}/health") == (503, "rig has no good reading of T\n"))
    rig.clear_faults()
    page = LiveView(folder / "out").html()
    assert all(text in page for text in ("set by the operator", "Trips above", "Time of day"))


def test_a_hung_controller_is_restarted_from_its_state_and_at_last_the_rig_goes_safe(tmp_path):
    (tmp_path / "hanging.py").write_text(HANGING)
    changes = {"controller.class": "hanging.py:Hanging", "live.controller_timeout": 2}
    with cooker(tmp_path, speed=1200) as rig:
        with pytest.raises(cosim.RunError, match="The controller"):
            cosim.run(write_study(tmp_path, changes), arm=True, out=tmp_path / "out", report=False)
        writes = Writes(rig)
        assert max(writes["P"]) > 3.1
        assert (writes["P"][-1], writes["q"][-1]) == (0, 2)  # although `on_stop` is "hold"
        writes.forget()
        time.sleep(0.5)
        assert writes[HEARTBEAT] == []
    # The trial's 1; then the checkpoint of the first sample spares replaying it.
    assert (tmp_path / "counts").read_text().split()[:8] == list("11234234")
    assert "gave no answer in 2 s. It is being restarted" in messages(tmp_path / "out")


def test_a_sensor_that_freezes_under_fresh_stamps_does_not_let_the_tank_overheat(tmp_path):
    patience = {"safety.safe_after": 3, "outputs.T.stale_after": 0.5, "server.timeout": 2}
    with cooker(tmp_path, patience, protocol="opcua") as rig:
        rig.inject("stuck", "T")
        study = write_study(tmp_path, {"controller.method": "none"})
        with pytest.raises(cosim.RunError, match=r"T is frozen \(it does not answer the moves"):
            cosim.run(study, arm=True, out=tmp_path / "out", report=False)
        writes = Writes(rig)
        # Where the tank would come to rest at the worst of those setpoints. Its limit is 60.
        assert 20 + 8 * max(writes["P"]) / (min(writes["q"], default=1) + 0.3) < 60
        assert writes["P"][-1] == 0


def watching(folder, rig, changes=None, duration="forever"):
    hardware_fmu(rig, folder, changes)
    study = f'format = 1\nduration = "{duration}"\nstep = 0.2\ncomponents.rig.fmu = "hardware.fmu"'
    (folder / "study.toml").write_text(study)
    return folder / "study.toml"


def at_rows(monkeypatch, action):
    """Call `action(count)` before each row is written."""
    append, counts = Recorder.append, iter(range(10**6))
    monkeypatch.setattr(
        Recorder, "append", lambda *row, **how: (action(next(counts)), append(*row, **how))
    )


def test_an_fmu_that_is_older_than_its_tag_map_is_not_armed(modbus, tmp_path):
    study, tags = watching(tmp_path, modbus), tmp_path / "tags.toml"
    tags.write_text(f"# A comment changes nothing.\n{tags.read_text()}")
    assert cosim.check(study) == []
    tags.write_text(tags.read_text().replace("max = 7000", "max = 3000"))
    before = modbus.state().writes
    assert "older than its tag map" in cosim.check(study)[0]
    with pytest.raises(cosim.RunError, match="older than its tag map"):
        cosim.check_rig(tmp_path / "hardware.fmu")
    with pytest.raises(cosim.InputError, match=r"Cannot arm: .* older than its tag map"):
        cosim.run(study, arm=True, out=tmp_path / "out")
    assert modbus.state().writes == before


def test_a_locked_summary_ends_nothing_and_a_full_disk_ends_safe(modbus, tmp_path, monkeypatch):
    replace, rows = Path.replace, []

    def held_open(draft, target):
        if Path(target).name == "summary.json" and 0 < len(rows) < 5:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def action(count):
        rows.append(count)
        if count == 6:
            monkeypatch.setattr(Recorder, "_write", full)
            monkeypatch.setattr("cosim._api.run.write_report", full)

    monkeypatch.setattr(Path, "replace", held_open)
    at_rows(monkeypatch, action)
    modbus.inject("operator", "P", value=1000)
    with pytest.raises(cosim.RunError, match=r"signals\.csv: No space left"):
        cosim.run(watching(tmp_path, modbus), arm=True, out=tmp_path / "out")
    assert is_safe(modbus)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["end_time"]) == ("failed", pytest.approx(1.0))


def test_a_shadow_run_outlasts_an_outage_and_records_a_passing_trip(modbus, tmp_path, monkeypatch):
    out, stage = tmp_path / "out", ["start"]

    def action(count):
        row = last_row(out)
        if stage == ["start"]:
            modbus.inject("restart", duration=1.5)
            stage[:] = ["going down"]
        elif stage == ["going down"] and row["rig.status.link"] == 0:
            stage[:] = ["down"]
        elif stage == ["down"] and row["rig.valid.T"] == 1:
            modbus.inject("value", "T", value=77)
            time.sleep(0.7)
            modbus.clear_faults()
            time.sleep(0.1)
            stage[:] = ["tripped"]
        elif stage == ["tripped"] and row["rig.status.tripped"] == 1:
            signal.raise_signal(signal.SIGINT)

    at_rows(monkeypatch, action)
    before = modbus.state().writes
    with pytest.raises(KeyboardInterrupt):
        cosim.run(watching(tmp_path, modbus, {"safety.reconnect_for": 0.3}), out=out, report=False)
    assert modbus.state().writes == before
    assert not cosim.Result(out).signals.query("`rig.T` == 77").empty
    assert "the link is down" in messages(out)
