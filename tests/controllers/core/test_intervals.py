"""The integrator in C, beside SciPy and beside the CasADi graph that serves without a compiler."""

import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

from controllers import Condition, Input, Model, Output, State, _numerics
from controllers._numerics.integration.intervals import GraphIntervals, Scheme
from controllers._numerics.integration.native_intervals import NativeIntervals
from fmus._c.native import compile_functions
from fmus._c.platforms import host_platform
from fmus._c.toolchain import compiler_command

FINE = Scheme((1 / 16,) * 16)
GRADED, DAMPED = Scheme((0.25, 0.75)), Scheme((0.05, 0.15, 0.3, 0.5), 0.3)
CONSTANT = np.array([2.0])


def both(equations, algebraic, kind=ca.SX):
    """`equations(x, u, d, p)` gives the rates and two outputs; there are two inputs."""
    symbols = [kind.sym("v", size) for size in (len(algebraic), 2, 1, 1)]
    rates, outputs = equations(*symbols)
    model = Model(
        ca.Function("dynamics", symbols, [ca.vertcat(*rates)]),
        ca.Function("measure", symbols, [ca.vertcat(*outputs)]),
        [State(f"x{index}", algebraic=each) for index, each in enumerate(algebraic)],
        [Input(name, -1, 1, 0) for name in "uv"],
        [Output(name) for name in "yz"],
        [Condition("d", 0)],
        [Condition("p", 0)],
    )
    native = NativeIntervals(model, CONSTANT, compile_functions)
    return native, GraphIntervals(model, CONSTANT, None)


def points(states, count=12):
    random = np.random.default_rng(0)
    given = (random.uniform(0.1, 1, (count, size)) for size in (states, 2, 1, 1))
    return *given, random.uniform(0.1, 2, count)


def test_a_linear_model_follows_its_matrix_exponential():
    """Its matrix is sparse and far from diagonal, so rows are swapped and fill in."""
    random, size = np.random.default_rng(1), 9
    A = random.normal(size=(size, size)) * (random.random((size, size)) < 0.3) - np.eye(size)
    A[-1, 0] = 3000.0
    A[0, 1:] = 0
    A[:-1, -1] = 0
    B, C = random.normal(size=(size, 2)), random.normal(size=(2, size))
    native, _ = both(lambda x, u, d, p: ([A @ x + B @ u], [C @ x + p * u]), [False] * size)
    x, u, d, _, durations = points(size)
    tables, valid = native.through(FINE, x, u, d, durations)
    assert valid.all()
    whole = np.block([[A, B], [np.zeros((2, size + 2))]])
    shown = np.block([[np.eye(size, size + 2)], [C, CONSTANT * np.eye(2)]])
    for row, duration in enumerate(durations):
        zero = 0 * whole
        both_ways = expm(np.block([[whole * duration, np.eye(size + 2)], [zero, zero]]))
        end, mean = np.split(both_ways[: size + 2], 2, axis=1)
        for point, moved in enumerate(((mean - end / 4) / 0.75, end)):
            slopes = shown @ moved
            expected = np.column_stack([slopes @ np.append(x[row], u[row]), slopes])
            assert tables[row, point] == pytest.approx(expected, abs=1e-6 * abs(expected).max())


def reactor(x, u, d, p):
    rate = 20 * ca.exp(u[1]) * x[0] * x[1]
    return [u[0] - x[0] - rate, d - x[1] - p * rate, 1e6 * (rate - x[2])], [x[2] * u[0], x[0] ** 2]


def titration(x, u, d, p):
    balance = ca.atan(4 * x[1]) - x[0] * d - 0.3 * u[1]
    return [u[0] - x[0] - 0.1 * x[1], x[2] - x[1] * p, balance], [x[1], x[2] * d]


def lookup(x, u, d, p):
    grid = np.linspace(-1, 5, 13)
    table = ca.interpolant("table", "bspline", [grid], np.sin(grid))
    return [table(x + u[0]) - p * x], [table(x), u[1]]


@pytest.mark.parametrize(
    ("equations", "algebraic", "kind"),
    [(reactor, [False] * 3, ca.SX), (titration, [False, True, True], ca.SX), (lookup, [0], ca.MX)],
)
def test_the_c_code_and_the_graph_agree(equations, algebraic, kind):
    native, graph = both(equations, algebraic, kind)
    given = points(len(algebraic))
    assert native.at(*given[:3]).tables == pytest.approx(graph.at(*given[:3]).tables)
    for scheme in (GRADED, DAMPED):
        found, expected = native.after(scheme, *given), graph.after(scheme, *given)
        assert found.valid[expected.valid].all()
        found, expected = found.tables[expected.valid], expected.tables[expected.valid]
        assert found[..., 0] == pytest.approx(expected[..., 0], abs=1e-8)
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-4)
    assert len(expected) == len(given[0])
    found, expected = (each.through(DAMPED, *given[:3], given[4]) for each in (native, graph))
    assert found.tables[:, 1] == pytest.approx(expected.tables[:, 1], rel=1e-4, abs=1e-4)


def test_only_the_rows_that_leave_the_domain_are_not_valid():
    native, _ = both(lambda x, u, d, p: ([u[0] - ca.sqrt(x)], [x, ca.log(u[1])]), [False])
    x, u, d, _, durations = points(1, count=4)
    x[1], u[2, 1] = -1, -1
    assert native.at(x, u, d).valid.tolist() == [True, False, False, True]
    assert native.after(GRADED, x, u, d, d, durations).valid.tolist() == [True, False, False, True]
    assert native.at(x[:0], u[:0], d[:0]).tables.shape == (0, 3, 4)
    with pytest.raises(ValueError, match="shape"):
        native.at(x, u[:, :1], d)


def test_an_inner_point_beyond_the_domain_gives_way_to_the_end():
    native, _ = both(lambda x, u, d, p: ([6 * x], [ca.sqrt(x), x]), [False])
    x, u, d, _, _ = points(1, count=1)
    tables, valid = native.through(FINE, x, u, d, np.ones(1))
    assert valid.all()
    assert tables[0, :, 0, 0] == pytest.approx([x.item() * np.exp(6)] * 2, 1e-4)


@pytest.mark.parametrize("source", ["integration/intervals.c", "nlp/active_set.c"])
def test_the_c_code_is_c99_without_warnings(source, tmp_path):
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror", "-c"]
    source = Path(_numerics.__file__).parent / source
    subprocess.run([*compiler_command(host_platform()), *strict, source], check=True, cwd=tmp_path)
