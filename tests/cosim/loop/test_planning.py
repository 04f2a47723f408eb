"""Studies with dynamic economics, and with prices and limits that signals set."""

import json
import signal
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog

import cosim
from cosim._report.live.view import LiveView
from cosim._results.signals import last_row
from cosim._scoring.smoothing import rounded
from tests.cosim.rig.rigs import PLANTLOOP, wait_until

STORE = """
model Store
  parameter Real gain = 1;
  input Real make(start=10);
  output Real stock(unit="t", start=30, fixed=true);
equation
  3600*der(stock) = gain*make - 10;
end Store;
"""
STUDY = """
format = 1
duration = "60 h"
step = "1 h"
tables.day = { file = "day.csv", time = "hour", time_unit = "h" }
components.plant = { source = "Store.mo", model = "Store", parameters = { gain = 0.9 } }

[controller]
source = "Store.mo"
model = "Store"
sample_time = "1 h"
economics = "dynamic"
prediction_horizon = 12
minimize = "price*make"
prices = { price = { from = "day.price", preview = true } }
inputs.make = { to = "plant.make", min = 2, max = 20 }
measurements.stock = { from = "plant.stock" }
constraints.stock = { min = { from = "day.lowest", preview = true }, max = 50 }
"""
HOURS = np.arange(120)
PRICE = np.round(60 + 40 * np.sin(HOURS / 2), 1)
LOWEST = np.where(HOURS % 12 == 7, 35, 20)


def write_table(path, prices=PRICE):
    rows = (f"{h},{p},{1000 * low}\n" for h, p, low in zip(HOURS, prices, LOWEST, strict=True))
    path.write_text("hour,price,lowest [kg]\n" + "".join(rows))


@pytest.fixture
def study(tmp_path):
    (tmp_path / "Store.mo").write_text(STORE)
    (tmp_path / "study.toml").write_text(STUDY)
    write_table(tmp_path / "day.csv")
    return tmp_path / "study.toml"


def least_cost(stock, first):
    """From that hour to the run's end. A limit holds at both ends of its hour."""
    hours = HOURS[first:60]
    added, drawn = 0.9 * np.tri(len(hours)), 10 * np.arange(1, len(hours) + 1) - stock[first]
    lowest = np.maximum(LOWEST[hours], LOWEST[hours + 1])
    limits = np.vstack([added, -added]), np.append(50 + drawn, -lowest - drawn)
    return linprog(PRICE[hours], *limits, added[-1:], stock[60] + drawn[-1:], bounds=(2, 20)).fun


def test_a_run_is_scored_against_the_linear_program_and_drawn(study):
    result = cosim.run(study)
    summary, rows = result.summary, result.signals
    stock, paid = rows["plant.stock"].to_numpy(), (PRICE[:61] * rows["plant.make"]).to_numpy()[:-1]
    assert summary["optimum"] == pytest.approx(least_cost(stock, 12) / 48, rel=5e-4)
    assert summary["gap"] == pytest.approx(paid[12:].sum() / least_cost(stock, 12) - 1, abs=5e-4)
    assert summary["loss_share"] == pytest.approx(paid.sum() / least_cost(stock, 0) - 1, abs=5e-4)
    assert summary["gap"] < 0.02
    assert rows["controller.limit.stock.min"].tolist() == LOWEST[:61].tolist()
    assert (stock >= 0.99 * LOWEST[:61]).all()

    assert summary["plan"]["time"] == (3600.0 * HOURS[60:73]).tolist()
    assert summary["plan"]["forecasts"]["price"]["values"] == PRICE[60:73].tolist()
    for page in (result.report.read_text(encoding="utf-8"), LiveView(result.folder).html()):
        assert all(text in page for text in ("make, planned", "price, forecast", "best plan"))
    again = cosim.run(result.folder / "study.toml", report=False, score=False)
    assert again.signals["plant.make"].tolist() == rows["plant.make"].tolist()


def test_steady_economics_follows_the_signals_and_is_scored_by_them(study):
    result = cosim.run(study, set={"controller.economics": "steady"}, report=False)
    summary, stock = result.summary, result.signals["plant.stock"].to_numpy()
    assert "no use for a forecast" in summary["events"][0]["message"]
    assert summary["plan"] is None
    assert summary["peak_violation"] == pytest.approx((1 - stock / LOWEST[:61]).max())
    assert summary["peak_violation"] > 0.01  # it does not see the higher limit coming


