import numpy as np
import pandas as pd
import pytest

import cosim
from tests.cosim.tanks import MODEL, PLANT, STUDY, write_project

NOISY = {"controller.measurements.y.noise": 0.1}


def run(study, **overrides):
    return cosim.run(study, set=overrides, report=False)


def signals(result):
    return result.signals.drop(columns="controller.solve_time")


def test_the_measures_are_those_worked_out_by_hand(tmp_path):
    summary = run(write_project(tmp_path)).summary
    # The model's best input is 1.5, which earns 6.75; the plant's is 3, which earns 9.
    assert summary["status"] == "completed"
    assert summary["optimum"] == pytest.approx(9, rel=1e-6)
    assert summary["phases"][0]["optimal_inputs"]["u"] == pytest.approx(3, rel=1e-4)
    assert summary["gap"] == pytest.approx(0.25, abs=0.005)
    assert summary["settling_time"] is None


def test_minimising_scores_the_same_way(tmp_path):
    summary = run(write_project(tmp_path), **{"controller.minimize": "u^2 - price*y"}).summary
    assert summary["optimum"] == pytest.approx(-9, rel=1e-6)
    assert summary["gap"] == pytest.approx(0.25, abs=0.005)


def test_settling_and_violation_follow_their_definitions(tmp_path):
    (tmp_path / "steps.py").write_text(
        "class Steps:\n"
        "    def __init__(self, problem, last): self.last = last\n"
        "    def step(self, sample):\n"
        "        return [2.5 if sample.time < 300 else 1 if sample.time < 600 else self.last]\n"
    )
    extra = "[controller.constraints]\ny = { max = 5 }"
    own = {"controller.class": "steps.py:Steps", "controller.options.class.last": 2.55}
    summary = run(write_project(tmp_path, extra), **own).summary
    assert summary["optimum"] == pytest.approx(8.75, rel=1e-5)
    assert summary["settling_time"] == 600
    assert summary["violations"] == {"y": pytest.approx(0.02, rel=1e-4)}


def test_a_row_has_the_outputs_at_its_time_and_the_inputs_from_then_on(tmp_path):
    frame = run(write_project(tmp_path)).signals
    y, u = frame["plant.y"].to_numpy(), frame["plant.u"].to_numpy()
    decay = np.exp(-10 / 60)
    assert list(frame["time"]) == list(range(0, 2401, 10))
    assert y[1:] == pytest.approx(decay * y[:-1] + (1 - decay) * 2 * u[:-1], abs=1e-6)
    assert (np.flatnonzero(np.diff(u)) % 3 == 2).all()


