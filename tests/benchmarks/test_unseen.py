"""The plants that judge a method must be right themselves."""

import numpy as np
import pytest
from scipy.optimize import minimize

import cosim
from benchmarks.unseen_parts import generated
from benchmarks.unseen_parts.case_studies import FOLDER, case_studies
from benchmarks.unseen_parts.generator import generate
from benchmarks.unseen_parts.scores import score
from controllers import Decision
from cosim._study import load_study


class Playback:
    def __init__(self, inputs):
        self.inputs = iter(inputs)

    def step(self, sample):
        return Decision(next(self.inputs))


# Between them: every kind of process, limits, a thin margin, lags, a ringing level and drift.
@pytest.fixture(scope="module", params=[5, 7, 19, 20, 31])
def case(request):
    return generate(request.param)


def test_a_generated_plant_earns_its_optimum_at_its_best_inputs(case):
    scores = generated.run(case, lambda _: Playback(case.best_inputs)).scores
    assert abs(scores.gap) < 0.1
    assert scores.late < 0.05


def test_a_generated_plant_starts_at_rest_inside_its_limits_and_off_its_optimum(case):
    start = np.array([entry.start for entry in case.model.inputs])
    run = generated.run(case, lambda _: Playback([start] * len(case.activity)))
    assert run.outputs[1] == pytest.approx(run.outputs[0], rel=1e-6)
    assert all(limit.excess(run.outputs[0]) < 0 for limit in case.limits)
    assert run.profit[0] < 0.97 * case.optimum[0]


def test_a_generated_optimum_is_that_of_the_whole_plant_solved_at_once(case):
    size, start = len(case.start_state), [entry.start for entry in case.model.inputs]
    scale = np.append(case.start_state, start)

    def at(function, shares):
        return function(*np.split(shares * scale, [size]), 1.0).full().ravel()

    def rates(shares):
        return at(case.dynamics, shares) * case.time_constant / case.start_state

    def room(shares):
        return [1, *(-limit.excess(at(case.measure, shares)) for limit in case.limits)]

    found = minimize(
        lambda s: float(case.cost(at(case.measure, s), (s * scale)[size:])) / case.optimum[0],
        np.ones(len(scale)),
        method="SLSQP",
        bounds=[(1e-3, None)] * size
        + [(u.min / u.start, u.max / u.start) for u in case.model.inputs],
        constraints=[{"type": "eq", "fun": rates}, {"type": "ineq", "fun": room}],
        options={"ftol": 1e-9, "maxiter": 300},
    )
    assert found.fun == pytest.approx(-1, abs=1e-4)


def test_a_late_reading_is_as_old_as_the_model_is_told():
    case = generate(13)
    run = generated.run(case, lambda _: Playback(case.best_inputs))
    late = [(row, output) for row, output in enumerate(case.model.outputs) if output.delay]
    assert late
    for row, output in late:
        period, delay = (round(s / case.sample_time) for s in (output.period or 0, output.delay))
        new = np.arange(0, 30, period or 1)
        assert run.readings[new, row] == pytest.approx(run.outputs[(new - delay).clip(0), row])


def test_the_peak_counts_from_when_an_output_is_first_inside():
    excess = np.array([0.5, 0.2, -0.1, 0.03, 0.01])
    scores = score(np.arange(5.0), np.array([0, 0, 0, 97, 99.0]), 100, [excess], None, 0)
    assert (scores.gap, scores.peak, scores.late) == pytest.approx((2, 3, 2))


def test_a_case_is_scored_as_the_summary_scores_it(tmp_path):
    case = case_studies()["chemostat"]
    changes = {"controller.method": "none", "duration": "60 h"}
    result = cosim.run(FOLDER / "chemostat.toml", set=changes, out=tmp_path / "out", report=False)
    gap = case.score(result.signals, 0).gap
    assert gap == pytest.approx(100 * result.summary["gap"], abs=0.05)


@pytest.mark.parametrize("name", [name for name, case in case_studies().items() if case.target])
def test_every_case_loads_with_its_starts_and_noise(name):
    case = case_studies()[name]
    study = load_study(FOLDER / f"{name}.toml", case.runs()[-1])
    assert {key: entry.noise for key, entry in study.controller.measurements.items()} == case.noise


def test_the_loops_in_c_agree_with_tep_studios_own():
    pytest.importorskip("tep_studio", reason="Tennessee Eastman needs the extra `benchmark`")
    from benchmarks.unseen_parts import tennessee_eastman

    assert tennessee_eastman.difference_from_python() < 1e-9


@pytest.mark.parametrize("seed", [13, 23, 31])  # late readings, a thin margin, a cliff
def test_the_default_method_on_a_generated_plant(seed):
    scores = generated.run(generate(seed), "adaptive").scores
    assert scores.gap < 1
    assert scores.failures == 0


# Hidden lags; an inverse response at a limit; a model that cannot rest where the plant does; a
# plant many spans from its model; and an analyser whose undeclared hold looks like a freeze.
@pytest.mark.parametrize("seed", [17, 43, 98, 201, 142])
def test_the_default_method_where_the_corrected_model_alone_fails(seed):
    scores = generated.run(generate(seed), "adaptive").scores
    assert scores.gap < 3
    assert scores.late < 0.5


@pytest.mark.parametrize("name", ["catalyst-decay", "dead-band", "dead-time", "frozen-sensor"])
def test_the_default_method_on_a_noisy_case(name):
    case = case_studies()[name]
    assert case.run(case.runs()[-1], "adaptive")[0].gap < case.target[1]
