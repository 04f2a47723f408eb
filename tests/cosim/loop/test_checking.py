import math
from types import SimpleNamespace

import pytest

import cosim
from cosim._loop.pacing import Pacer
from cosim._loop.stop import StopRequest
from tests.cosim.tanks import MODEL, PLANT, write_project


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"components.plant.parameters.gian": 1}, "components.plant.*gian.*'gain'"),
        ({"components.plant.parameters.gain": "2,5"}, "gain.*decimal point"),
        ({"components.plant.start.yy": 1}, "components.plant.start.yy.*'y'"),
        ({"controller.parameters.gian": 1}, "controller.*gian.*'gain'"),
        ({"controller.inputs.u.to": "plant.uu"}, "controller.inputs.u.to.*'plant.u'"),
        ({"controller.inputs.u": {"to": "plant.u"}}, "controller.inputs.u.*finite"),
        ({"controller.measurements.y.from": "plnt.y"}, "measurements.y.from.*'plant.y'"),
        ({"controller.measurements.y.from": "plant.u"}, "measurements.y.from.*L/min"),
        ({"controller.measurements.Y.from": "plant.y"}, "measurements.Y.*'y'"),
        ({"controller.disturbances": {}}, "nothing sets the input 'load'"),
        ({"controller.maximize": "prise*y"}, "controller.maximize.*'price'"),
        ({"controller.prices.gain": 1}, "controller.prices.gain"),
        ({"controller.prediction_horizon": 2, "controller.control_horizon": 3}, "control_horizon"),
        ({"controller.estimator": "Plant.mo:Mine"}, "controller.estimator.*SyntaxError"),
        ({"connections": {"plant.u": "plant.y"}}, "plant.u"),
        ({"schedule": [{"at": 10, "set": {"plant.u": 1}}]}, "schedule.0.set.*cannot be scheduled"),
        ({"schedule": [{"at": 10, "set": {"plant.gian": 1}}]}, "schedule.0.set.*'plant.gain'"),
        ({"schedule": [{"at": 10, "set": {"controller.inputs.u.min": 9}}]}, "crosses"),
        ({"schedule": [{"at": 10, "set": {"plant.gain": math.inf}}]}, "schedule.0.set.*finite"),
        ({"schedule": [{"at": 10, "set": {"controller.constraints.y.max": 1}}]}, "first limit"),
        ({"controller.source": "old\new.mo"}, "controller.source(?s:.*)forward slashes"),
        ({"controller.class": "Mine"}, "controller.class.*file.py:Class"),
        ({"components.plnt.parameters.gain": 1}, "components.plnt.*'plant'"),
        ({"controller.inputs.U.max": 1}, "controller.inputs.U.*'u'"),
    ],
)
def test_a_fault_is_found_before_anything_is_written(tmp_path, overrides, message):
    study = write_project(tmp_path)
    for command in (cosim.check, cosim.run):
        with pytest.raises(cosim.InputError, match=f"tank.toml: .*{message}"):
            command(study, set=overrides)
    assert not (tmp_path / "results").exists()


def test_a_modelica_error_names_its_file_and_line(tmp_path):
    study = write_project(tmp_path, model=MODEL.replace("gain*u +", "gain*u + *"))
    with pytest.raises(cosim.InputError, match=r"Model\.mo:8"):
        cosim.check(study)


def test_a_model_that_depends_on_time_is_refused(tmp_path):
    study = write_project(tmp_path, model=MODEL.replace("+ load", "+ load + sin(time)"))
    with pytest.raises(cosim.InputError, match="depends on `time`"):
        cosim.check(study)


def test_warnings(tmp_path):
    assert cosim.check(write_project(tmp_path)) == []
    hidden = MODEL.replace("equation", "  Real unseen;\nequation\n  30*der(unseen) = u - unseen;")
    overrides = {"controller.prediction_horizon": 3, "components.plant.start.u": 9}
    text = " ".join(cosim.check(write_project(tmp_path, model=hidden), set=overrides))
    assert all(word in text for word in ("unseen", "horizon", "starts at 9"))


def test_a_change_after_the_end_and_a_failure_at_the_start_draw_warnings(tmp_path):
    study = write_project(tmp_path, '[[schedule]]\nat = "40 h"\nset = { "plant.load" = 1 }')
    (tmp_path / "stuck.py").write_text(
        "from controllers import Move\n"
        "class Stuck:\n"
        "    def __init__(self, problem): pass\n"
        "    def step(self, sample, *rest): return Move(sample.inputs, 'gave up')\n"
    )
    late, failing = cosim.check(study, set={"controller.optimiser": "stuck.py:Stuck"})
    assert "never happens" in late
    assert "would hold the inputs: gave up" in failing


def test_only_a_live_study_can_be_armed(tmp_path):
    with pytest.raises(cosim.InputError, match="no live rig"):
        cosim.run(write_project(tmp_path), arm=True)


def test_pacing_does_not_drift_although_every_sleep_and_step_overruns(monkeypatch):
    now = [100.0]

    def oversleep(seconds):
        now[0] += seconds + 0.002

    monkeypatch.setattr("cosim._loop.pacing.steady_clock", lambda: now[0])
    monkeypatch.setattr("cosim._loop.pacing.time", SimpleNamespace(sleep=oversleep))
    pacer, lags = Pacer(now=50, speed=10, step=1), []
    for step in range(1, 1001):
        now[0] += 0.5 if step == 500 else 0.03
        pacer.wait_for(50 + step, StopRequest(), lambda: None)
        lags.append(10 * pacer.lag(50 + step))
    assert now[0] == pytest.approx(200, abs=0.003)
    assert max(lags) == pytest.approx(4, abs=0.05)


def test_the_plants_declared_types_and_ranges_are_heeded(tmp_path):
    plant = PLANT.replace("start=1", "start=1, max=6").replace(
        "equation", "  input Integer pumps(start=1);\n  parameter Integer cells = 1;\nequation"
    )
    study = write_project(tmp_path, plant=plant)
    (warning,) = cosim.check(study, set={"components.plant.parameters.cells": 2.0})
    assert "from 0 to 8 at 'plant.u'" in warning
    with pytest.raises(cosim.InputError, match=r"cells.*whole number"):
        cosim.check(study, set={"components.plant.parameters.cells": 2.5})
    with pytest.raises(cosim.InputError, match="Choose a Real input"):
        cosim.check(study, set={"controller.inputs.u.to": "plant.pumps"})


def test_what_a_method_ignores_draws_a_warning(tmp_path):
    settings = {
        "controller.measurements.y.delay": 60,
        "controller.inputs.u.readback": "plant.u",
        "controller.tma.step_size": 0.123,
    }
    timing, table, readback = cosim.check(write_project(tmp_path), set=settings)
    assert "ignores the delay and period of y" in timing
    assert table.startswith("controller.tma: no part")
    assert readback.startswith("controller.inputs.u.readback: this method ignores")


@pytest.mark.parametrize(
    ("balance", "fault"),
    [("u + (u - 7)*y", "is unstable at u = 8"), ("u - 7*tanh(y)", "no steady state at u = 8")],
)
def test_trouble_at_the_edge_of_the_input_range_draws_a_warning(tmp_path, balance, fault):
    study = write_project(tmp_path, model=MODEL.replace("gain*u + load - y", balance))
    assert fault in " ".join(cosim.check(study))
