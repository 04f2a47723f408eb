"""Limits that come and go, and several controllers in one process."""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

from controllers import Condition, Input, Output, Problem, SolverError, State, make_controller
from controllers._adaptive.control import steady_target
from controllers._adaptive.learning.learner import Learner
from controllers._numerics.nlp.soft_quadratic import solve_soft
from controllers._numerics.nlp.staged_quadratic import StagedProgram, solve_stages
from tests.controllers.plants import run_loop, write_cost, write_model

SAMPLE_TIME = 40.0
MADE, BYSTANDER = 0, 2


def reactor(is_plant=False):
    """`duty` is a formula of the input, and nothing depends on `other`."""

    def equations(x, u, d, p):
        made = 2 * ca.sqrt(u[0]) if is_plant else p[0] * u[0] ** 0.8
        return [(made - x[0]) / 100, (u[0] - x[1]) / 50], [x[0], u[0] ** 2, x[1]]

    outputs = [Output("made", max=1.2), Output("duty", max=0.9, measured=False), Output("other")]
    states, inputs = [State("x"), State("z")], [Input("u", 0.05, 1, 0.2)]
    model = write_model(equations, states, inputs, outputs, parameters=[Condition("gain", 1.2)])
    return Problem(model, write_cost(model, lambda y, u, d, p: 1.5 * u[0] - y[0]), SAMPLE_TIME)


def limit(output, highest, samples):
    def alter(sample):
        sides = sample.limits.output_max.copy()
        if round(sample.time / SAMPLE_TIME) in samples:
            sides[output] = highest
        return replace(sample, limits=replace(sample.limits, output_max=sides))

    return alter


def test_the_only_measured_limit_may_be_lifted_for_a_while():
    lifted = limit(MADE, np.inf, range(30))
    run = run_loop(reactor(True), make_controller(reactor()), 50, alter=lifted)
    assert not run.failures
    assert run.outputs[29, MADE] > 1.25
    assert run.outputs[-1, MADE] == pytest.approx(1.2, abs=0.02)


def test_it_goes_on_after_a_limit_that_was_refused_at_the_first_sample():
    refused = limit(BYSTANDER, 5.0, range(2))
    run = run_loop(reactor(True), make_controller(reactor()), 40, alter=refused)
    assert len(run.failures) == 2
    assert run.outputs[-1, MADE] == pytest.approx(1.2, abs=0.02)


def test_it_goes_on_after_a_limit_that_was_refused_while_learning_restarted(monkeypatch):
    predict, calls = Learner.predict, iter(range(100))

    def fail_once(learner):
        if next(calls) == 25:
            raise SolverError("of a test")
        return predict(learner)

    monkeypatch.setattr(Learner, "predict", fail_once)
    refused = limit(BYSTANDER, 5.0, range(25, 28))
    run = run_loop(reactor(True), make_controller(reactor()), 70, alter=refused)
    assert len(run.failures) == 3
    assert run.outputs[-1, MADE] == pytest.approx(1.2, abs=0.02)


def test_controllers_that_take_turns_each_build_their_cost_once(monkeypatch):
    samples = run_loop(reactor(True), make_controller(reactor()), 3).samples
    built, call = [], steady_target.Call
    monkeypatch.setattr(steady_target, "Call", lambda cost: built.append(cost) or call(cost))
    controllers = [make_controller(reactor()) for _ in range(3)]
    for sample in samples:
        for controller in controllers:
            controller.step(sample)
    assert len(built) == 3


def soft(highest):
    """The largest v that is at most `highest`."""
    bounds, row = (np.array([-9.0]), np.array([9.0])), np.ones((1, 1))
    return solve_soft(np.eye(1), -row[0] * 5, bounds, row, row[0] * highest, row[0] * 1e3)[0][0]


def staged(highest):
    hessians, gradients = np.tile(np.eye(2), (2, 1, 1)), np.tile([0.0, -5.0], (2, 1))
    upper, zero = np.array([[0, highest], [9, highest]]), np.zeros((2, 1))
    program = StagedProgram(hessians, gradients, np.zeros((2, 1, 2)), zero, zero, -upper, upper)
    return solve_stages(program, 1)[0][0, 1]


@pytest.mark.parametrize("solve", [soft, staged])
def test_threads_do_not_get_each_others_solutions(solve):
    wanted, interval = np.linspace(1, 2, 600), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(2) as threads:
            found = list(threads.map(solve, wanted))
    finally:
        sys.setswitchinterval(interval)
    assert found == pytest.approx(wanted, abs=2e-4)
