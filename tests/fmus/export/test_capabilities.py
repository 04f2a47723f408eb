"""Saved states, directional derivatives and tunable parameters."""

import pytest
from fmpy.fmi1 import FMICallException


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_saved_state_repeats_the_run_exactly_in_any_instance(instantiate, fmi):
    def carry_on(ball):
        ball.time = 0.5
        ball.step(1.5)
        return ball.get("height", "speed")

    ball = instantiate("Ball", fmi).initialise()
    ball.step(0.5)
    saved = ball.fmu.getFMUState()
    expected = carry_on(ball)

    ball.fmu.setFMUState(saved)
    assert carry_on(ball) == expected

    other = instantiate("Ball", fmi)
    carried = other.fmu.deserializeFMUState(ball.fmu.serializeFMUState(saved))
    other.fmu.setFMUState(carried)
    assert carry_on(other) == expected
    ball.fmu.freeFMUState(saved)
    other.fmu.freeFMUState(carried)


def test_another_models_state_is_refused(instantiate):
    ball, tank = instantiate("Ball").initialise(), instantiate("Tank").initialise()
    saved = ball.fmu.getFMUState()
    with pytest.raises(FMICallException):
        tank.fmu.deserializeFMUState(ball.fmu.serializeFMUState(saved))
    ball.fmu.freeFMUState(saved)
    assert "not a state that this FMU saved" in tank.messages[-1]


@pytest.mark.parametrize("fmi", [2, 3])
def test_directional_derivatives_pass_through_an_algebraic_loop(instantiate, fmi):
    tank = instantiate("Tank", fmi).initialise()
    tank.step(100)
    outflow, surplus = tank.get("outflow", "surplus")
    outflow_by_level = 1 / (50 + 3e6 * outflow**2)
    assert tank.slope("outflow", "level") == pytest.approx(outflow_by_level, rel=1e-12)
    assert tank.slope("der(level)", "level") == pytest.approx(-outflow_by_level / 2, rel=1e-12)
    assert tank.slope("der(level)", "area") == pytest.approx(-surplus / 4, rel=1e-12)
    assert tank.slope("surplus", "feed") == 1
    assert tank.slope("level", "feed") == 0


def test_directional_derivatives_pass_through_the_initial_equations(instantiate):
    orifice = instantiate("RestingOrifice")
    orifice.enter_initialisation(feed=3)
    assert orifice.slope("level", "feed") == pytest.approx(6)
    assert orifice.slope("der(level)", "feed") == pytest.approx(0, abs=1e-12)


def test_a_parameter_can_be_tuned_between_steps(instantiate):
    tank = instantiate("Tank").initialise()
    tank.step(10)
    (rate,) = tank.get("der(level)")
    tank.set(area=4)
    assert tank.get("volume", "der(level)") == pytest.approx([12000, rate / 2])
