import json
import math
import os
import signal
import subprocess
import sys
import time
import zipfile

import pytest

import cosim
from cosim._sweep.sweep import sweep
from fmus._build import build
from fmus._common.errors import InputError
from tests.cosim.report.browser import HOSTILE, texts, visit

GAIN = "components.plant.parameters.gain"
OPTIONS = "controller.options.class"
MOOD = f"{OPTIONS}.mood"


def test_a_grid_gives_the_analytic_values_and_names_each_failure(project):
    grid = {"duration": [10, 12.5, 20], GAIN: [-2, 50]}
    result = sweep(project / "plant.toml", grid=grid, out=project / "out", workers=1)
    table = result.table
    statuses = ["completed", "failed", "refused", "refused", "completed", "failed"]
    assert table["status"].tolist() == statuses
    expected = [-2 * (1 - math.exp(-1)), -2 * (1 - math.exp(-2))]
    assert table["final.plant.x"].dropna().tolist() == pytest.approx(expected, rel=1e-6)
    assert "the gain is too high" in table["message"][1]
    assert "not a whole number of steps" in table["message"][2]
    assert result.statistics[1][0][:3] == ["Final plant.x (m)", "2", f"{sum(expected) / 2:.4g}"]


def test_workers_change_nothing_and_the_report_is_sound(project, browser):
    plan = {
        "grid": {MOOD: ["=1+1", HOSTILE]},
        "sample": {GAIN: "uniform(0.5, 1.5)"},
        "samples": 4,
    }
    one, two = (
        sweep(project / "loop.toml", **plan, out=project / str(count), workers=count)
        for count in (1, 2)
    )
    assert (one.folder / "results.csv").read_bytes() == (two.folder / "results.csv").read_bytes()
    assert one.table["gap"].nunique() == 4
    assert one.table["optimum"].tolist() == pytest.approx(10 + one.table[GAIN] ** 2)
    assert one.table[MOOD][0] == "'=1+1"
    with visit(browser, one.report.as_uri()) as page:
        assert f"options.class.mood = {HOSTILE}" in texts(page, ".ytick")
        assert "plant.gain (m)" in texts(page, ".xtitle")
        assert page.locator(".errorbar path").count() >= 2


def test_the_report_is_rebuilt_from_the_folder_alone_also_after_a_kill(project):
    plan = {"grid": {"duration": [10, 20]}, "sample": {GAIN: "uniform(0.5, 1.5)"}, "samples": 2}
    result = sweep(project / "plant.toml", **plan, out=project / "out", workers=1)
    page = result.report.read_bytes()
    for path in (result.report, project / "plant.toml"):
        path.unlink()
    assert cosim.report(result.folder).read_bytes() == page

    journal = result.folder / "cases.jsonl"
    journal.write_bytes(torn := journal.read_bytes()[:-10])
    (result.folder / "results.csv").unlink()
    assert b"1 cases have not run" in cosim.report(result.folder).read_bytes()
    assert result.table["case"].tolist() == [0, 1, 2]
    assert journal.read_bytes() == torn

    outline = result.folder / "sweep.json"
    outline.write_text(outline.read_text().replace('"seed": 0', '"seed": 1'))
    with pytest.raises(InputError, match="draws other samples"):
        cosim.report(result.folder)


def test_a_crash_or_a_hang_costs_one_case_which_a_resumed_sweep_tries_again(project):
    log, pardon = project / "log", project / "pardon"
    arguments = {
        "grid": {MOOD: "crash,hang,calm"},
        "set": {OPTIONS: {"log": log, "pardon": pardon}},
        "out": project / "out",
        "workers": 1,
    }
    cosim.check(project / "loop.toml")  # compiles, which must not count against the timeout
    table = sweep(project / "loop.toml", **arguments, timeout=8).table
    assert table["status"].tolist() == ["crashed", "timed out", "completed"]
    assert table["message"][0].startswith("The run's process ended")

    with pytest.raises(InputError, match="--resume"):
        sweep(project / "loop.toml", **arguments)
    pardon.touch()
    log.unlink()
    assert sweep(project / "loop.toml", **arguments, resume=True).counts == {"completed": 3}
    assert "calm" not in log.read_text()

    (project / "beside.py").write_text("FEEDBACK = 0.3")
    with pytest.raises(InputError, match="no sweep of this study, with these files"):
        sweep(project / "loop.toml", **arguments, resume=True)


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_an_interrupted_sweep_keeps_its_table_and_resumes(project):
    command = [sys.executable, "-c", "from cosim._cli import main; main()", "sweep", "loop.toml"]
    command += ["--grid", f"{MOOD}=calm,hang,quiet", "--workers", "1"]
    command += ["--set", f"{OPTIONS}.log=log", "--set", f"{OPTIONS}.pardon=pardon"]
    folder = project / "results" / "loop-sweep"
    journal = folder / "cases.jsonl"
    with subprocess.Popen(command, cwd=project, stderr=subprocess.PIPE, text=True) as process:
        while not (journal.exists() and journal.read_text().count("\n") == 2):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.1)
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert "--resume" in process.communicate()[1]
    assert len((folder / "results.csv").read_text().splitlines()) == 2

    with journal.open("a") as file:
        file.write('{"case": 2, "sta')  # as a kill would leave it
    (project / "pardon").touch()
    (project / "log").unlink()
    output = subprocess.check_output([*command, "--resume"], cwd=project, text=True)
    assert "3 completed" in output
    assert [json.loads(line)["case"] for line in journal.read_text().splitlines()[1:]] == [0, 1, 2]
    assert "calm" not in (project / "log").read_text()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"duratoin": "10,20"}, "Did you mean 'duration'"),
        ({"components.plant.parameters.gian": "1,2"}, "Did you mean 'gain'"),
        ({"controller.method": "none,tmaa"}, "Did you mean 'tma'"),
        ({"controller.inputs.u.min": "0,1,3"}, "min"),
        ({"components.plant.virtual.speed": "10,20"}, "virtual rig"),
    ],
)
def test_a_bad_key_or_value_is_found_before_any_case_runs(project, grid, message):
    with pytest.raises(InputError, match=message):
        sweep(project / "loop.toml", grid=grid, out=project / "out")
    assert not (project / "out").exists()


def test_a_hardware_fmu_is_refused_wherever_it_stands_in_the_grid(project):
    plant, hardware = build(project / "Lag.mo", "Lag"), project / "rig.fmu"
    with zipfile.ZipFile(plant) as source, zipfile.ZipFile(hardware, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, content.replace(b'Tool="plantloop', b'Tool="plantloop hardware'))
    grid = {"components.plant.fmu": [plant, hardware]}
    with pytest.raises(InputError, match="cannot use a hardware FMU"):
        sweep(project / "plant.toml", grid=grid, out=project / "out")