@pytest.mark.parametrize("name", ["objective", "stock"])
def test_a_setpoint_gets_a_tracking_error(study, name):
    wanted = {"from": "day.lowest", "preview": True}
    changes = {"controller.minimize": "make", "controller.constraints.stock.max": wanted}
    if name == "objective":
        changes = {
            "controller.minimize": "(stock - wanted/1000)^2",
            "controller.prices.wanted": wanted,
            "controller.constraints.stock.min": 0,
        }
    result = cosim.run(study, set=changes, report=False)
    misses = (result.signals["plant.stock"].to_numpy() - LOWEST[:61])[12:60]
    tracking = result.summary["tracking"][name]
    assert tracking["error"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert tracking["error"] < 1.15 * tracking["best"]
    assert (result.summary["gap"] is None) == (name == "objective")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller.method": "residual"}, "use the method 'adaptive'"),
        ({"controller.prices.price": "day.price"}, r'price: .* { from = "day.price" }'),
        ({"controller.prices.price.from": "day.prize"}, "Did you mean 'day.price'"),
        ({"controller.prices.price.from": "plant.stock"}, "price.preview: only a table knows"),
        ({"controller.constraints.stock.max": 30}, "at 25200 s, min = 35 is above max = 30"),
        ({"schedule": [{"at": 0, "set": {"controller.prices.price": 3}}]}, "follows 'day.price'"),
    ],
)
def test_a_faulty_study_is_refused(study, changes, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.check(study, set=changes)


def test_kinks_are_rounded_a_little_and_the_conditions_left_alone():
    x, c = ca.SX.sym("x"), ca.SX.sym("c")
    values = ca.vertcat(ca.fabs(x), ca.fmin(x, c), ca.if_else(x > 0, 2 * x, x), ca.fmax(c, 0))
    kinked, points = ca.Function("f", [x, c], [values]), np.linspace(-1, 1, 201)[:, None]
    smooth = rounded(kinked, 1, points, 0 * points)
    errors = np.abs((smooth(points.T, 0) - kinked(points.T, 0)).full()).max(axis=1)
    assert errors[:3].max() < 0.01
    assert errors[3] == 0
    slopes = ca.Function("slopes", [x], [ca.jacobian(smooth(x, 0), x)])
    assert slopes(1e-7).full() == pytest.approx(slopes(-1e-7).full(), abs=1e-3)
    assert rounded(ca.Function("f", [x, c], [x * ca.fabs(c)]), 1, points, points) is None


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_live_run_takes_a_new_forecast_and_is_resumed(study, tmp_path):
    out = tmp_path / "out"
    command = [*PLANTLOOP, "run", study, "--arm", "--out", out]
    command += ["--set", "components.plant.virtual.speed=14400", "--set", "duration=100h"]

    def planned_price():
        path = out / "summary.json"
        plan = path.exists() and json.loads(path.read_text(encoding="utf-8"))["plan"]
        return plan["forecasts"]["price"]["values"][0] if plan else 0

    def run_until(is_done, *more):
        with subprocess.Popen([*command, *more], stdout=subprocess.DEVNULL) as process:
            try:
                is_done()
            finally:
                process.send_signal(signal.SIGINT)
        return json.loads((out / "summary.json").read_text(encoding="utf-8"))

    def replace_the_table():
        wait_until(planned_price)
        write_table(tmp_path / "new.csv", PRICE + 1000)
        (tmp_path / "new.csv").replace(tmp_path / "day.csv")
        wait_until(lambda: planned_price() > 1000)

    first = run_until(replace_the_table)
    assert "table_changed" in [event.get("kind") for event in first["events"]]
    assert last_row(out)["controller.price.price"] > 1000

    def go_on():
        wait_until(lambda: last_row(out)["time"] > first["end_time"] and planned_price())

    second = run_until(go_on, "--resume")
    assert second["plan"]["time"][0] > first["end_time"]
    assert second["solver_failures"] == 0
