import math

import fmpy
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fmus._build import build

guesses = st.sampled_from([0.0, 1e-9]) | st.floats(1e-3, 1e3)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(feed=st.floats(0.01, 100), a=guesses, b=guesses)
def test_the_physical_steady_state_is_found_from_any_guess(instantiate, feed, a, b):
    reactor = instantiate("Autocatalysis").initialise(feed=feed, a=a, b=b)
    total = feed + 0.001
    linear = 50 * total - 1
    expected = (linear + math.sqrt(linear**2 + 0.2)) / 100
    assert reactor.get("a", "b") == pytest.approx([total - expected, expected], rel=1e-8)


def test_a_steady_state_is_found_from_an_infinite_slope(instantiate):
    assert instantiate("RestingOrifice").initialise(feed=3).get("level") == pytest.approx([9])


def test_initial_equations_without_a_solution_name_their_unknowns(instantiate):
    orifice = instantiate("RestingOrifice")
    with pytest.raises(FMICallException):
        orifice.initialise(feed=-1)
    assert "initial equations in level" in orifice.messages[-1]


def test_outputs_follow_inputs_during_initialisation(instantiate):
    orifice = instantiate("RestingOrifice")
    orifice.enter_initialisation()
    for feed in (2, 3):
        orifice.set(feed=feed)
        assert orifice.get("level") == pytest.approx([feed**2])


def test_a_start_value_follows_its_parameter_unless_it_is_set(instantiate):
    assert instantiate("Orifice").initialise(first=2).get("level") == [2]
    assert instantiate("Orifice").initialise(level=0, first=2).get("level") == [0]


def test_a_state_can_be_set_after_initialisation(instantiate):
    orifice = instantiate("RestingOrifice").initialise(feed=0.5)
    orifice.set(level=4, feed=0)
    orifice.step(2)
    assert orifice.get("level") == pytest.approx([1])  # (2 - t/2)^2


def test_the_first_sample_sees_a_state_set_after_initialisation(instantiate):
    loop = instantiate("SampledControl").initialise()
    loop.set(x=0.25)
    assert loop.get("move") == [1.5]


def test_reset_forgets_everything(instantiate):
    tank = instantiate("Tank").initialise(area=5, level=2)
    tank.step(100)
    tank.fmu.reset()
    tank.time = 0
    assert tank.initialise().get("time", "area", "level", "volume") == [0, 2, 1, 6000]


@pytest.mark.parametrize("fmi", [2, 3])
def test_writing_the_declared_starts_back_leaves_a_start_that_follows_a_parameter(fmi, tmp_path):
    (tmp_path / "Pot.mo").write_text(
        "model Pot parameter Real T0 = 20; output Real x(start=T0, fixed=true);"
        "equation der(x) = -x; end Pot;"
    )
    fmu = str(build(tmp_path / "Pot.mo", "Pot", fmi=fmi))
    assert validate_fmu(fmu) == []
    variables = fmpy.read_model_description(fmu).modelVariables
    starts = {each.name: each.start for each in variables if each.start is not None}
    result = fmpy.simulate_fmu(fmu, stop_time=1, start_values=starts | {"T0": 80})
    assert result["x"][0] == 80
