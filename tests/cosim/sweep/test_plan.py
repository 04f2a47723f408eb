import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cosim._sweep.plan import Plan, parse_distribution, parse_grid
from cosim._sweep.statistics import spread_of
from fmus._common.errors import InputError


def cases(grid=None, sample=None, samples=None, seed=0):
    plan = Plan.parse(grid or {}, sample or {}, samples, seed)
    return [plan.case(number) for number in range(plan.size)]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("none, tma-no-time", ["none", "tma-no-time"]),
        ("1,2.5,true", [1, 2.5, True]),
        ("2 min,30", ["2 min", 30]),
        ('"a,b",[1,2]', ["a,b", [1, 2]]),
        ("range(2, 8, 3)", [2, 5]),
        ("linspace(0.1, 0.4, 4)", [0.1, 0.2, 0.3, 0.4]),
        ("geomspace(1e-3, 1, 4)", [0.001, 0.01, 0.1, 1]),
        (np.arange(2), [0, 1]),
    ],
)
def test_a_grid_is_read(text, values):
    assert parse_grid(text) == values


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("uniform(75, 100)", stats.uniform(75, 25)),
        ("normal(1e7, 2e6)", stats.norm(1e7, 2e6)),
        ("loguniform(0.01, 10)", stats.loguniform(0.01, 10)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
    ],
)
def test_draws_follow_their_distribution_and_keys_are_independent(text, peer):
    drawn = cases(sample={"a": text, "b": text}, samples=500)
    a, b = ([case[key] for case in drawn] for key in "ab")
    assert stats.kstest(a, peer.cdf).pvalue > 0.01
    assert abs(stats.spearmanr(a, b).statistic) < 0.15


def test_grid_points_share_each_draw_and_more_samples_only_add_cases():
    grid, sample = {"method": "a,b"}, {"k": "uniform(0,1)", "c": "choice(x, y)"}
    few = cases(grid, sample, 3, seed=7)
    assert [(case["method"], case["seed"]) for case in few[:3]] == [("a", 7), ("b", 7), ("a", 8)]
    assert few[0]["k"] == few[1]["k"] != few[2]["k"]
    assert cases(grid, sample, 5, seed=7)[:6] == few
    assert cases(grid, sample, 3, seed=8)[0]["k"] != few[0]["k"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to vary"),
        ({"grid": {"a": "1,,2"}}, "--grid a: a value is missing"),
        ({"grid": {"a": "range(100000000000000000000)"}}, "1 to 1,000,000 values"),
        ({"grid": {"a": "geomspace(-1,1,3)"}}, "ends of one sign"),
        ({"grid": {"a": "range(2000)", "b": "range(2000)"}}, "4,000,000 cases"),
        ({"sample": {"a": "uniform(0,1)"}}, "--samples"),
        ({"sample": {"a": "unifrom(0,1)"}, "samples": 2}, "Did you mean 'uniform'"),
        ({"sample": {"a": "uniform(2,1)"}, "samples": 2}, "--sample a: .*low < high"),
        ({"grid": {"a": "1"}, "sample": {"a": "uniform(0,1)"}, "samples": 2}, "both"),
    ],
)
def test_a_bad_plan_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        cases(**arguments)


@given(
    name=st.sampled_from(["range", "linspace", "geomspace", "normal", "triangular", "choice"]),
    arguments=st.lists(st.sampled_from(["0", "-1", "3", "2.5", "nan", "inf", "x", ""]), max_size=4),
)
def test_any_call_gives_values_or_a_message(name, arguments):
    text = f"{name}({','.join(arguments)})"
    with contextlib.suppress(InputError):
        assert np.isfinite(parse_grid(text)).all()
    with contextlib.suppress(InputError):
        assert parse_distribution(text).draw(np.random.default_rng(0)) is not None


def test_the_confidence_interval_is_students():
    values = np.random.default_rng(1).normal(5, 2, 7)
    spread = spread_of(np.append(values, np.nan))
    interval = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert (spread.mean - spread.margin, spread.mean + spread.margin) == pytest.approx(interval)
    assert (spread.cases, spread.median, spread.highest) == (7, np.median(values), values.max())