def test_the_seed_decides_the_noise_and_true_values_stay_clean(tmp_path):
    study = write_project(tmp_path)
    first, again, other = (run(study, seed=seed, **NOISY) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(signals(first), signals(again), check_exact=True)
    assert not signals(first).equals(signals(other))
    sampled = first.signals[::3]
    assert (sampled["controller.measured.y"] - sampled["plant.y"]).std() == pytest.approx(0.1, 0.25)


@pytest.mark.parametrize("method", ["residual", "tma-no-time", "exact"])
def test_the_result_folders_study_repeats_the_run(tmp_path, method):
    first = run(write_project(tmp_path), **{"controller.method": method}, **NOISY)
    assert "prediction_horizon" in (first.folder / "study.toml").read_text()
    again = run(first.folder / "study.toml")
    pd.testing.assert_frame_equal(signals(first), signals(again), check_exact=True)


def test_editing_the_model_changes_the_next_run(tmp_path):
    study = write_project(tmp_path)
    assert run(study).summary["gap"] > 0.2
    (tmp_path / "Model.mo").write_text(MODEL.replace("gain*u", "2*gain*u"))
    assert run(study).summary["gap"] < 1e-3


def test_units_are_converted_between_plant_and_model(tmp_path):
    model = (
        MODEL.replace('"L/min"', '"L/s"')
        .replace('"degC", start=0', '"K", start=273.15')
        .replace("gain*u + load", "120*u + load + 273.15")
    )
    overrides = {
        "controller.maximize": "price*(y - 273.15) - (60*u)^2",
        "controller.inputs.u.max": 0.1,
    }
    result = run(write_project(tmp_path, model=model), **overrides)
    assert result.signals["plant.u"].iloc[-1] == pytest.approx(3, rel=1e-3)


def test_a_schedule_changes_plant_prices_and_limits(tmp_path):
    extra = """
    [controller.constraints]
    y = { max = 20 }
    [[schedule]]
    at = "10 min"
    set = { plant.gain = 1, plant.load = 2 }
    [[schedule]]
    at = "20 min"
    set = { "controller.prices.price" = 4 }
    [[schedule]]
    at = "30 min"
    set = { "controller.constraints.y.max" = 3, "controller.inputs.u.max" = 5 }
    """
    result = run(write_project(tmp_path, extra))
    optima = [phase["optimum"] for phase in result.summary["phases"]]
    assert optima == pytest.approx([9, 8.25, 12, 11], rel=1e-5)
    inputs = result.signals.set_index("time")["plant.u"]
    assert list(inputs[[1190, 1790, 2400]]) == pytest.approx([1.5, 2, 1], abs=0.03)


def test_a_table_feeds_an_input_and_splits_the_scoring(tmp_path):
    (tmp_path / "load.csv").write_text("t [min];load\n0;0\n20;1,5\n40;1,5\n")
    extra = '[tables.log]\nfile = "load.csv"\n[connections]\n"plant.load" = "log.load"'
    result = run(write_project(tmp_path, extra))
    assert [phase["optimum"] for phase in result.summary["phases"]] == pytest.approx([9, 13.5])
    assert list(result.signals.set_index("time")["plant.load"][[1190, 1200]]) == [0, 1.5]
    ramp = run(tmp_path / "tank.toml", **{"tables.log.interpolation": "linear"})
    course = ramp.summary["phases"][0]["course"]
    assert course["optimum"] == pytest.approx([9 + 4.5 * min(t / 1200, 1) for t in course["time"]])


def test_a_plant_that_never_rests_runs_without_an_optimum(tmp_path):
    plant = PLANT.replace("gain*u + load - y", "0.001*u").replace("y < 50", "y < 1e9")
    summary = run(write_project(tmp_path, plant=plant)).summary
    assert (summary["status"], summary["optimum"]) == ("completed", None)
    assert "does not come to rest" in summary["events"][0]["message"]


def test_a_failed_solve_holds_the_input_and_is_recorded(tmp_path):
    (tmp_path / "flaky.py").write_text(
        "from controllers import Move\n"
        "class Flaky:\n"
        "    def __init__(self, problem): pass\n"
        "    def step(self, sample, estimate, modifiers):\n"
        "        return Move(sample.inputs + 0.01, 'gave up' if sample.time == 60 else None)\n"
    )
    result = run(write_project(tmp_path), **{"controller.optimiser": "flaky.py:Flaky"})
    frame = result.signals.set_index("time")
    assert list(frame["plant.u"][[30, 60, 90]]) == pytest.approx([1.02, 1.02, 1.03])
    assert list(frame["controller.status"][[30, 60, 90]]) == [0, 4, 0]
    assert result.summary["solver_failures"] == 1
    assert "gave up" in result.summary["events"][0]["message"]


def test_a_failed_run_keeps_its_rows_and_gets_a_report(tmp_path):
    study = write_project(tmp_path, '[[schedule]]\nat = 600\nset = { "plant.load" = 100 }')
    with pytest.raises(cosim.RunError, match="the tank boils"):
        cosim.run(study, out="out")
    result = cosim.Result("out")
    assert result.summary["status"] == "failed"
    assert 600 < result.signals["time"].iloc[-1] == result.summary["end_time"] < 700
    assert result.report.exists()


def test_a_study_needs_no_controller(tmp_path):
    study = write_project(tmp_path, study=STUDY.partition("[controller]")[0])
    frame = run(study, **{"components.plant.start": {"y": 5, "u": 0}}).signals
    assert set(frame.columns) == {"time", "plant.u", "plant.load", "plant.y"}
    assert list(frame["plant.y"]) == pytest.approx(list(5 * np.exp(-frame["time"] / 60)), abs=1e-6)
