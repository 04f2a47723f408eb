"""One closed-loop case for each published method, from Modelica source to the scored result."""

import statistics

import pytest

import cosim


def run(folder, study, method, **changes):
    changes = {"controller.method": method, **changes}
    summary = cosim.run(study, set=changes, out=folder, report=False).summary
    assert summary["solver_failures"] == 0
    return summary


@pytest.mark.parametrize(
    ("study", "method", "duration", "largest_gap"),
    [
        ("williams-otto-constrained", "exact", "60 min", 0.001),
        ("williams-otto", "broyden", "240 min", 0.005),
        ("williams-otto-rto", "rls", "5 h", 0.01),
        ("williams-otto-rto", "rels", "5 h", 0.01),
        ("williams-otto-rto", "dual", "13 h", 0.01),
        ("williams-otto-rto", "nested", "20 h", 0.01),
    ],
)
def test_ends_near_the_plants_optimum(tmp_path, study, method, duration, largest_gap):
    summary = run(tmp_path / "run", study, method, duration=duration)
    assert abs(summary["gap"]) < largest_gap


def test_the_time_term_is_what_finds_the_constrained_van_de_vusse_optimum(tmp_path):
    gaps = {
        method: run(tmp_path / method, "van-de-vusse-constrained", method, duration="90 min")["gap"]
        for method in ("tma", "tma-no-time")
    }
    assert abs(gaps["tma"]) < 0.01
    assert gaps["tma-no-time"] > 0.1


def test_tma_as_published_gains_over_trusting_the_model(tmp_path):
    none, tma = (run(tmp_path / m, "van-de-vusse", m, duration="60 min") for m in ("none", "tma"))
    assert abs(tma["gap"]) < none["gap"] / 4


def test_williams_otto_ranks_the_methods_as_the_paper_does(tmp_path):
    methods = ("none", "tma-no-time", "tma", "tma-published")
    none, no_time, tma, literal = (run(tmp_path / m, "williams-otto", m) for m in methods)
    assert none["gap"] > no_time["gap"] > 0.01 > abs(tma["gap"])
    assert tma["settling_time"] <= 50 * 60
    assert literal["gap"] == pytest.approx(0.198, abs=0.005)  # what `tma` gave without a table


@pytest.mark.parametrize("start", [{"F_B": 180, "T": 100}, {"F_B": 360, "T": 75}])
@pytest.mark.parametrize(
    ("study", "largest_gap"), [("williams-otto", 0.01), ("williams-otto-constrained", 0.005)]
)
def test_tma_reaches_the_williams_otto_optima_from_afar(tmp_path, study, largest_gap, start):
    summary = run(tmp_path / "run", study, "tma", **{"components.plant.start": start})
    assert abs(summary["gap"]) < largest_gap
    assert summary["violation"] < 0.005


def test_tma_bears_noise(tmp_path):
    runs = [run(tmp_path / str(seed), "williams-otto-noisy", "tma", seed=seed) for seed in range(3)]
    assert statistics.median(summary["gap"] for summary in runs) < 0.015


@pytest.mark.parametrize(
    ("study", "least_gap_of_none"),
    [("van-de-vusse-paper", 0.08), ("van-de-vusse-paper-constrained", 0.3)],
)
def test_tma_wins_back_what_the_papers_observer_loses(tmp_path, study, least_gap_of_none):
    none, tma = (run(tmp_path / m, study, m, duration="80 min") for m in ("none", "tma"))
    assert none["gap"] > least_gap_of_none
    assert abs(tma["gap"]) < 0.01
    assert tma["violation"] < 0.001


def test_rls_on_the_measured_cost_works_with_a_longer_period(tmp_path):
    changes = {"controller.rls": {"signal": "measurement", "period": "20 min"}}
    assert run(tmp_path / "run", "williams-otto-rto", "rls", **changes)["gap"] < 0.01
