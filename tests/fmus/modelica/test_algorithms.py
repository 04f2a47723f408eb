"""Statements in models, and loops in functions."""

import pytest

from tests.fmus.modelica.instant import initial_instant, values_of

CASES = {
    "loops that accumulate": (
        """
        model Cell Real x; end Cell;
        function split input Real x; output Real a, b; algorithm a := x; b := 2*x; end split;
        Cell cell[3]; Real total, second, root;
        algorithm
          total := 0;
          for i in 1:3 loop cell[i].x := i*time; total := total + cell[i].x; end for;
          (root, second) := split(total);
          while abs(root^2 - 4*time) > 1e-12 loop root := (root + 4*time/root)/2; end while;
        """,
        {"total": 6, "second": 12, "root": 2},
    ),
    "an initial algorithm sets states": (
        """
        Real x[3];
        initial algorithm for i in 1:3 loop x[i] := 10*i; end for;
        equation der(x) = -x;
        """,
        {"x[1]": 10, "x[3]": 30},
    ),
    "loops in branches, and over values": (
        """
        function lookUp input Real x, xs[:], ys[:]; output Real y;
        algorithm
          if x <= xs[1] then y := ys[1];
          else for i in 1:size(xs, 1) loop if x >= xs[i] then y := ys[i]; end if; end for;
          end if;
        end lookUp;
        function horner input Real c[:], x; output Real y;
        algorithm y := 0; for term in c loop y := y*x + term; end for; end horner;
        Real found = lookUp(1.5*time, {0, 1, 2}, {0, 10, 20}), value = horner({3, 2, 1}, 2*time);
        """,
        {"found": 10, "value": 17},
    ),
}


@pytest.mark.parametrize(("body", "expected"), CASES.values(), ids=CASES)
def test_values(model, body, expected):
    assert values_of(model(body), expected, time=1) == pytest.approx(expected)


def test_a_call_that_only_checks_is_kept(model):
    equations = model("""
        function check input Real x; algorithm assert(x < 1, "Too late"); end check;
        equation check(time);
    """)
    assert initial_instant(equations, time=0).failed == []
    assert initial_instant(equations, time=2).failed == ["Too late (M.mo:2)"]


def test_when_goes_with_loops_and_other_statements(simulate):
    expected = {"a[3]": 0.3, "b[3]": 0.3, "twice": 28, "x": 0.8}
    result = simulate(
        """
        discrete Real a[3], b[3]; Integer count, side; Real twice, x;
        algorithm
          when sample(0, 0.3) then
            for i in 3:-1:2 loop a[i] := a[i - 1]; end for;
            a[1] := time;
            count := count + 1;
          elsewhen time > 0.5 then
            count := count + 10;
          end when;
          twice := 2*count;
        algorithm side := sign(time - 0.1);
        equation
          der(x) = side;
          when sample(0, 0.3) then
            b[1] = time;
            for i in 2:3 loop b[i] = pre(b[i - 1]); end for;
          end when;
        """,
        list(expected),
    )
    assert {name: result[name][-1] for name in expected} == pytest.approx(expected)


def test_when_equations_inside_a_for_equation(simulate):
    result = simulate(
        """
        Real x[2]; Integer count[2];
        equation for i in 1:2 loop
          der(x[i]) = i;
          when x[i] > 0.3 then reinit(x[i], 0); count[i] = pre(count[i]) + 1; end when;
        end for;
        """,
        ["count[1]", "count[2]"],
    )
    assert (result["count[1]"][-1], result["count[2]"][-1]) == (3, 6)
