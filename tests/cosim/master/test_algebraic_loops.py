import math

import pytest

from cosim._master import Component, System, Wiring
from fmus._common.errors import RunError
from tests.cosim.master.examples import own, python_fmu, simulate

RING = {"a.u": "b.y", "b.u": "a.y"}


def static(**parameters):
    return Component(own("Static"), parameters=parameters)


@pytest.mark.parametrize("scheme", ["gauss-seidel", "jacobi"])
def test_a_loop_with_a_gain_above_one_is_solved_whenever_a_value_changes(scheme):
    wiring = Wiring({"a": static(gain=-3, bias=8), "b": static()}, RING, {}, 1.0, scheme)
    assert wiring.warnings == []
    with System(wiring) as system:
        assert system.row() == pytest.approx([2] * 4, rel=1e-9)
        system.step()
        system.set("a.bias", 4e-6)
        assert system.row() == pytest.approx([1e-6] * 4, rel=1e-6)


def test_a_nonlinear_loop_through_one_fmu_is_solved():
    wiring = Wiring({"a": static(gain=0, curvature=-1, bias=1)}, {"a.u": "a.y"}, {}, 1.0)
    root = simulate(wiring, 1)["a.y"][-1]
    assert abs(2 * root + 1) == pytest.approx(math.sqrt(5), rel=1e-9)


def test_a_loop_without_a_solution_stops_the_run():
    with System(Wiring({"a": static(gain=0.5, bias=1), "b": static()}, RING, {}, 1.0)) as system:
        system.step()
        system.set("a.curvature", 1)
        with pytest.raises(RunError, match=r"algebraic loop through a.u, b.u of 'a' .* t = 1 s"):
            system.row()


def test_feedback_through_a_state_is_no_algebraic_loop():
    components = {"a": static(), "b": Component(own("Lag"))}
    wiring = Wiring(components, {"a.u": "b.x", "b.u": "a.y"}, {}, 1.0)
    assert not any(stage.is_loop for stage in wiring.stages)
    assert wiring.order == ["b", "a"]


def late_loop(saves_state, **options):
    late = python_fmu("late_gain", saves_state=saves_state)
    components = {"a": Component(late, parameters={"gain": -3, "bias": 8}), "b": static()}
    return Wiring(components, RING, {}, 1.0, **options)


def test_a_loop_is_solved_by_repeating_the_step_where_outputs_change_only_then():
    wiring = late_loop(saves_state=True)
    assert wiring.warnings == []
    assert simulate(wiring, 2)["a.y"][1:] == pytest.approx([2, 2], rel=1e-9)


def test_a_loop_lags_where_the_study_repeats_no_steps():
    wiring = late_loop(saves_state=True, repeat_steps=False)
    assert wiring.warnings == []
    assert simulate(wiring, 2)["a.y"] == [0, 8, -16]


def test_a_loop_that_cannot_be_iterated_lags_with_a_warning():
    wiring = late_loop(saves_state=False)
    (warning,) = wiring.warnings
    assert "a.u, b.u may form an algebraic loop, and 'a' (LateGain.fmu) cannot repeat" in warning
    assert simulate(wiring, 2)["a.y"] == [0, 8, -16]
