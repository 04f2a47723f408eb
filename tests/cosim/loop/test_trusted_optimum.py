"""The optimum is found rightly or not at all. In these plants it is known in closed form."""

import numpy as np
import pytest

import cosim
import fmus
from cosim._report import remarks
from tests.cosim.tanks import MODEL, PLANT, write_project

LIMITED = "[controller.constraints]\ny = { min = 0, max = 4 }\n"


def plant_with(balance, declared="", equations=""):
    plant = PLANT.replace("gain*u + load - y;", f"{balance};\n  {equations}")
    return plant.replace("equation", f"  {declared}\nequation")


DECAYING = plant_with("gain*exp(-time/2400)*u - y")
AGEING = plant_with("gain*a*u - y", "Real a(start=1, fixed=true);", "2400*der(a) = 0.5 - a;")
BACKLASH = plant_with(
    "gain*v - y",
    'output Real v(unit="L/min", start=1, fixed=true);',
    "5*der(v) = max(u - 0.3 - v, 0) + min(u + 0.3 - v, 0);",
)
HUNTING = plant_with("w", "Real w;", "60*der(w) = (u - 4 - (y - u)^2)*w + u - y;")
# Held inputs take y to 0 or to 4. The best y, 2 at u = 1, lies between and is unstable.
BISTABLE = plant_with("y*(y - 1 - u)*(4 - y)/4")


def run(folder, plant, extra="", *, as_fmu=False, model=MODEL, **overrides):
    study = write_project(folder, extra, plant=plant, model=model)
    if as_fmu:
        overrides["components.plant.fmu"] = str(fmus.build(folder / "Plant.mo", "Plant"))
    return cosim.run(study, set=overrides, report=False)


def test_an_optimum_that_moves_with_time_is_followed(tmp_path):
    result = run(tmp_path, DECAYING)
    time, profit = result.signals["time"], result.signals["controller.profit"]
    best, late = 9 * np.exp(-time / 1200), time >= 1800
    gap = 1 - profit[late].mean() / best[late].mean()
    assert result.summary["gap"] == pytest.approx(gap, abs=1e-3)
    assert result.summary["loss"] == pytest.approx(10 * (best - profit)[:-1].sum(), rel=5e-3)


def test_a_plant_may_beat_a_falling_optimum_by_what_it_holds(tmp_path):
    summary = run(tmp_path, DECAYING, **{"components.plant.parameters.tau": 200}).summary
    assert summary["gap"] < -0.02
    assert "lags behind" in remarks(summary)[0]


def test_a_step_in_time_is_found_to_the_row(tmp_path):
    summary = run(tmp_path, plant_with("(if time < 2095 then gain else 1)*u - y")).summary
    assert summary["optimum"] == pytest.approx((30 * 9 + 31 * 2.25) / 61)


def test_a_long_table_that_is_edited_in_the_middle_gets_a_new_optimum(tmp_path):
    table = '[tables.day]\nfile = "day.csv"\n[connections]\n"plant.load" = "day.load"\n'
    ramps = {"tables.day.interpolation": "linear"}
    for load in (1, 2):
        rows = (f"{t / 10},{load * (t > 10) * (t < 1190)}\n" for t in range(1201))
        (tmp_path / "day.csv").write_text("time,load\n" + "".join(rows))
        summary = run(tmp_path, PLANT, table, duration=120, **ramps).summary
        assert max(summary["phases"][0]["course"]["optimum"]) == pytest.approx(9 + 3 * load, 1e-4)


def test_an_unstable_optimum_is_found(tmp_path):
    objective = {"controller.maximize": "5 - (y - 2)^2 - (u - 1)^2", "duration": 60}
    summary = run(tmp_path, BISTABLE.replace("start=0, f", "start=3, f"), **objective).summary
    assert summary["optimum"] == pytest.approx(5)


def test_a_free_level_has_the_optimum_at_which_its_flows_balance(tmp_path):
    summary = run(tmp_path, plant_with("0.01*(u - 2)"), LIMITED, duration=60).summary
    assert summary["optimum"] == pytest.approx(3 * 4 - 2**2)


def test_a_conserved_total_is_not_the_optimisers_to_choose(tmp_path):
    plant = plant_with("u*w - y", "Real w(start=4, fixed=true);", "der(w) = -der(y);")
    # y = 4u/(1 + u), so the profit 12u/(1 + u) − u² is greatest where u·(1 + u)² = 6.
    u = max(np.roots([1, 2, 1, -6]).real)
    summary = run(tmp_path, plant, LIMITED, duration=60).summary
    assert summary["optimum"] == pytest.approx(12 * u / (1 + u) - u**2)


def test_a_dead_band_has_an_optimum_once_the_actuator_is_read_back(tmp_path):
    settings = {"controller.inputs.u.readback": "plant.v", "duration": 60}
    assert run(tmp_path, BACKLASH, **settings).summary["optimum"] == pytest.approx(9, rel=1e-5)


@pytest.mark.parametrize(
    ("plant", "as_fmu", "reason"),
    [
        (DECAYING.replace("gain*exp", "gain*(1 + exp").replace("2400)", "2400))"), True, "time"),
        (AGEING, False, "plant.a drifts"),
        (AGEING, True, "far from rest"),
        (BACKLASH, False, "dead band"),
        (HUNTING, True, "unstable"),
    ],
    ids=["decay in an FMU", "ageing state", "ageing state in an FMU", "backlash", "limit cycle"],
)
def test_a_doubtful_optimum_is_withheld_with_its_reason(plant, as_fmu, reason, tmp_path):
    result = run(tmp_path, plant, as_fmu=as_fmu)
    assert [result.summary[key] for key in ("optimum", "gap", "loss")] == [None] * 3
    assert reason in result.summary["no_optimum"]
    assert "Gap: unknown" in repr(result)


def test_a_plain_fmu_keeps_its_optimum(tmp_path):
    assert run(tmp_path, PLANT, as_fmu=True).summary["optimum"] == pytest.approx(9)


def test_a_store_under_changing_prices_has_no_steady_optimum(tmp_path):
    prices = [{"at": 600 * i, "set": {"controller.prices.price": 1 + i % 2}} for i in (1, 2, 3)]
    prices[-1]["at"] = 2100
    slow = {"model": MODEL.replace("60*", "6000*"), "components.plant.parameters.tau": 6000}
    assert "store" in run(tmp_path, PLANT, LIMITED, schedule=prices, **slow).summary["no_optimum"]


def test_a_run_that_lives_off_a_store_has_no_gap(tmp_path):
    settings = {"components.plant.parameters.tau": 1e5, "components.plant.start.y": 20}
    summary = run(tmp_path, PLANT, LIMITED.replace("4", "30"), duration=300, **settings).summary
    assert (summary["optimum"], summary["gap"]) == (pytest.approx(9), None)
    assert "store" in summary["no_optimum"]


@pytest.mark.parametrize(("limit", "optimum"), [(1, None), (100, pytest.approx(9))])
def test_a_limit_that_scoring_cannot_see_is_not_passed_as_kept(limit, optimum, tmp_path):
    model = MODEL.replace("equation", "  Real x = 2*y;\nequation")
    extra = f"[controller.constraints]\nx = {{ max = {limit} }}"
    summary = run(tmp_path, PLANT, extra, model=model, duration=60).summary
    assert (summary["optimum"], summary["violation"]) == (optimum, None)
