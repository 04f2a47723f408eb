import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from controllers._numerics.call import SolverError
from controllers._numerics.nlp import sqp
from controllers._numerics.nlp.ipopt import solve_with_ipopt
from controllers._numerics.nlp.program import Evaluation, Program
from controllers._numerics.nlp.sqp import Solver


def unconstrained(cost, gradient, **rest):
    return Evaluation(cost, np.array(gradient), np.empty(0), np.empty((0, len(gradient))), **rest)


def hock_schittkowski_71() -> Program:
    def evaluate(x):
        gradient = np.array([x[3] * (2 * x[0] + x[1] + x[2]), 0, 1, x[0] * x[:3].sum()])
        gradient[1:3] += x[0] * x[3]
        return Evaluation(
            x[0] * x[3] * x[:3].sum() + x[2],
            gradient,
            np.array([25 - x.prod(), x @ x - 40, 40 - x @ x]),
            np.array([-x.prod() / x, 2 * x, -2 * x]),
        )

    return Program(evaluate, np.full(4, 1.0), np.full(4, 5.0), np.array([0, 1, 1]))


START, OPTIMUM = np.array([1.0, 5, 5, 1]), [1.0, 4.7429994, 3.8211503, 1.3794082]


def test_sqp_finds_a_published_optimum_by_itself():
    solver = Solver()
    assert solver.solve(hock_schittkowski_71(), START).point == pytest.approx(OPTIMUM, abs=1e-5)
    assert solver.fallbacks == 0


def test_ipopt_takes_over_when_sqp_fails(monkeypatch):
    monkeypatch.setattr(sqp, "_MOST_ITERATIONS", 1)
    solver = Solver()
    point, failure = solver.solve(hock_schittkowski_71(), START)
    assert (failure, solver.fallbacks) == (None, 1)
    assert point == pytest.approx(OPTIMUM, abs=1e-5)


def test_sqp_follows_rosenbrocks_valley():
    def evaluate(x):
        bend = x[1] - x[0] ** 2
        gradient = [-400 * bend * x[0] - 2 * (1 - x[0]), 200 * bend]
        return unconstrained(100 * bend**2 + (1 - x[0]) ** 2, gradient)

    program = Program(evaluate, np.full(2, -2.0), np.full(2, 2.0))
    assert Solver().solve(program, np.array([-1.2, 1])).point == pytest.approx([1, 1], abs=1e-5)


@given(seed=st.integers(0, 10**6), size=st.integers(1, 8), gauss_newton=st.booleans())
def test_bounded_least_squares_match_scipy(seed, size, gauss_newton):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(size + 3, size)), 3 * random.normal(size=size + 3)

    def evaluate(x):
        errors, known = matrix @ x - target, matrix.T @ matrix * gauss_newton
        return unconstrained(errors @ errors / 2, errors @ matrix, hessian=known)

    solver = Solver(gauss_newton=gauss_newton)
    point, _ = solver.solve(Program(evaluate, -np.ones(size), np.ones(size)), np.zeros(size))
    assert point == pytest.approx(lsq_linear(matrix, target, (-1, 1), "bvls").x, abs=1e-6)
    assert solver.fallbacks == 0


@pytest.mark.parametrize("solve", [Solver().solve, solve_with_ipopt])
def test_hard_rows_win_over_a_soft_constraint_that_cannot_hold(solve):
    def evaluate(x):
        return Evaluation(x @ x, 2 * x, np.array([5 - x.sum()]), -np.ones((1, 2)))

    rows = {"rows": np.array([[1.0, -1]]), "row_min": np.array([0.25]), "row_max": np.ones(1)}
    program = Program(evaluate, -np.ones(2), np.ones(2), np.array([0]), **rows)
    assert solve(program, np.array([0.5, 0])).point == pytest.approx([1, 0.75], abs=1e-6)


def test_a_step_into_undefined_ground_is_shortened():
    def evaluate(x):
        if x[0] <= 0:
            raise SolverError("logarithm")
        return unconstrained(x[0] - np.log(x[0]), 1 - 1 / x)

    solver = Solver()
    program = Program(evaluate, np.array([-50.0]), np.array([50.0]))
    assert solver.solve(program, np.array([9.0])).point == pytest.approx([1], abs=1e-5)
    assert solver.fallbacks == 0


def test_work_on_a_hopeless_program_is_limited():
    calls = []

    def evaluate(x):
        calls.append(x)
        return unconstrained(-len(calls), np.sin(1e3 * len(calls) + x))

    assert Solver().solve(Program(evaluate, np.full(2, -1e9), np.full(2, 1e9)), np.zeros(2)).failure
    assert len(calls) <= 640


def test_a_failure_gives_both_solvers_reasons_and_prints_nothing(capfd):
    def evaluate(x):
        raise SolverError("undefined everywhere")

    failure = Solver().solve(Program(evaluate, np.zeros(1), np.ones(1)), np.zeros(1)).failure
    assert failure == "undefined everywhere, and IPOPT ended with Invalid_Number_Detected"
    assert capfd.readouterr() == ("", "")
