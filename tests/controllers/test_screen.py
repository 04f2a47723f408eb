"""Wild readings and lost disturbances reach no part of any method."""

from dataclasses import replace

import numpy as np
import pytest

from controllers._screen import Screen
from tests.controllers.estimators.lags import SAMPLE_TIME, at_rest, close_loop, problems


def spoil(field, value, samples):
    def alter(sample):
        if round(sample.time / SAMPLE_TIME) not in samples:
            return sample
        return replace(sample, **{field: np.full_like(getattr(sample, field), value)})

    return alter


@pytest.mark.parametrize("value", [9999, -9999, -1.0, np.inf])
@pytest.mark.parametrize("method", ["none", "tma", "residual", "rls"])
def test_wild_readings_act_as_missing_ones(method, value):
    pair = problems(most_total=0.7)
    wild, missing = (
        close_loop(method, 40, pair, alter=spoil("outputs", reading, (30, 31)))
        for reading in (value, np.nan)
    )
    np.testing.assert_array_equal(wild.inputs, missing.inputs)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("method", ["none", "residual", "rls"])
def test_a_lost_disturbance_repeats_the_last_good_one(method, value):
    run = close_loop(method, 30, alter=spoil("disturbances", value, (0, 10)))
    assert not run.failures
    np.testing.assert_array_equal(run.inputs, close_loop(method, 30).inputs)


def screened(readings, inputs=None):
    problem = problems(1)[0]
    screen, sample = Screen(problem), at_rest(problem, [0.2])[0]
    for _ in range(10):
        screen.step(sample)
    samples = (
        replace(sample, outputs=np.full(2, reading), inputs=np.array([value]))
        for reading, value in zip(readings, inputs or [0.2] * len(readings), strict=True)
    )
    return [bool(np.isfinite(screen.step(sample)[0].outputs[0])) for sample in samples]


def test_a_jump_is_believed_once_the_sensor_moves_at_its_new_level():
    assert screened([0.1, 2.0, 2.01, 2.02, 2.01, 2.0]) == [True, False, False, False, True, True]


def test_a_plant_that_has_ranged_over_many_spans_may_jump_further():
    creep, rest = np.linspace(0.1, 6, 150).tolist(), [6.0] * 60
    assert all(screened([*creep, *rest, 4.0]))
    assert not screened([0.1] * 60 + [2.1])[-1]


def test_a_repeated_code_is_never_believed():
    assert screened([0.1, *[-2.0] * 20, 0.1]) == [True, *[False] * 20, True]


def test_a_runaway_and_the_answer_to_a_move_pass():
    assert all(screened([0.1 + 0.01 * 3**step for step in range(8)]))
    assert all(screened([0.1, 1.1], inputs=[0.2, 0.9]))
