"""delay() in an FMU, against its analytic course, and as lags in a controller's model."""

import math

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

from fmus._build import build
from tests.fmus.export.running import Instance
from tests.fmus.modelica.instant import values_of

DEAD_TIME = """
    input Real u(start=1); parameter Real dead = 2.5; output Real y(start=1, fixed=true);
    equation der(y) = delay(u, dead) - y;
"""


def test_smooth_signals_and_feedback(simulate):
    result = simulate(
        """
        Real wave = delay(sin(20*time), 0.3), varying = delay(time^2, 0.5 + 0.1*time, 1);
        Real x(start=1, fixed=true), none = delay(time, 0);
        Real pulse = if time > 0.1 and time < 0.101 then 1000 else 0, dose;
        equation der(x) = -delay(x, 1); der(dose) = delay(pulse, 0.7 + 0.1*sin(time), 1);
        """,
        ["wave", "varying", "x", "none", "dose"],
        stop=3,
    )
    t = result["time"]
    np.testing.assert_allclose(result["wave"], np.sin(20 * np.maximum(t - 0.3, 0)), atol=1e-7)
    np.testing.assert_allclose(result["varying"], np.maximum(0.9 * t - 0.5, 0) ** 2, atol=1e-7)
    steps = sum((-1) ** k * np.maximum(t - k + 1, 0) ** k / math.factorial(k) for k in range(4))
    np.testing.assert_allclose(result["x"], steps, atol=1e-7)
    assert result["none"][-1] == 3
    assert result["dose"][-1] == pytest.approx(1 / (1 - 0.1 * math.cos(0.8775)), rel=1e-3)


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_step_of_an_input_arrives_whole_and_a_saved_state_keeps_it(write, tmp_path, fmi):
    fmu = build(write(DEAD_TIME), "M", fmi=fmi)
    assert fmpy.read_model_description(fmu).modelExchange is None
    first, second = (Instance(fmu, tmp_path / name).initialise() for name in ("a", "b"))
    first.step(1)
    first.set(u=3)
    first.step(1)
    first.set(u=1)
    suffix = "FMUstate" if fmi == 2 else "FMUState"
    state = getattr(first.fmu, f"get{suffix}")()
    saved = getattr(first.fmu, f"serialize{suffix}")(state)
    restore = getattr(second.fmu, "deSerializeFMUstate" if fmi == 2 else "deserializeFMUState")
    getattr(second.fmu, f"set{suffix}")(restore(saved))
    second.time = first.time
    for plant in (first, second):
        plant.step(1.5)
        assert plant.get("y") == [1]
        plant.step(2)
        assert plant.get("y")[0] == pytest.approx(1 + 2 * (1 - math.exp(-1)) / math.e, rel=1e-7)


def test_a_delay_time_that_cannot_be_served_stops_the_run(write, tmp_path):
    plant = Instance(build(write(DEAD_TIME), "M"), tmp_path / "fmu").initialise()
    for step in range(20):
        plant.set(u=step)
        plant.step(1)
    plant.set(dead=15)
    with pytest.raises(FMICallException):
        plant.step(1)
    assert "delay(u, time, longest)" in plant.messages[-1]


def test_a_controller_model_gets_lags_with_the_same_mean_delay(model):
    equations = model("input Real u(start=4); Real y = delay(2*u, 6);", events=False)
    assert "chain of 8 lags" in equations.warnings[0]
    assert values_of(equations, "y", u=5) == {"y": 10}
    slopes = np.array([equations.dynamics(0, x, [], 0, [], [])[0].elements() for x in np.eye(8)]).T
    gain = np.array(equations.dynamics(0, np.zeros(8), [], 1, [], [])[0]).ravel()
    steady = -np.linalg.solve(slopes, gain)
    assert (steady[-1], -np.linalg.solve(slopes, steady)[-1] / steady[-1]) == pytest.approx((2, 6))
