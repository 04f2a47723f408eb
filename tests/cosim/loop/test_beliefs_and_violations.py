"""What the results say of the limits, and of what the controller believes."""

import csv

import pytest

import cosim
from cosim._cli.runs import _show
from tests.cosim.tanks import PLANT, write_project

OWN = """
import numpy as np
from controllers import Estimate, Event, Finding, Modifiers

class Noticing:
    def __init__(self, problem): self.count = 0
    def step(self, sample):
        self.count += 1
        events = (Event("sensor_frozen", "y has frozen."),) * (self.count == 2)
        return Estimate(sample.outputs, np.zeros(1), np.zeros(1), events=events)
    def findings(self):
        return [
            Finding("law", "<b>r</b>", 1.5, 0.02, 0.4, True),
            Finding("equation", "y", -0.25, np.nan, 0.1, True),
            Finding("actuator", "u", 0.0, 0.1, 0.0, False),
        ]

class Judging:
    def __init__(self, problem): pass
    def step(self, sample, estimate):
        verdict = "learning" if sample.time < 60 else "doubtful"
        return Modifiers(verdict=verdict, reason="A sensor is lost.")

class Holding:
    def __init__(self, problem): pass
    def step(self, sample): return sample.inputs
"""
BELIEVING = {
    "controller.observer": "own.py:Noticing",
    "controller.estimator": "own.py:Judging",
    "duration": 120,
}
# Outside a limit of 4 at the start, inside from 100 s, and 25 % above it from 200 to 250 s.
SCRIPTED = PLANT.replace(
    "equation",
    '  output Real z(unit="degC") = if time < 95 then 8 elseif abs(time - 220) < 25 then 5 else 3;'
    "\nequation",
)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return write_project(tmp_path, plant=SCRIPTED)


@pytest.mark.parametrize(
    ("limits", "later", "peak", "outside"),
    [
        ({"max": 4}, {}, 0.25, 5 / 31),
        ({"max": 2}, {}, 3, 1),
        ({"min": 3, "max": 3}, {}, 2 / 3, 5 / 31),
        ({"max": 9}, {"controller.constraints.y.max": 4}, 0, 0),
        ({"max": 4}, {"controller.prices.price": 1}, 0.25, 5 / 31),
    ],
    ids=["from the first entry", "never inside", "setpoint", "a moved limit", "another change"],
)
def test_the_peak_and_the_time_outside(study, limits, later, peak, outside):
    settings = {
        "duration": 400,
        "controller.class": "own.py:Holding",
        "controller.measurements.y.truth": "plant.z",
        "controller.constraints.y": limits,
        "schedule": [{"at": 200, "set": later}] if later else [],
    }
    summary = cosim.run(study, set=settings, score=False, report=False).summary
    assert (summary["peak_violation"], summary["time_outside"]) == pytest.approx((peak, outside))


@pytest.mark.parametrize("live", [{}, {"components.plant.virtual.speed": 60}], ids=["", "live"])
def test_events_findings_and_the_verdict_reach_the_user(study, live, capsys):
    result = cosim.run(study, set=BELIEVING | live, score=False, progress=True)
    summary = result.summary
    assert [e["message"] for e in summary["events"] if "kind" in e] == ["y has frozen."]
    assert (summary["verdict"], summary["verdict_reason"]) == ("doubtful", "A sensor is lost.")
    assert result.signals["controller.verdict"].dropna().iloc[-1] == 2
    page = result.report.read_text(encoding="utf-8")
    assert "The law of &lt;b&gt;r&lt;/b&gt;</td><td>In the plant it is 1.50 ± 0.02 times" in page
    assert "rate is lower by 0.25 °C per second" in page
    assert "<td>Actuators</td><td>u</td></tr>" in page
    _show([result], result.report)
    shown = "".join(capsys.readouterr())
    for text in ("y has frozen.", "verdict: doubtful. A sensor is lost."):
        assert text in shown
        assert text in page


def test_a_method_without_a_belief_has_no_verdict(study):
    result = cosim.run(study, set={"duration": 60}, score=False, report=False)
    assert (result.summary["verdict"], result.summary["findings"]) == (None, [])
    assert "controller.verdict" not in result.signals


def test_a_sweep_names_the_verdict(study, tmp_path):
    cosim.sweep(study, grid={"seed": [0]}, set=BELIEVING, out="sweep", workers=1)
    with (tmp_path / "sweep" / "results.csv").open(encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert (row["verdict"], row["peak_violation"]) == ("doubtful", "0.0")
    assert float(row["loss"]) == pytest.approx(float(row["loss_share"]) * 9 * 120)
