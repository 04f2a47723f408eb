"""Each construct against values worked out here."""

import math

import casadi as ca
import numpy as np
import pytest

from tests.fmus.modelica.instant import initial_instant, values_of

CASES = {
    "implicit derivatives": (
        """
        Real V(start=2), c(start=3), h(start=1);
        equation 4*der(V) = 2; der(V*c) = 5; V*der(h) + h = 7;
        """,
        {"der(V)": 0.5, "der(c)": 1.75, "der(h)": 3},
    ),
    "for-loops": (
        """
        parameter Integer n = 6; Real x[n](start=1:n), y[n, 2];
        equation
          for i in 1:n loop der(x[i]) = i*x[n + 1 - i]; end for;
          for i in 1:n, j in 1:2 loop der(y[i, j]) = if i == 1 then j else j*x[i - 1]; end for;
        """,
        {"der(x[3])": 12, "der(x[6])": 6, "der(y[1,2])": 2, "der(y[5,2])": 8},
    ),
    "matrices and slices": (
        """
        parameter Real A[2, 2] = [1, 2; 3, 4]; Real x[2] = {time, 1};
        Real y[2] = A*x, z[2] = x*A, q = x*transpose(A)*x, B[2, 2] = A^2 + identity(2), v[4];
        Real w[3] = cross({1, 0, time}, linspace(0, 2, 3));
        Real m = max(A) + sum(x[i]^2 for i in 1:2);
        equation v[1:2] = A[:, 2]; v[3:end] = A[2, :] .* x ./ {2, 4};
        """,
        {"y[2]": 10, "z[2]": 8, "q": 18, "B[2,2]": 23, "v[2]": 4, "v[3]": 3, "w[1]": -2, "m": 9},
    ),
    "functions": (
        """
        function horner
          input Real c[:]; input Real x; input Real gain = 2; output Real y; output Real half;
        algorithm
          y := 0;
          for i in 1:size(c, 1) loop y := y*x + c[i]; end for;
          if y > 100 then y := 100; elseif y < 0 then y := 0; end if;
          y := gain*y; half := y/2;
        end horner;
        function factorial input Integer n; output Real y;
        algorithm y := if n <= 1 then 1 else n*factorial(n - 1); end factorial;
        function capped input Real x; output Real y;
        algorithm if x > 1 then y := 1; return; end if; y := x*x; end capped;
        Real a, b, c = horner({50, 50}, time, gain=3), d = factorial(5);
        Real e[2] = capped({0.25, 1}*time);
        equation (a, b) = horner({1, 2, 3}, time);
        """,
        {"a": 22, "b": 11, "c": 300, "d": 120, "e[1]": 0.25, "e[2]": 1},
    ),
    "a table searched by a while-loop": (
        """
        function lookup input Real x; input Real t[:, 2]; output Real y; protected Integer i;
        algorithm
          i := 1;
          while i < size(t, 1) - 1 and x > t[i + 1, 1] loop i := i + 1; end while;
          y := t[i, 2] + (x - t[i, 1])*(t[i + 1, 2] - t[i, 2])/(t[i + 1, 1] - t[i, 1]);
        end lookup;
        parameter Real t[:, 2] = [0, 0; 1, 2; 2, 3; 3, 10];
        Real low = lookup(time/4, t), middle = lookup(time*0.75, t), high = lookup(time*1.25, t);
        """,
        {"low": 1, "middle": 2.5, "high": 6.5},
    ),
    "a while-loop that runs until it converges": (
        """
        function root input Real x; output Real y;
        algorithm y := x; while abs(y*y - x) > 1e-12 loop y := (y + x/y)/2; end while; end root;
        Real y = root(time);
        """,
        {"y": math.sqrt(2)},
    ),
    "break and return inside loops": (
        """
        function above input Real x; input Real t[:]; output Real y;
        algorithm
          y := 0;
          for i in 1:size(t, 1) loop if t[i] > x then y := t[i]; return; end if; end for;
          y := -1;
        end above;
        function count input Real x; output Real y;
        algorithm
          y := 0;
          for i in 1:3 loop
            for j in 1:3 loop if j > x then break; end if; y := y + 1; end for;
            y := y + 10;
          end for;
        end count;
        Real found = above(time, {1, 3, 5}), none = above(time, {0, 1}), counted = count(time);
        """,
        {"found": 3, "none": -1, "counted": 36},
    ),
    "records": (
        """
        record R Real a; Real b[2]; end R;
        function scaled input R r; output R o; algorithm o.a := 2*r.a; o.b := 3*r.b; end scaled;
        R first = R(time, {1, 5}), second;
        equation second = scaled(first);
        """,
        {"second.a": 4, "second.b[2]": 15},
    ),
    "arrays of components": (
        """
        model Cell parameter Real k = 1; Real x(start=k); end Cell;
        Cell cell[4](k={1, 2, 3, 4}); Real total = sum(cell.x);
        equation for i in 1:4 loop der(cell[i].x) = -i*cell[i].x; end for;
        """,
        {"der(cell[3].x)": -9, "total": 10},
    ),
    "connectors and a linear loop": (
        """
        connector Pin Real v; flow Real i; end Pin;
        model R Pin p, n; parameter Real r = 1; equation p.v - n.v = r*p.i; p.i + n.i = 0; end R;
        model Source Pin p; parameter Real v = 0; equation p.v = v; end Source;
        R a, b(r=3), c(r=6); Source high(v=9), ground;
        equation
          connect(high.p, a.p); connect(a.n, b.p); connect(a.n, c.p);
          connect(b.n, ground.p); connect(c.n, ground.p);
        """,
        {"a.p.i": 3, "b.p.i": 2, "c.p.v": 6},
    ),
    "a large linear loop": (
        """
        Real x[5];
        equation (ones(5, 5) + time*identity(5))*x = {17, 19, 21, 23, 25};
        """,
        {"x[1]": 1, "x[5]": 5},
    ),
    "a start value picks the root": (
        "Real low(start=-1), high(start=1); equation low^2 = 2*time; high^2 = 2*time;",
        {"low": -2, "high": 2},
    ),
    "a step is not linear": (
        "Real y(start=1); equation y = if noEvent(y > 0) then 1 + time else -5;",
        {"y": 3},
    ),
    "initial equations": (
        """
        parameter Real k(fixed=false); Real x(start=1), y(start=7), m, T(start=5, fixed=true), U;
        initial equation der(x) = 0; m = 3; k = 2*x;
        equation der(x) = 27 - x^3; der(y) = k; der(m) = 0; U = m*T; der(U) = 0;
        """,
        {"x": 3, "y": 7, "der(y)": 6, "U": 15},
    ),
    "algorithms": (
        """
        Real a, b; Integer n;
        algorithm a := time; b := a; n := 0; if a > 1 then a := a + 10; n := n + 1; end if;
        """,
        {"a": 12, "b": 2, "n": 1},
    ),
    "built-in functions": (
        """
        type Mode = enumeration(off, on); parameter Mode mode = Mode.on;
        inner Real shared = time; model Part outer Real shared; Real y = shared; end Part;
        Part part;
        Real a = homotopy(time, 0) + smooth(0, if mode == Mode.on then 1 else 0) + part.y;
        Real b = semiLinear(-time, 2, 3), c = mod(-time, 1.5), d = rem(-time, 1.5);
        Real e = div(-time, 1.5) + 10*ceil(time/3), f = atan2(time, -2);
        """,
        {"a": 5, "b": -6, "c": 1, "d": -0.5, "e": 9, "f": 0.75 * math.pi},
    ),
}


