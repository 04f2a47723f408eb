"""Modifiers and redeclarations mean what the language says."""

import pytest

from fmus._modelica import translate
from tests.fmus.modelica.instant import values_of

PARTS = """
    partial model Law parameter Real k = 1; Real rate; end Law;
    model Slow extends Law; equation rate = k; end Slow;
    model Fast extends Law; equation rate = 10*k; end Fast;
    model Reactor replaceable model Kinetics = Slow constrainedby Law; Kinetics law; end Reactor;
    model Tank parameter Real k = 1; Real x(start=1); equation der(x) = k; end Tank;
    model Unit parameter Real k = 9; Tank tank(x(start=3)); end Unit;
    partial package Fluid
      constant Real cp = 4;
      function enthalpy input Real T; output Real h; algorithm h := cp*T; end enthalpy;
    end Fluid;
    package Water extends Fluid; end Water;
    package Oil extends Fluid(cp=2); end Oil;
    model Pipe replaceable package Medium = Water; Real h = Medium.enthalpy(time); end Pipe;
"""

CASES = {
    "a redeclared class with modifiers": (
        "parameter Real q = 4; Reactor a(redeclare model Kinetics = Fast(k=q)), b;",
        {"a.law.rate": 40, "b.law.rate": 1},
    ),
    "dotted modifiers": (
        "parameter Real k = 4; Unit a(tank.k=k, tank.x.start=5, tank.x.fixed=true);",
        {"der(a.tank.x)": 4, "a.tank.x": 5},
    ),
    "expressions shared out among components": (
        "parameter Real s[3] = {1, 2, 3}; Tank a[3](k=2*s, x(start=linspace(5, 7, 3)));",
        {"der(a[3].x)": 6, "a[2].x": 6},
    ),
    "one medium keeps a default that another changes": (
        "Pipe a(redeclare package Medium = Water), b(redeclare package Medium = Oil);",
        {"a.h": 4, "b.h": 2},
    ),
    "a class modifier reads the class around it": (
        "parameter Real k = 2; model Big = Tank(k=3*k); Big big;",
        {"der(big.x)": 6},
    ),
    "a constant changed twice, beside the package that it comes from": (
        "package Thin = Oil(cp=1); Real y = Water.enthalpy(100) + Oil.enthalpy(10) + Thin.cp;",
        {"y": 421},
    ),
    "an operator record": (
        """
        operator record Pair
          Real a, b;
          operator function '+' input Pair x, y; output Pair z;
          algorithm z := Pair(x.a + y.a, x.b + y.b); end '+';
        end Pair;
        Pair p = Pair(time, 2) + Pair(10, 20);
        """,
        {"p.a": 11, "p.b": 22},
    ),
    "a state starts from what defines it": (
        """
        Real m(start=2), T(start=300), U, h(start=2), V, u(start=5), integral;
        equation
          U = 4*m*T; der(U) = 1; der(m) = 1;
          h = V/3; der(V) = 1;
          u = 2*m + integral; der(integral) = 1;
        """,
        {"U": 2400, "V": 6, "integral": 0},
    ),
}


@pytest.mark.parametrize(("body", "expected"), CASES.values(), ids=CASES)
def test_values(tmp_path, body, expected):
    path = tmp_path / "P.mo"
    path.write_text(f"package P {PARTS} model M {body} end M; end P;")
    assert values_of(translate(path, "P.M"), expected, time=1) == pytest.approx(expected)
