import dataclasses

import numpy as np
import pytest

from controllers import (
    Controller,
    Estimate,
    Limits,
    Modifiers,
    Move,
    Sample,
    SettingError,
    SolverError,
    Status,
    make_controller,
)
from tests.controllers.estimators.lags import problems

ONE = np.ones(1)
SAMPLE = Sample(0.0, np.ones(2), 5 * ONE, ONE, ONE, Limits(0 * ONE, 6 * ONE, 2 * ONE, -ONE, ONE))


class Answers:
    def __init__(self, answer):
        self.answer = answer

    def step(self, *seen):
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


def decide(sample=SAMPLE, start_time=0, **answers):
    parts = {
        "observer": Estimate(ONE, ONE, ONE),
        "estimator": Modifiers(),
        "optimiser": Move(4 * ONE),
    } | answers
    decision = Controller(problems(1)[0], *map(Answers, parts.values()), start_time).step(sample)
    return decision.inputs.item(), decision.status


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ({}, 4),
        ({"estimator": Modifiers(probe=ONE / 2)}, 4.5),
        ({"estimator": Modifiers(probe=9 * ONE)}, 6),
        ({"estimator": Modifiers(forced_inputs=-ONE)}, 3),
        ({"sample": dataclasses.replace(SAMPLE, inputs=20 * ONE)}, 18),
    ],
)
def test_the_move_keeps_to_the_input_and_move_limits(answers, expected):
    assert decide(**answers) == (expected, Status.OK)


@pytest.mark.parametrize("group", ["outputs", "inputs", "disturbances", "parameters"])
def test_a_sample_that_does_not_fit_the_model_is_refused(group):
    with pytest.raises(SettingError, match=f"the sample has 3 {group}"):
        decide(dataclasses.replace(SAMPLE, **{group: np.ones(3)}))


@pytest.mark.parametrize(
    ("answers", "status"),
    [
        ({"start_time": 10}, Status.WAITING),
        ({"observer": Estimate(ONE, ONE, ONE, "no")}, Status.OBSERVER_FAILED),
        ({"observer": SolverError()}, Status.OBSERVER_FAILED),
        ({"estimator": np.linalg.LinAlgError()}, Status.ESTIMATOR_FAILED),
        ({"optimiser": Move(ONE, "no")}, Status.OPTIMISER_FAILED),
        ({"optimiser": Move(np.nan * ONE)}, Status.OPTIMISER_FAILED),
    ],
)
def test_the_last_input_is_held(answers, status):
    assert decide(**answers) == (5, status)


@pytest.mark.parametrize(
    "arguments", [{"method": "best"}, {"settings": {"tmaa": None}}, {"observer": "kalman"}]
)
def test_an_unknown_name_is_refused(arguments):
    with pytest.raises(SettingError):
        make_controller(None, **arguments)
