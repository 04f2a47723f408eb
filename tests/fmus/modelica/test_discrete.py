"""Events, run as FMUs against their analytic course."""

import math
from pathlib import Path

import fmpy
import numpy as np
import pytest

import models_modelica
from fmus._build import build

PLANTS = Path(models_modelica.__file__).parent / "Plants"
TANK_LAG = 20000 / 25


def run_example(name, stop, interval, **options):
    fmu = str(build(PLANTS, f"Plants.Examples.{name}"))
    return fmpy.simulate_fmu(fmu, stop_time=stop, output_interval=interval, **options)


def test_the_thermostat_switches_at_the_analytic_times():
    def time_between(start, end, final):
        return TANK_LAG * math.log((final - start) / (final - end))

    first_stop = time_between(20, 61, 100)
    period = time_between(61, 59, 20) + time_between(59, 61, 100)
    stop = first_stop + 10 * period + 20  # in one step
    last = run_example("Thermostat", stop, stop)[-1]
    assert (last["starts"], last["heating"]) == (10, False)
    assert last["T"] == pytest.approx(20 + 41 * math.exp(-20 / TANK_LAG), rel=1e-6)


def test_the_sampled_pid_follows_its_difference_equations():
    T, before, integral, expected = 20.0, 20.0, 0.0, []
    for _ in range(241):
        expected.append(T)
        demand = 800 * (60 - T) + integral - 800 * (T - before)
        power = min(max(demand, 0), 2000)
        integral += 800 * 5 / 150 * (60 - T) + 5 / 30 * (power - demand)
        final = 20 + power / 25
        T, before = final + (T - final) * math.exp(-5 / TANK_LAG), T
    result = run_example("SampledPID", 1200, 60)
    np.testing.assert_allclose(result["T"], expected[::12], rtol=1e-6)
    wound_up = run_example("SampledPID", 1200, 60, start_values={"Tt": 1e9})
    assert result["T"].max() < 61 < 70 < wound_up["T"].max()


def test_when_clauses(simulate):
    expected = {
        "n": 11,  # 0, 0.1, ... 1
        "seen": 22,  # reads, through a relation, what the same instant has just set
        "late": 20,
        "mode": 3,
        "began": 7,
        "rises": 2,
        "changes": 4,
        "due": 1.15,
        "limited": 4,
        "x": 0.1,
    }
    result = simulate(
        """
        Integer n(start=0, fixed=true), mode, rises(start=0, fixed=true), changes;
        discrete Real seen, late, began, due(start=0.15, fixed=true), total, limited;
        Real twice = if n > 10 then 2*n else 2.0*min(n, 10), x(start=0, fixed=true);
        Boolean high = sin(12*time) > 0.5;
        equation
          der(x) = 1;
          when x > 0.3 then reinit(x, 0); end when;
          when sample(0, 0.1) then n = pre(n) + 1; end when;
          when sample(0, 0.1) then seen = twice; late = pre(twice); end when;
          when time > 0.6 then mode = pre(mode) + 1;
          elsewhen {time > 0.6, time > 0.3} then mode = pre(mode) + 2; end when;
          when initial() then began = 7; end when;
          when edge(high) then rises = pre(rises) + 1; end when;
          when change(high) then changes = pre(changes) + 1; end when;
          when time >= pre(due) then due = pre(due) + 0.2; end when;
        algorithm
          when sample(0.05, 0.2) then
            total := pre(total) + 1; limited := total;
            if limited > 4 then limited := 4; end if;
          end when;
        """,
        list(expected),
    )
    assert {name: result[name][-1] for name in expected} == pytest.approx(expected)


def test_switches_inside_the_equations(simulate):
    result = simulate(
        """
        Real saw, flow_, s, i, charge; Boolean off(start=true);
        Real drop = 1 - 2*time^2;
        equation
          der(saw) = mod(time, 0.3);
          der(flow_) = 4*time*(if drop > 0 then sqrt(drop) else 2*sqrt(-drop));
          off = s < 0; i = if off then 0 else s; // an ideal diode
          cos(3*time) = (if off then s else 0) + 2*i; der(charge) = i;
        """,
        ["saw", "flow_", "charge"],
    )
    assert list(result[-1])[1:] == pytest.approx(
        [{"saw": 0.14, "flow_": 2, "charge": 1 / 6}[name] for name in result.dtype.names[1:]],
        rel=1e-5,
    )


def test_an_assert_in_a_when_clause_fails_only_when_it_fires(simulate, capsys):
    body = 'Real x = time; equation when x > 0.6 then assert(x < 0.2, "too late"); end when;'
    assert simulate(body, ["x"], stop=0.5)["x"][-1] == 0.5
    with pytest.raises(fmpy.fmi1.FMICallException):
        simulate(body, ["x"], logger=lambda *entry: print(entry[-1]))
    assert "too late (M.mo:2)" in capsys.readouterr().out


def test_a_function_that_jumps_with_time_is_integrated_exactly(simulate):
    result = simulate(
        """
        function step input Real x; output Real y; algorithm y := if x > 0 then 1 else 0; end step;
        Real wave, late, now = step(time - 0.5);
        equation der(wave) = step(sin(20*time) - 0.5); der(late) = now;
        """,
        ["wave", "late", "now"],
    )
    duty = (3 * 2 * math.pi / 3 + 20 - 6 * math.pi - math.pi / 6) / 20
    assert (result["wave"][-1], result["late"][-1]) == pytest.approx((duty, 0.5), rel=1e-9)
    assert list(result["now"]) == [0, 0, 0, 1, 1]


def test_dry_friction_holds_a_body_that_has_stopped(simulate):
    """The force that holds it decides whether it is held: a loop with relations and pre() in it."""
    result = simulate(
        """
        Real x(start=0, fixed=true), v(start=1, fixed=true), a, s, friction;
        Integer mode(start=1, fixed=true);
        Boolean forward = pre(mode) == 0 and s > 4, backward = pre(mode) == 0 and s < -4;
        Integer direction = if forward then 1 elseif backward then -1 else pre(mode);
        equation
          der(x) = v; der(v) = a; a = -3 - friction;
          a = if direction == 0 then 0 else s - 4*direction;
          friction = if direction == 0 then s else 4*direction;
          mode = if direction > 0 and v > 0 then 1 elseif direction < 0 and v < 0 then -1 else 0;
        """,
        ["x", "friction"],
    )
    assert (result["x"][-1], result["friction"][-1]) == pytest.approx((1 / 14, -3))