@pytest.mark.parametrize(("body", "expected"), CASES.values(), ids=CASES)
def test_values(model, body, expected):
    assert values_of(model(body), expected, time=2) == pytest.approx(expected)


def test_variables_keep_their_roles_and_attributes(model):
    equations = model(
        """
        "A tank"
        connector RealInput = input Real;
        parameter Real area(unit="m2", min=0) = 2 "Cross-section";
        parameter Real volume = 3*area;
        parameter Integer n = 1;
        input Real feed(start=4), rain = area/4;
        RealInput valve;
        output Real h(start=volume, max=9, nominal=5);
        equation area*der(h) = feed + rain - n*valve;
        """
    )
    variables = equations.variables
    assert equations.description == "A tank"
    assert {v.name: v.start for v in equations.inputs} == {"feed": 4, "rain": 0.5, "valve": 0}
    (area,), (level,) = equations.parameters, equations.states
    assert (area.unit, area.minimum, area.description) == ("m2", 0, "Cross-section")
    assert (level.causality, level.start, level.maximum, level.nominal) == ("output", 6, 9, 5)
    assert (variables["volume"].variability, variables["n"].type) == ("parameter", "integer")


def test_setting_a_parameter_is_the_same_as_editing_it(model):
    body = """
        function f input Real x; input Real gain = 2; output Real y = gain*x; end f;
        record Data parameter Real k = 1; end Data;
        model Part parameter Data data; parameter Real twice = f(data.k); Real y = twice; end Part;
        parameter Real p = 1;
        parameter Real list[3] = {i*p for i in 1:3}, chosen = if p > 2 then 10 else 20;
        Part part(data(k=p)), parts[2](data(k={p, 2*p}));
        Real x[3](start=list), z(start=f(p, gain=p)), w;
        initial equation w = chosen;
        equation der(z) = p; der(w) = 0; for i in 1:3 loop der(x[i]) = p*list[i]; end for;
    """
    edited = initial_instant(model(body, modifiers={"p": 3})).values
    assert initial_instant(model(body), p=3).values == edited
    assert (edited["parts[2].y"], edited["der(x[3])"], edited["z"], edited["w"]) == (12, 27, 9, 10)


