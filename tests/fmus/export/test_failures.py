import math

import pytest
from fmpy.fmi1 import FMICallException

from tests.fmus.export.running import case, simulate


@pytest.mark.parametrize("fmi", [2, 3])
def test_assertions_report_their_text_at_the_time_of_the_violation(instantiate, fmi):
    model = instantiate("Faults", fmi).initialise(fill=0.1)
    model.step(12)
    model.step(3)
    with pytest.raises(FMICallException):
        model.step(3600)
    warning, error = model.messages
    assert warning.startswith("At t = 10 s: Warning: Half full")
    assert error.startswith('At t = 20 s: Assertion failed: Over 100 % full: "%s" ??/ é')
    assert "Cases.mo" in error


def test_an_assertion_stops_initialisation(instantiate):
    model = instantiate("Faults")
    with pytest.raises(FMICallException):
        model.initialise(level=3)
    assert "Assertion failed: Over 100" in model.messages[-1]


def test_an_assertion_stops_model_exchange(capsys):
    with pytest.raises(FMICallException):
        simulate(case("Faults"), 30, 1, "ModelExchange", fill=0.1)
    assert "Assertion failed: Over 100" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "inputs", "message"),
    [
        ("Faults", {"growth": 1}, "cannot follow runaway"),
        ("Faults", {"fade": 1}, "signal has no finite value"),
        ("Faults", {"target": -1}, "algebraic loop in root"),
        ("Orifice", {"feed": -1}, "equation for level has no finite value"),
    ],
)
def test_a_failed_step_names_the_variable(instantiate, name, inputs, message):
    model = instantiate(name).initialise()
    model.set(**inputs)
    with pytest.raises(FMICallException):
        model.step(5)
    assert message in model.messages[-1]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda tank: tank.set(feed=math.nan), "feed cannot be set to a value that is not finite"),
        (lambda tank: tank.set(surplus=1), "surplus is computed"),
        (lambda tank: tank.fmu.getReal([999]), "No real variable has the value reference 999"),
        (lambda tank: tank.fmu.getInteger([1]), "No integer variable"),
        (lambda tank: tank.fmu.getString([1]), "does not support fmi2GetString"),
        (lambda tank: tank.step(-1), "A step of -1 s is not possible"),
        (lambda tank: tank.fmu.doStep(50, 1), "cannot start at 50 s"),
        (lambda tank: tank.fmu.exitInitializationMode(), "only during initialisation"),
        (lambda tank: tank.slope("surplus", "outflow"), "outflow is computed"),
    ],
)
def test_a_wrong_call_is_refused_and_changes_nothing(instantiate, misuse, message):
    tank = instantiate("Tank").initialise()
    before = tank.get("time", "feed", "level", "surplus")
    with pytest.raises(FMICallException):
        misuse(tank)
    assert message in tank.messages[-1]
    assert tank.get("time", "feed", "level", "surplus") == before
