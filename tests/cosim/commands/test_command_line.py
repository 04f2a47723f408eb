import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import controllers
import cosim
import fmus
from tests.cosim.tanks import write_project

COMMAND = [sys.executable, "-m", "cosim"]
WAITS_FOR_A_FILE = """
import pathlib, time

class Waits:
    def __init__(self, problem):
        self.samples = 0

    def step(self, sample):
        self.samples += 1
        if sample.time == 600:
            pathlib.Path("reached").touch()
            while not pathlib.Path("go").exists():
                time.sleep(0.02)
        return [self.samples / 20]
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_project(tmp_path)


def plantloop(*arguments):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, check=False)


def test_a_run_ends_with_its_table_and_the_reports_path(tmp_path):
    done = plantloop("run", "tank.toml", "--set", "duration=10 min", "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "Gap" in done.stdout
    assert done.stdout.splitlines()[-1] == f"Report: {tmp_path / 'out' / 'report.html'}"


def test_bad_input_exits_with_2_and_a_failed_run_with_1():
    refused = plantloop("run", "tank.toml", "--set", "controller.method=[bold]")
    failed = plantloop("run", "tank.toml", "--set", "components.plant.start.load=100")
    assert (refused.returncode, failed.returncode) == (2, 1)
    assert "'[bold]'" in refused.stderr
    assert "Traceback" not in refused.stderr + failed.stderr


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "compare" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "casadi", "pydantic", "fmpy"))


def test_results_are_never_overwritten_silently(tmp_path):
    options = {"set": {"duration": 60}, "report": False}
    first, second = (cosim.run("tank.toml", **options) for _ in range(2))
    assert (first.folder.name, second.folder.name) == ("tank", "tank-2")
    (first.folder / "notes.txt").write_text("mine")
    with pytest.raises(cosim.InputError, match="--overwrite"):
        cosim.run("tank.toml", out=first.folder, **options)
    again = cosim.run("tank.toml", out=first.folder, overwrite=True, **options)
    assert len(again.signals) == 7
    assert (first.folder / "notes.txt").read_text() == "mine"
    (tmp_path / "tank.toml").rename("study.toml")
    with pytest.raises(cosim.InputError, match="would replace"):
        cosim.run("study.toml", out=".", overwrite=True)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", "interrupted"), ("SIGKILL", "running")])
def test_a_stopped_run_keeps_its_rows_and_resumes(tmp_path, name, status):
    (tmp_path / "waits.py").write_text(WAITS_FOR_A_FILE)
    arguments = ["run", "tank.toml", "--set", "controller.class=waits.py:Waits", "--out", "out"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE) as process:
        while not (tmp_path / "reached").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        process.send_signal(getattr(signal, name))
        (tmp_path / "go").touch()
        assert b"Traceback" not in process.stderr.read()
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == status
    assert pd.read_csv("out/signals.csv")["time"].iloc[-1] in (590, 600)
    assert cosim.report("out").exists()

    with pytest.raises(cosim.InputError, match="seed differs"):
        cosim.run("out", resume=True, set={"seed": 5})
    resumed = cosim.run("out", resume=True)
    whole = cosim.run("out/study.toml", report=False)
    assert resumed.signals["plant.y"].equals(whole.signals["plant.y"])
    assert resumed.summary["gap"] == whole.summary["gap"]


def test_a_new_project_reaches_its_optimum():
    assert cosim.run(cosim.new("mine"), report=False).summary["gap"] < 0.01
    with pytest.raises(cosim.InputError, match="already holds files"):
        cosim.new("mine")


def test_a_copied_study_uses_its_own_copy_of_the_models(tmp_path):
    study = cosim.new("mine", like="van-de-vusse-live")
    assert (tmp_path / "mine/tags/van-de-vusse.toml").exists()
    (tmp_path / "mine/Plants/VanDeVusse/Simplified.mo").write_text("model Simplified oops")
    with pytest.raises(cosim.InputError, match=r"Simplified\.mo"):
        cosim.check(study)


def test_inspect_shows_the_same_of_a_model_and_of_its_fmu():
    done = plantloop("build", "Plant.mo", "Plant")
    assert done.returncode == 0, done.stderr
    for source in ("Plant.mo", "Plant.fmu"):
        found = {(item.name, item.kind, item.unit) for item in cosim.inspect(source)}
        assert found >= {
            ("u", "input", "L/min"),
            ("y", "output", "degC"),
            ("tau", "parameter", "s"),
        }


@pytest.mark.parametrize("package", [cosim, controllers, fmus])
def test_every_public_name_exists_and_is_documented(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