def test_a_modifier_can_change_the_structure(model):
    body = "parameter Integer n = 2; parameter Boolean on = false; Real x[n];"
    equations = model(
        body + "equation der(x) = fill(if on then 1 else 0, n);", modifiers={"n": 3, "on": True}
    )
    assert values_of(equations, ["der(x[3])"]) == {"der(x[3])": 1}


def test_no_assert_is_lost(model):
    equations = model(
        """
        function checked input Real x; output Real y;
        algorithm if x > 0 then assert(x < 3, "in a function"); end if; y := x; end checked;
        input Real u; Real y;
        equation
          assert(u < 1, "u is " + String(u), AssertionLevel.warning);
          if u < 10 then
            y = checked(u);
            assert(u < 2, "in a branch");
          else y = 0; end if;
        """
    )
    warning, function, branch = (
        "u is <u> (M.mo:6)",
        "in a function (M.mo:3)",
        "in a branch (M.mo:9)",
    )
    assert [a.message for a in equations.assertions if a.is_warning] == [warning]
    for u, failed in ((0, set()), (4, {warning, function, branch}), (11, {warning})):
        assert set(initial_instant(equations, u=u).failed) == failed


@pytest.mark.parametrize("direction", ["allow_forward", "allow_reverse"])
def test_a_branch_not_taken_leaves_derivatives_finite(model, direction):
    equations = model(
        "Real h; equation der(h) = if h > 0 then sqrt(h) + log(h) + h^0.8 + 1/(h + 1) else 3*h;",
        events=False,
    )
    h = ca.SX.sym("h")
    rate = equations.dynamics(0, h, [], [], [], [])[0]
    only = {"allow_forward": False, "allow_reverse": False, direction: True}
    assert np.array(ca.Function("f", [h], [rate, ca.jacobian(rate, h, only)])(-1)).tolist() == [
        [[-3]],
        [[3]],
    ]


def test_a_reaction_network_has_a_finite_jacobian_when_a_species_is_absent(model):
    equations = model(
        """
        parameter Real nu[2, 3] = [-1, 1, 0; 0, -2, 1]; Real c[3], r[2];
        equation
          for j in 1:2 loop r[j] = product(c[i]^max(-nu[j, i], 0) for i in 1:3); end for;
          for i in 1:3 loop der(c[i]) = sum(nu[j, i]*r[j] for j in 1:2); end for;
        """
    )
    c = ca.SX.sym("c", 3)
    rate = equations.dynamics(0, c, [], [], [p.start for p in equations.parameters], [])[0]
    jacobian = ca.Function("jacobian", [c], [ca.jacobian(rate, c)])([1, 3, 0])
    assert np.array(jacobian).tolist() == [[-1, 0, 0], [1, -12, 0], [0, 6, 0]]


def test_without_events_relations_and_booleans_need_no_memory(model):
    equations = model(
        "input Real u; Boolean on = u > 1; Real y = if on then 2 else 3;", events=False
    )
    assert equations.memory_size == 0
    assert [values_of(equations, "y", u=u)["y"] for u in (0, 2)] == [3, 2]
