from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

import models_modelica
from fmus._build import build
from tests.fmus.export import references
from tests.fmus.export.running import Instance, case, columns, simulate

STEPS = [1, 120, 3600]
STOP = 7200


@pytest.mark.parametrize("step", STEPS)
def test_stiff_kinetics_match_radau(step):
    result = simulate(case("Robertson"), STOP, step)[1:]
    expected = references.radau(references.robertson, (1, 0, 0), STOP)(result["time"])
    assert_allclose(columns(result, "y[1]", "y[2]", "y[3]"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("step", "fmi", "interface"),
    [
        *((step, 2, "CoSimulation") for step in STEPS),
        (120, 3, "CoSimulation"),
        (120, 2, "ModelExchange"),
        (120, 3, "ModelExchange"),
    ],
)
def test_a_forced_dae_matches_radau(step, fmi, interface):
    result = simulate(case("Tank", fmi=fmi), STOP, step, interface)
    expected = references.radau(references.tank, (1, 20), STOP)(result["time"])
    assert_allclose(columns(result, "level", "T"), expected, rtol=1e-6)
    assert result["outflow"][-1] == pytest.approx(references.tank_outflow(expected[-1, 0]))


@pytest.mark.parametrize("step", STEPS)
def test_the_reactor_matches_radau_after_a_step_of_its_inputs(step, tmp_path):
    plants = Path(models_modelica.__file__).with_name("Plants")
    reactor = Instance(str(build(plants, "Plants.WilliamsOtto.Reactor")), tmp_path).initialise()
    names = [f"c_{species}" for species in "ABCPEG"]
    start = tuple(reactor.get(*names))
    assert_allclose(start, [1.30973, 3.73294, 0.129661, 1.09001, 1.37561, 0.285592], rtol=1e-5)

    reactor.set(F_B=300, T=90)
    expected = references.radau(references.williams_otto, start, 3600)
    times, values = np.arange(step, 3601, step), []
    for _ in times:
        reactor.step(step)
        values.append(reactor.get(*names))
    reactor.fmu.freeInstance()
    assert_allclose(values, expected(times), rtol=1e-6)


def test_one_long_step_reaches_a_steady_state_that_can_be_differenced(instantiate):
    orifice = instantiate("Orifice").initialise(first=1)
    levels = []
    for feed in (0.5 - 1e-6, 0.5 + 1e-6):
        orifice.set(feed=feed)
        orifice.step(1e9)
        levels += orifice.get("level")
    assert (levels[1] - levels[0]) / 2e-6 == pytest.approx(1, rel=1e-8)  # level = feed^2


def test_a_fast_transient_is_followed_late_in_a_run(instantiate):
    late = instantiate("Robertson")
    late.time = 2.0**33
    late.initialise().step(1)
    expected = references.radau(references.robertson, (1, 0, 0), STOP)(1)
    assert_allclose(late.get("y[1]", "y[2]", "y[3]"), expected, rtol=1e-6)


def test_a_tank_fills_from_empty_although_its_slope_is_infinite_there():
    result = simulate(case("Orifice"), 2, 1)[1:]
    root = np.sqrt(result["level"])
    assert_allclose(-2 * root - np.log(1 - 2 * root), result["time"], rtol=1e-6)


def test_singular_points_are_passed(instantiate):
    model = instantiate("Singular").initialise()
    model.step(1.5 * np.pi)
    quarter_wave = gamma(0.75) ** 2 * np.sqrt(2 / np.pi)  # the integral of sqrt(sin)
    assert model.get("level", "q", "passed") == pytest.approx([0, -1, quarter_wave])


def test_a_loop_stays_on_the_root_within_its_bounds(instantiate):
    gradual = instantiate("Titration").initialise(rate=1e-3)
    gradual.step(20)
    sudden = instantiate("Titration").initialise()
    sudden.set(acid=-0.01)
    assert_allclose(gradual.get("H") + sudden.get("H"), 1e-12, rtol=1e-6)


def test_a_derivative_can_be_the_unknown_of_a_loop():
    assert simulate(case("ImplicitRate"), 3, 3)["x"][-1] == pytest.approx(6)
