"""The release's study files, tag maps and result folders open whole."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import cosim
import fmus

FROZEN = Path(__file__).parent / "format-1"
BUNDLED = sorted(path.stem for path in FROZEN.glob("bundled/*.toml"))
RUNS = ["first", "open-loop", "closed-loop", "interrupted", "live", "compare/none", "compare/tma"]


def read_toml(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, (*path, key)).items()}


def read_signals(folder):
    return pd.read_csv(folder / "signals.csv", dtype=float)


def test_the_bundled_names_remain():
    assert set(BUNDLED) <= set(cosim.studies())


@pytest.mark.parametrize(
    "study",
    [*(f"bundled/{name}" for name in BUNDLED), "starter/study", "own/live", "results/live/study"],
)
def test_a_study_passes_its_check(study, frozen):
    assert isinstance(cosim.check(frozen / f"{study}.toml"), list)  # a fault raises


def test_a_study_with_every_key_runs_with_its_values(frozen, tmp_path):
    fmus.build(frozen / "own/Tank.mo", "Tank", out=frozen / "own/tank.fmu")
    new = cosim.run(frozen / "own/every-key.toml", out=frozen / "results/new", report=False)
    old = frozen / "results/closed-loop"
    assert new.summary["status"] == "completed"
    assert set(read_signals(old).filter(regex="^(tank|second)")) <= set(new.signals)
    was, now = (leaves(read_toml(folder / "study.toml")) for folder in (old, new.folder))
    for key, value in was.items():
        if not (isinstance(value, str) and "/" in value):  # a path
            assert now[key] == value, key


def test_a_users_controller_still_runs(frozen, tmp_path):
    result = cosim.run(frozen / "own/own-class.toml", out=tmp_path / "new", report=False)
    first = result.signals.iloc[0]
    assert first["controller.move.T"] == pytest.approx(0.99 * first["controller.applied.T"])


@pytest.mark.parametrize("name", ["opcua", "modbus"])
def test_a_tag_map_is_served_with_all_its_values(name, frozen, tmp_path):
    tags = frozen / f"own/{name}.tags.toml"
    with cosim.serve_rig(
        fmus.build(frozen / "own/Tank.mo", "Tank", out=tmp_path / "t.fmu"), tags
    ) as rig:
        rig.write_tags(tmp_path / "served.toml")
        found = {tag.name: tag.value for tag in cosim.check_rig(tmp_path / "served.toml")}
    assert (found["power"], found["ambient"], found["T"]) == pytest.approx((500, 20, 25), abs=0.1)
    old, new = read_toml(tags), read_toml(tmp_path / "served.toml")
    for section in ("inputs", "outputs", "disturbances"):
        assert leaves(old[section]).items() <= leaves(new[section]).items()


@pytest.mark.parametrize(
    ("source", "model", "tags"),
    [("own/Tank.mo", "Tank", f"own/{name}.tags.toml") for name in ("opcua", "modbus", "secure")],
)
def test_a_tag_map_builds_a_hardware_fmu(source, model, tags, frozen, tmp_path):
    for name in ("client.pem", "client-key.pem", "plc.der"):
        (frozen / "own" / name).touch()
    plant = fmus.build(frozen / source, model, out=tmp_path / "plant.fmu")
    hardware = cosim.build_rig(plant, frozen / tags, out=tmp_path / "hardware.fmu")
    assert {"armed", "applied.power", "valid.T"} <= {v.name for v in cosim.inspect(hardware)}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole(name, frozen):
    folder = frozen / "results" / name
    signals = read_signals(folder)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    del summary["format"]
    result = cosim.Result(folder)
    pd.testing.assert_frame_equal(result.signals[signals.columns], signals)
    assert leaves(summary).items() <= leaves(result.summary).items()
    assert summary["name"] in cosim.report(folder).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["first", "open-loop"])
def test_a_folders_study_still_describes_the_same_problem(name, frozen, tmp_path):
    old = cosim.Result(frozen / "results" / name)
    new = cosim.run(old.folder, out=tmp_path / "new", report=False)
    assert set(old.signals.columns) <= set(new.signals.columns)
    assert old.summary.keys() <= new.summary.keys()
    if name == "first":
        assert new.summary["optimum"] == pytest.approx(old.summary["optimum"], rel=1e-5)
    else:
        assert list(new.signals["tank.T"]) == pytest.approx(list(old.signals["tank.T"]), rel=1e-5)


def test_an_interrupted_run_resumes(frozen):
    folder = frozen / "results/interrupted"
    before = read_signals(folder)
    assert cosim.Result(folder).summary["status"] == "interrupted"
    result = cosim.run(folder, resume=True, report=False)
    assert result.summary["status"] == "completed"
    assert list(result.signals["time"]) == list(range(0, 3601, 120))
    kept = before.filter(regex=r"^plant\.")
    pd.testing.assert_frame_equal(result.signals[kept.columns][: len(kept)], kept, rtol=1e-4)


def test_a_run_resumes_with_the_default_method_that_started_it(frozen):
    folder = frozen / "results/interrupted"
    stored = folder / "study.toml"
    stored.write_text(stored.read_text().replace('method = "none"', 'method = "residual"'))
    was = {"duration": 3600, "step": 120}
    arguments = {"out": folder, "resume": True, "report": False, "score": False}
    with pytest.raises(cosim.InputError, match="method differs"):
        cosim.run("williams-otto", set=was | {"controller.method": "adaptive"}, **arguments)
    result = cosim.run("williams-otto", set=was, **arguments)
    assert (result.summary["status"], result.summary["method"]) == ("completed", "residual")


def test_a_comparison_is_reported_again(frozen):
    page = cosim.report(frozen / "results/compare").read_text(encoding="utf-8")
    assert "none/report.html" in page
    assert "tma/report.html" in page


def test_a_fit_feeds_a_study(frozen, tmp_path):
    fitted = frozen / "results/fit/parameters.toml"
    (loss,) = (value for key, value in leaves(read_toml(fitted)).items() if key[-1] == "loss")
    changes = {"components.tank.parameters_from": str(fitted), "components.tank.record": ["leak"]}
    result = cosim.run(
        frozen / "own/open-loop.toml", set=changes, out=tmp_path / "new", report=False
    )
    assert result.signals["tank.leak"][0] == pytest.approx(5 * loss)


def test_a_sweep_resumes_with_its_cases(frozen):
    folder = frozen / "results/sweep"
    old = pd.read_csv(folder / "results.csv")
    cosim.sweep(
        "williams-otto",
        set={"duration": 240, "controller.method": "none"},
        grid={"components.plant.start.T": [78, 86]},
        out=folder,
        workers=1,
        resume=True,
    )
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv")[old.columns], old)


@pytest.mark.parametrize(("name", "shown"), [("fit", "99.907 to 100.07"), ("sweep", "9723.17")])
def test_an_old_fit_or_sweep_gets_its_tables_and_never_loses_its_charts(frozen, name, shown):
    page = cosim.report(frozen / "results" / name)
    assert shown in page.read_text(encoding="utf-8")
    page.write_text("with charts")
    assert cosim.report(page.parent).read_text() == "with charts"
