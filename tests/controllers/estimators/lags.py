"""A plant of first-order lags with any number of inputs, whose optimum is known in closed form.

Lag i settles at gain·uᵢ + d, and the cost is Σ (yᵢ − 1)² + price·uᵢ². The model's gain is 1, the
plant's 0.5. A last output, the sum of the lags, is not in the cost and can be limited.
"""

import math
from functools import cache

import numpy as np

from controllers import Condition, Estimate, Input, Output, Sample, State, make_controller
from tests.controllers.plants import Case, run_loop, write_cost, write_model

TIME_CONSTANT = 100.0
SAMPLE_TIME = 60.0
PLANT_GAIN = 0.5
PRICE = 1.0


def best_input(gain=PLANT_GAIN, disturbance=0.0, price=PRICE):
    return gain * (1 - disturbance) / (gain**2 + price)


@cache
def problems(size=2, most_total=math.inf, max_move=math.inf, total_measured=True):
    """The controller's problem, and the plant's."""

    def lags(gain):
        return write_model(
            lambda x, u, d, p: (
                [(gain * ui + d[0] - xi) / TIME_CONSTANT for xi, ui in zip(x, u, strict=True)],
                [*x, sum(x)],
            ),
            [State(f"x{index}") for index in range(size)],
            [Input(f"u{index}", 0, 1, 0.2, max_move) for index in range(size)],
            [
                *(Output(f"y{index}") for index in range(size)),
                Output("total", max=most_total, measured=total_measured),
            ],
            [Condition("d", 0.0)],
            [Condition("price", PRICE)],
        )

    model = lags(1.0)
    cost = write_cost(
        model,
        lambda y, u, d, p: sum((y[i] - 1) ** 2 + p[0] * u[i] ** 2 for i in range(size)),
    )
    case = Case(lags(PLANT_GAIN), model, cost, SAMPLE_TIME)
    return case.problem(), case.true_problem()


def close_loop(method, samples, pair=None, settings=None, **options):
    problem, plant = pair or problems()

    def plant_gradients(inputs):
        return plant.steady_state(inputs, plant.start_disturbances, plant.start_parameters)[1:]

    controller = make_controller(
        problem, method, settings=settings, plant_gradients=plant_gradients
    )
    return run_loop(plant, controller, samples, **options)


def at_rest(problem, inputs, time=0.0, gain=PLANT_GAIN, disturbance=0.0):
    """A sample of the plant at steady state, and an observer's estimate without disturbances."""
    inputs = np.array(inputs, dtype=float)
    lags = gain * inputs + disturbance
    conditions = np.array([disturbance]), problem.start_parameters
    sample = Sample(time, np.append(lags, lags.sum()), inputs, *conditions, problem.limits)
    return sample, Estimate(inputs + disturbance, np.zeros_like(lags), np.zeros(lags.size + 1))
