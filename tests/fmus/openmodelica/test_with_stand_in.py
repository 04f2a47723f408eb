"""The real OMPython, talking to a stand-in for omc."""

import shlex
import sys
from pathlib import Path

import pytest

import cosim
from fmus._build import build
from fmus._common.errors import InputError, RunError
from tests.cosim.master.examples import strict

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Install the stand-in, and return the file in which it records its calls."""
    omc = tmp_path / "openmodelica" / "bin" / "omc"
    omc.parent.mkdir(parents=True)
    command = shlex.join([sys.executable, str(Path(__file__).with_name("stand_in.py"))])
    omc.write_text(f"#!/bin/sh\nexec {command}\n")
    omc.chmod(0o755)
    monkeypatch.setenv("OPENMODELICAHOME", str(omc.parents[1]))
    monkeypatch.setenv("PLANTLOOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("STAND_IN_LOG", str(tmp_path / "calls.log"))
    return tmp_path / "calls.log"


def export(folder, description="", encoding="utf-8", **options):
    source = folder / 'my "models"' / "Pendulum.mo"
    source.parent.mkdir(exist_ok=True)
    source.write_text(f'model Pendulum "{description}" end Pendulum;', encoding=encoding)
    return build(source, "Pendulum", compiler="openmodelica", **options)


def test_the_export_turns_cvode_on_first_and_is_cached_by_content(log, tmp_path):
    fmu = export(tmp_path, "first")
    calls = log.read_text()
    assert "first" in fmu.read_text()
    assert calls.index('setCommandLineOptions("--fmiFlags=s:cvode")') < calls.index(
        'buildModelFMU(Pendulum, version="2.0", fmuType="me_cs"'
    )
    assert export(tmp_path, "first") == fmu
    assert log.read_text() == calls
    assert "second" in export(tmp_path, "second").read_text()


def test_libraries_and_modifiers_reach_omc(log, tmp_path):
    library = tmp_path / "Media" / "package.mo"
    library.parent.mkdir()
    library.write_text("package Media end Media;")
    export(tmp_path, libraries=[library.parent], modifiers={"rod.n": 3, "damped": True})
    calls = log.read_text()
    assert calls.index("Media/package.mo") < calls.index("Pendulum.mo")
    assert "extends Pendulum(rod.n = 3, damped = true);" in calls
    assert "buildModelFMU(Pendulum_modified," in calls


def test_a_file_in_a_package_brings_its_package(log, tmp_path):
    package = tmp_path / "Rig"
    package.mkdir()
    (package / "package.mo").write_text("package Rig end Rig;")
    (package / "Pump.mo").write_text("within Rig; model Pump end Pump;")
    build(package / "Pump.mo", "Rig.Pump", compiler="openmodelica")
    assert 'Rig/package.mo")' in log.read_text()


@pytest.mark.usefixtures("log")
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_omc_gets_utf8_however_the_file_was_saved(tmp_path, encoding):
    assert export(tmp_path, "°C", encoding).read_bytes().startswith('model Pendulum "°C'.encode())


@pytest.mark.usefixtures("log")
@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("unknown", InputError, r"Pendulum\.mo:7: Error: Variable unknown not found"),
        ("warned", InputError, r'Looking in C:\\Müller\nWarning: "cmake" was not found'),
        ("silent", InputError, "could not export Pendulum: it gave no reason"),
        ("broken", InputError, r"could not load .*\nPendulum.mo:1: Error: Missing token"),
        ("crash", RunError, "omc stopped with status 11"),
    ],
)
def test_a_failed_export_shows_why_and_is_not_cached(tmp_path, fault, error, message):
    with pytest.raises(error, match=message):
        export(tmp_path, fault)
    assert not list((tmp_path / "cache").rglob("*.fmu"))


@pytest.mark.usefixtures("log")
def test_an_error_that_omc_recovers_from_is_shown_and_the_export_goes_on(tmp_path, caplog):
    assert "offline" in export(tmp_path, "offline").read_text()
    assert "went on after: Error: Failed to download package index" in caplog.text


@pytest.mark.usefixtures("log")
def test_of_a_plain_folder_only_what_the_model_reaches_is_loaded(tmp_path):
    files = {
        "Rig.mo": 'model Rig "as Draft" Pump pump; end Rig; // see Draft',
        "parts.mo": "model Pump\n  Motor motor;\nend Pump;\nmodel Valve\nend Valve;",
        "Motor.mo": "model Motor end Motor;",
        "Draft.mo": "model Draft broken end Draft;",
        "Rig - Copy.mo": "model Rig broken end Rig;",
        "Binary.mo": "\0",
    }
    (tmp_path / "models").mkdir()
    for name, text in files.items():
        (tmp_path / "models" / name).write_text(text)
    loaded = build(tmp_path / "models", "Rig", compiler="openmodelica").read_text()
    assert loaded == files["Motor.mo"] + files["parts.mo"] + files["Rig.mo"]


@pytest.mark.usefixtures("log")
def test_a_study_runs_the_export_as_model_exchange(tmp_path, monkeypatch):
    monkeypatch.setenv("STAND_IN_FMU", str(strict()))
    (tmp_path / "M.mo").write_text("model M end M;")
    (tmp_path / "study.toml").write_text(
        'format = 1\nduration = 1\nstep = 1\n[components.c]\nsource = "M.mo"\nmodel = "M"\n'
        'compiler = "openmodelica"\nrecord = ["steps", "notices"]'
    )
    last = cosim.run(tmp_path / "study.toml", out=tmp_path / "out", report=False).signals.iloc[-1]
    assert last["c.steps"] == 0 < last["c.notices"]


@pytest.mark.usefixtures("log")
def test_the_export_serves_as_the_controllers_model(tmp_path, monkeypatch):
    monkeypatch.setenv("STAND_IN_FMU", str(strict()))
    (tmp_path / "M.mo").write_text("model M end M;")
    (tmp_path / "study.toml").write_text(
        f'format = 1\nduration = 9\nstep = 1\ncomponents.c.fmu = "{strict().as_posix()}"\n'
        '[controller]\nsource = "M.mo"\nmodel = "M"\ncompiler = "openmodelica"\nmethod = "none"\n'
        'parameters.k = 3\nsample_time = 1\nmaximize = "x - u^2/twice_k"\n'
        'inputs.u = { to = "c.u", min = 0, max = 20 }\nmeasurements.x.from = "c.x"'
    )
    result = cosim.run(tmp_path / "study.toml", out=tmp_path / "out", report=False, score=False)
    assert result.signals["c.u"].iloc[-1] == pytest.approx(3 * 6 / 2, rel=0.02)


def test_only_names_go_into_the_script(log, tmp_path):
    with pytest.raises(InputError, match="cannot be set"):
        export(tmp_path, modifiers={"n); end X; //": 1})
    with pytest.raises(InputError, match="not a Modelica name"):
        build(tmp_path, "Pendulum); quit(", compiler="openmodelica")
    assert not log.exists()


def test_a_missing_omc_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path))
    with pytest.raises(InputError, match="omc was not found"):
        export(tmp_path)
