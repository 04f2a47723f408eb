import subprocess
import sys

import pytest

import cosim
from cosim._results.summary import PhaseSummary, Summary
from tests.cosim.tanks import MODEL, PLANT, write_project

SHORT = {"duration": 60}


def summary(study, **overrides):
    return cosim.run(study, set=SHORT | overrides, report=False).summary


def test_a_plant_far_slower_than_its_model_has_its_optimum(tmp_path):
    found = summary(write_project(tmp_path), **{"components.plant.parameters.tau": 1e6})
    assert found["optimum"] == pytest.approx(9, rel=1e-5)


def test_an_optimum_of_zero_has_no_gap(tmp_path):
    found = summary(write_project(tmp_path), **{"controller.minimize": "(y - 5)^2"})
    assert (found["optimum"], found["gap"]) == (0, None)


def test_an_infinite_objective_on_a_bound_is_no_optimum(tmp_path):
    found = summary(write_project(tmp_path), **{"controller.maximize": "1/u + y"})
    assert found["phases"][0]["optimal_inputs"]["u"] > 0


def test_a_level_has_no_optimum_although_its_flows_can_balance(tmp_path):
    plant = PLANT.replace("gain*u + load - y", "1e-6*(u - load)")
    inputs = {name: {"to": f"plant.{name}", "min": 0, "max": 8} for name in ("u", "load")}
    study = write_project(tmp_path, plant=plant, model=MODEL)
    found = summary(study, **{"controller.inputs": inputs, "controller.disturbances": {}})
    assert found["optimum"] is None


def test_a_trip_in_one_search_spoils_no_other(tmp_path):
    plant = PLANT.replace("gain*u", "(if tripped then 0 else gain*u)").replace(
        "equation", "  Boolean tripped;\nequation\n  when y > 9 then tripped = true; end when;"
    )
    assert summary(write_project(tmp_path, plant=plant))["optimum"] == pytest.approx(9, rel=1e-6)


def test_a_run_interrupted_while_it_is_scored_can_be_resumed(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("cosim._scoring.scorer.measure", interrupt)
        cosim.run(write_project(tmp_path), set=SHORT, out="out", report=False)
    result = cosim.run("out", resume=True, report=False)
    assert result.summary["gap"] is not None
    assert list(result.signals["time"]) == list(range(0, 61, 10))


def test_the_last_rows_inputs_settle_nothing(tmp_path):
    found = summary(
        write_project(tmp_path), **{"controller.start_time": 60, "controller.inputs.u.min": 3}
    )
    assert found["settling_time"] is None


@pytest.mark.parametrize("method", ["none", "exact"])
def test_an_unscored_run_is_the_same_run_without_a_search(method, tmp_path, monkeypatch):
    study, settings = write_project(tmp_path), {"duration": 600, "controller.method": method}
    scored = cosim.run(study, set=settings, report=False)
    monkeypatch.delattr("cosim._scoring.optimum_cache.Reference.optimum")
    unscored = cosim.run(study, set=settings, score=False)
    assert unscored.signals["plant.u"].tolist() == pytest.approx(scored.signals["plant.u"].tolist())
    assert [unscored.summary[key] for key in ("optimum", "gap", "settling_time")] == [None] * 3
    assert unscored.summary["final_profit"] == pytest.approx(scored.summary["final_profit"])
    assert unscored.summary["phases"][0]["limits"] == {"u": [0, 8]}


@pytest.mark.parametrize("command", [["run"], ["compare", "--methods=none"]])
def test_the_commands_take_no_score(command, tmp_path):
    arguments = [str(write_project(tmp_path)), "--set=duration=60", "--no-score", "--out=out"]
    subprocess.run([sys.executable, "-m", "cosim", *command, *arguments], check=True)
    (path,) = tmp_path.glob("out/**/summary.json")
    found = cosim.Result(path.parent).summary
    assert (found["status"], found["optimum"]) == ("completed", None)


def test_a_summary_has_the_keys_of_its_type(tmp_path):
    found = summary(write_project(tmp_path))
    assert list(found) == list(Summary.__annotations__)
    assert list(found["phases"][0]) == list(PhaseSummary.__annotations__)
