import math

import numpy as np
import pytest

from cosim._master import Component, System, Wiring
from cosim._study.paths import BUNDLED_PACKAGE
from fmus._build import build
from tests.cosim.master.examples import Ramp, alone, own, python_fmu, simulate


def lag(a=-1.0, b=1.0, x=1.0, **settings):
    return Component(own("Lag"), parameters={"a": a, "b": b}, start={"x": x}, **settings)


def integrator(**settings):
    return lag(a=0.0, x=0.0, **settings)


def oscillator(step, scheme):
    """Position and speed as two FMUs; the solution is cos(t) and -sin(t)."""
    components = {"position": lag(a=0.0), "speed": lag(a=0.0, b=-1.0, x=0.0)}
    connections = {"position.u": "speed.x", "speed.u": "position.x"}
    return Wiring(components, connections, {}, step, scheme)


@pytest.mark.parametrize("scheme", ["gauss-seidel", "jacobi"])
def test_the_coupling_error_is_of_first_order(scheme):
    errors = []
    for steps in (100, 200, 400):
        signals = simulate(oscillator(2 / steps, scheme), steps)
        position, speed = signals["position.x"][-1], signals["speed.x"][-1]
        errors.append(math.hypot(position - math.cos(2), speed + math.sin(2)))
    assert -np.diff(np.log2(errors)) == pytest.approx([1, 1], abs=0.02)


@pytest.mark.parametrize(("scheme", "speed"), [("gauss-seidel", -0.875), ("jacobi", -1.0)])
def test_the_schemes_are_symplectic_and_explicit_euler_on_an_oscillator(scheme, speed):
    signals = simulate(oscillator(0.5, scheme), 2)
    assert signals["position.x"] == pytest.approx([1, 1, 0.75])
    assert signals["speed.x"] == pytest.approx([0, -0.5, speed])


def test_gauss_seidel_steps_in_dependency_order_whatever_the_studys_order():
    components = {"last": integrator(), "middle": integrator(), "first": integrator()}
    connections = {"last.u": "middle.x", "middle.u": "first.x"}
    with System(Wiring(components, connections, {}, 1.0)) as system:
        system.set("first.u", 1.0)
        system.step()
        assert system.get("last.x") == pytest.approx(1)


def test_a_set_value_passes_through_static_components_at_once():
    double = Component(own("Static"), parameters={"gain": 2.0})
    wiring = Wiring(dict.fromkeys("cba", double), {"c.u": "b.y", "b.u": "a.y"}, {}, 1.0, "jacobi")
    with System(wiring) as system:
        read = system.reader(["c.y", "a.u", "b.y"])
        system.set("a.u", 1.5)
        assert read() == [12, 1.5, 6]


def test_initial_equations_see_the_connected_values():
    components = {
        "last": Component(own("Settled")),
        "middle": Component(own("Settled")),
        "first": Component(own("Settled"), start={"u": 3.0}),
    }
    wiring = Wiring(components, {"last.u": "middle.x", "middle.u": "first.x"}, {}, 1.0)
    assert simulate(wiring, 1)["last.x"] == pytest.approx([24, 24])


def test_a_cycle_of_initial_equations_is_solved():
    feedback = Component(own("Static"), parameters={"gain": -1.0, "bias": 3.0})
    components = {"plant": Component(own("Settled")), "feedback": feedback}
    wiring = Wiring(components, {"plant.u": "feedback.y", "feedback.u": "plant.x"}, {}, 0.1)
    assert simulate(wiring, 1)["plant.x"] == pytest.approx([2, 2])


def test_a_states_start_value_wins_over_initial_equations_also_downstream():
    components = {
        "first": Component(own("Settled"), start={"x": 7.0}),
        "second": Component(own("Settled")),
    }
    signals = simulate(Wiring(components, {"second.u": "first.x"}, {}, 1.0), 1)
    assert signals["first.x"] == pytest.approx([7, 2 + 5 * math.exp(-1)])
    assert signals["second.x"][0] == pytest.approx(14)


def test_a_table_is_held_over_each_step_of_its_component():
    components = {"fast": integrator(step=0.25), "plain": integrator(), "slow": integrator(step=2)}
    connections = {f"{name}.u": "log.t" for name in components}
    signals = simulate(Wiring(components, connections, {"log": Ramp()}, 1.0), 4)
    assert signals["fast.x"] == pytest.approx([t * (t - 0.25) / 2 for t in range(5)])
    assert signals["plain.x"] == pytest.approx([0, 0, 1, 3, 6])
    assert signals["slow.u"] == [0, 0, 2, 2, 4]
    assert signals["slow.x"] == pytest.approx([0, 0, 0, 0, 4])


@pytest.mark.parametrize(("scheme", "total"), [("gauss-seidel", 1 + 2 + 3), ("jacobi", 0 + 1 + 2)])
def test_the_scheme_holds_for_a_slow_component_behind_a_fast_one(scheme, total):
    components = {"slow": integrator(), "fast": integrator(step=0.25)}
    with System(Wiring(components, {"slow.u": "fast.x"}, {}, 1.0, scheme)) as system:
        system.set("fast.u", 1.0)
        system.step(3)
        assert system.reader(["slow.u", "slow.x"])() == pytest.approx([3, total])


def test_a_slow_component_takes_a_set_value_from_its_next_step_also_after_a_restore():
    with System(Wiring({"slow": integrator(step=2)}, {}, {}, 1.0)) as system:
        system.step()
        system.set("slow.u", 1.0)
        snapshot = system.save()
        for _ in range(2):
            system.step(3)
            assert (system.time, system.get("slow.x")) == (4, pytest.approx(2))
            system.restore(snapshot)


def test_a_long_step_is_split_for_a_foreign_fmu():
    with System(alone(python_fmu("lag"), step=0.5)) as system:
        system.step(2.0)
        assert (system.time, system.get("plant.y")) == (2.0, 0.5**4)


def test_time_does_not_drift():
    with System(alone(own("Lag"), step=0.1)) as system:
        for _ in range(1000):
            system.step()
        assert system.time == 100


def test_the_coupled_van_de_vusse_plant_converges_to_the_monolithic_model():
    def component(model, **start):
        return Component(build(BUNDLED_PACKAGE, f"Plants.VanDeVusse.{model}"), start=start)

    moved = {"q_set": 1.2, "Fr_set": 6.0}
    whole = simulate(Wiring({"plant": component("Coupled", **moved)}, {}, {}, 30.0), 120)
    halves = {"chemistry": component("Chemistry"), "rig": component("Rig", **moved)}
    connections = {"chemistry.q": "rig.q", "chemistry.T": "rig.T", "rig.P": "chemistry.P"}

    def worst_error(step):
        signals = simulate(Wiring(halves, connections, {}, step), 3600 // step)
        return max(
            np.abs(np.subtract(signals[name][:: 30 // step], reference)).max() / np.ptp(reference)
            for name in ("rig.T", "rig.Tc", "chemistry.c_A", "chemistry.c_B", "chemistry.P")
            for reference in [whole[f"plant.{name.partition('.')[2]}"]]
        )

    assert worst_error(2) < 0.01
    assert worst_error(2) / worst_error(1) == pytest.approx(2, rel=0.1)
