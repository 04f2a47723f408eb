"""One closed-loop case for each published method, from Modelica source to the scored result."""

import pytest

import cosim

HELPED = {"static_gain": True, "signal": "residual", "probe": 0.02}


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


def test_the_three_options_bring_tma_near_the_williams_otto_optimum(tmp_path):
    summary = run(tmp_path / "run", "williams-otto", "tma", **{"controller.tma": HELPED})
    assert summary["gap"] < 0.08  # the unmodified model loses over 20 %
