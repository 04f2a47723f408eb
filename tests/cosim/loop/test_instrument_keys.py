"""The keys that describe instruments, formulas, and models without states."""

import numpy as np
import pytest

import cosim
from cosim._setup import set_up
from cosim._study import load_study
from tests.cosim.tanks import MODEL, PLANT, STUDY, write_project

NO_MODEL = STUDY.replace('source = "Model.mo"\nmodel = "Model"', 'settling_time = "4 min"')
FAULTY = PLANT.replace(
    "equation",
    '  output Real stuck(unit="degC") = 1;\n  output Real fed(unit="L/h") = 30*u;\nequation',
)
DOUBLED = MODEL.replace("equation", "  Real x = 2*y;\nequation")
SPY = """
from controllers import Modifiers
class Spy:
    def __init__(self, problem): self.y = problem.model.outputs[0]
    def step(self, sample, estimate):
        told = -1 if sample.readback is None else sample.readback[0]
        return Modifiers(diagnostics={"period": self.y.period, "delay": self.y.delay, "told": told})
"""


def run(study, **overrides):
    return cosim.run(study, set={"duration": "20 min"} | overrides, report=False)


def limited(**entry):
    return {"controller.constraints.c": entry}


def problem_of(study, overrides=None):
    design = set_up(load_study(study, overrides)).control.design
    return design.problem(np.ones(1), np.zeros(1), np.full(len(design.outputs), 7.0))


def test_the_controller_is_told_of_its_instruments_and_scored_on_the_truth(tmp_path):
    (tmp_path / "spy.py").write_text(SPY)
    reading = {"from": "plant.stuck", "period": "1 min", "delay": 90, "truth": "plant.y"}
    settings = {
        "controller.measurements.y": reading,
        "controller.inputs.u.readback": "plant.fed",
        "controller.estimator": "spy.py:Spy",
    }
    result = run(write_project(tmp_path, plant=FAULTY), **settings)
    last = result.signals.iloc[-1]
    assert (last["controller.diagnostic.period"], last["controller.diagnostic.delay"]) == (60, 90)
    half = last["controller.applied.u"] / 2
    assert last[["controller.diagnostic.told", "controller.readback.u"]].tolist() == pytest.approx(
        [half, half]
    )
    assert last["controller.measured.y"] == 1
    assert last["controller.profit"] == pytest.approx(
        3 * last["plant.y"] - (last["plant.u"] / 2) ** 2
    )
    assert result.summary["optimum"] == pytest.approx(3 * 16 - 4**2)


def test_a_formula_of_inputs_is_never_exceeded(tmp_path):
    settings = limited(expression="u^2 + load", max=1.44) | {"controller.method": "residual"}
    result = run(write_project(tmp_path), **settings)
    assert result.signals["plant.u"].max() == pytest.approx(1.2, abs=1e-6)
    assert result.summary["optimum"] == pytest.approx(6 * 1.2 - 1.44)


def test_a_formula_of_measurements_is_kept_although_the_model_is_wrong(tmp_path):
    result = run(write_project(tmp_path), **limited(expression="y + u", max=3.6))
    assert result.signals["plant.u"].iloc[-1] == pytest.approx(1.2, abs=0.01)
    assert result.summary["optimum"] == pytest.approx(6 * 1.2 - 1.44)


def test_a_formula_of_measurements_has_their_noise_and_timing(tmp_path):
    reading = {"controller.measurements.y": {"from": "plant.y", "noise": 0.1, "delay": 60}}
    problem = problem_of(write_project(tmp_path), limited(expression="3*y", max=9) | reading)
    formula = problem.model.outputs[1]
    assert (formula.measured, formula.noise, formula.delay) == (True, pytest.approx(0.3), 60)


def test_a_formula_of_other_variables_rests_on_the_model(tmp_path):
    problem = problem_of(write_project(tmp_path, model=DOUBLED), limited(expression="x + u", max=9))
    assert not problem.model.outputs[1].measured
    point = ([4], [1], [0], problem.start_parameters)
    assert problem.model.measure(*point).elements() == [4, 9]
    assert (problem.model.named.name_out(), problem.model.named(*point)) == (["x"], 8)


def test_equal_limits_are_a_setpoint_that_a_schedule_can_move(tmp_path):
    both = '"controller.constraints.y.min" = 5, "controller.constraints.y.max" = 5'
    extra = "[controller.constraints]\ny = { min = 2, max = 2 }\n"
    result = run(write_project(tmp_path, f'{extra}[[schedule]]\nat = "10 min"\nset = {{ {both} }}'))
    assert result.signals["plant.y"].iloc[[59, -1]].tolist() == pytest.approx([2, 5], abs=0.02)
    optima = [phase["optimum"] for phase in result.summary["phases"]]
    assert optima == pytest.approx([6 - 1, 15 - 2.5**2])


def test_a_model_without_states_needs_the_settling_time(tmp_path):
    study = write_project(tmp_path, model=DOUBLED.replace("60*der(y)", "0"))
    with pytest.raises(cosim.InputError, match="give settling_time"):
        cosim.check(study)
    last = run(study, **{"controller.settling_time": "4 min"}).signals.iloc[-1]
    assert last[["plant.u", "controller.estimate.y"]].tolist() == pytest.approx([1.5, 3], abs=0.05)


def test_without_a_model_the_first_readings_stand_in(tmp_path):
    study = write_project(tmp_path, study=NO_MODEL)
    problem = problem_of(study)
    assert (problem.nominal_outputs[0], problem.model.outputs[0].nominal) == (7, 7)
    assert problem_of(study, {"controller.constraints.y.max": 40}).output_scale[0] == 40
    assert problem.time_constant == pytest.approx(60)
    summary = run(study, duration=60).summary
    assert summary["optimum"] == pytest.approx(9)
    assert summary["units"]["controller.measured.y"] == "degC"


@pytest.mark.parametrize(
    ("study", "overrides", "message"),
    [
        (STUDY, limited(expression="uu", max=1), "constraints.c.expression.*'u'"),
        (STUDY, limited(max=1), "constraints.c.*give its `expression`"),
        (STUDY, limited(expression="u", min=2, max=1), "crossed"),
        (STUDY, {"controller.constraints.y": {"expression": "u", "max": 1}}, "name of its own"),
        (STUDY, {"controller.measurements.y.truth": "plant.yy"}, "y.truth.*'plant.y'"),
        (STUDY, {"controller.measurements.y.delay": -1}, "y.delay"),
        (STUDY, {"controller.inputs.u.readback": "plant.y"}, "u.readback.*L/min"),
        (NO_MODEL, {"controller.source": "Model.mo"}, "Give `model`"),
        (NO_MODEL, {"controller.inputs.u": {"to": "plant.u"}}, "inputs.u.*finite"),
        (NO_MODEL.replace('settling_time = "4 min"', ""), {}, "give `model`.*`settling_time`"),
    ],
)
def test_a_fault_in_these_keys_is_named(tmp_path, study, overrides, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.check(write_project(tmp_path, study=study), set=overrides)
