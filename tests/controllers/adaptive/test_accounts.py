"""The slope from the accounts, against closed forms."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers import Input, Model, Output, Problem, Sample, make_controller
from controllers._adaptive.learning.accounts import Accounts, fit_slope
from controllers._adaptive.learning.ledger import Ledger

BEST = np.array([0.15, -0.2, 0.1])
STEP = 0.1  # τ


class Store:
    """The cost at rest is 1 + |u − BEST|². A ringing store adds many times as much after a move."""

    def __init__(self, inputs):
        self.level, self.flow = self.rest(inputs), 0.0

    @staticmethod
    def rest(inputs):
        return inputs @ [3.0, 2.0, -1.0]

    def advance(self, inputs):
        """Return the mean cost and the mean level over a step."""
        levels = [self.level]
        for _ in range(10):
            self.flow += STEP / 10 * (9 * (self.rest(inputs) - self.level) - 2 * self.flow)
            self.level += STEP / 10 * self.flow
            levels.append(self.level)
        stored = (levels[-1] - levels[0]) / STEP
        return 1 + np.sum((inputs - BEST) ** 2) + stored, np.trapezoid(levels) / 10


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1, 1), min_size=20, max_size=60))
def test_a_rate_in_the_ledger_is_the_difference_of_the_means(rates):
    ledger, stored = Ledger(1), np.append(0, np.cumsum(rates) * STEP)
    for k, rate in enumerate(rates):
        ledger.record((k + 1) * STEP, STEP, np.array([rate, stored[k : k + 2].mean()]))
    spans = (ledger.lengths[:-1] + ledger.lengths[1:]) / 2
    expected = np.diff(ledger.means[:, 1]) / spans
    assert ledger.windowed(ledger.points())[:, 0] == pytest.approx(expected, abs=1e-9)


def test_a_long_rest_does_not_push_the_moves_out_of_the_ledger():
    ledger = Ledger(1)
    for k in range(1000):
        ledger.record(0.4 * (k + 1), 0.4, np.array([0.3 * (-1) ** k * (k < 50)]))
    assert len(ledger.ends) <= 160
    assert ledger.lengths.sum() == pytest.approx(400)
    assert np.abs(ledger.means[:50, 0]) == pytest.approx(0.3)


def test_the_slope_is_found_under_transients_many_times_its_size():
    random, ledger, plant = np.random.default_rng(0), Ledger(3), Store(np.zeros(3))
    for k in range(400):
        if k % 6 == 0:
            inputs = 0.1 * random.choice([-1, 1], 3)
        ledger.record((k + 1) * STEP, STEP, np.append(inputs, plant.advance(inputs)))
    points, blocks = ledger.points(), len(ledger.ends)
    assert points[..., 3].std() > 0.5  # the steady cost varies by 0.05
    accounts = Accounts(
        ledger,
        points[..., 3],
        points[..., :3],
        np.empty((blocks, 2, 0)),
        ledger.means[:, 4:],
        np.empty((blocks, 0)),
        np.zeros(blocks),
    )
    slope, _ = fit_slope(accounts, np.zeros(3), 1.0, None, np.empty(0))
    assert slope.gradient == pytest.approx(-2 * BEST, abs=0.05)
    assert (np.abs(slope.gradient + 2 * BEST) < 3 * np.sqrt(slope.covariance.diagonal())).all()


def test_with_no_model_the_optimum_is_found_and_a_restart_changes_nothing():
    x, u, y = ca.SX.sym("x", 0), ca.SX.sym("u", 3), ca.SX.sym("y", 2)
    model = Model(
        ca.Function("dynamics", [x, u], [ca.SX(0, 1)], ["x", "u"], ["dx"]),
        ca.Function("measure", [x, u], [ca.SX([1.5, 1.0])], ["x", "u"], ["y"]),
        [],
        [Input(f"u{i}", -0.5, 0.5, -0.3) for i in range(3)],
        [Output("cost"), Output("level", nominal=5)],
    )
    problem = Problem(model, ca.Function("cost", [y], [y[0]]), STEP, settling_time=4.0)
    controller, inputs, nothing = make_controller(problem), problem.start_inputs, np.empty(0)
    plant, applied = Store(inputs), []
    for k in range(500):
        outputs = np.array(plant.advance(inputs))
        sample = Sample(k * STEP, outputs, inputs, nothing, nothing, problem.limits)
        if k == 200:
            twin = make_controller(problem)
            twin.restore(controller.state())
        applied.append(inputs := controller.step(sample).inputs)
        if 200 <= k < 220:
            assert twin.step(sample).inputs == pytest.approx(inputs, abs=1e-9)
    assert np.mean(applied[-100:], axis=0) == pytest.approx(BEST, abs=0.06)
