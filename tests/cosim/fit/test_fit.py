import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lsim

import cosim

RIG_LOG = Path(os.environ.get("PLANTLOOP_RIG_LOG", "")).absolute()
needs_rig_log = pytest.mark.skipif(
    not RIG_LOG.is_file(),
    reason="set PLANTLOOP_RIG_LOG to the rig's log, which is not ours to ship",
)

MODEL = """
model Lag
  parameter Real gain = 1;
  parameter Real boost = 1;
  parameter Real unused = 1;
  parameter Real tau(unit="s", min=1) = 10;
  input Real u;
  output Real y(start=0, fixed=true);
  output Real root(start=1);
equation
  tau*der(y) = gain*boost*u - y;
  root^3 + root = y;
end Lag;
"""
STUDY = """
format = 1
duration = 600
step = 2
components.lag = { source = "Lag.mo", model = "Lag" }
tables.log.file = "a.csv"
connections = { "lag.u" = "log.u" }
fit = { parameters = { gain = {}, tau = {} }, outputs = { y = "log.y" } }
"""
TIME = np.arange(0, 601, 2.0)
INPUT = 1 + np.sin(TIME / 25) + (TIME % 200 > 100)


def response(gain, tau, start, interpolated=False):
    system = ([[-1 / tau]], [[gain / tau]], [[1]], [[0]])
    return lsim(system, INPUT, TIME, [start], interp=interpolated)[1]


def write_log(name, y):
    pd.DataFrame({"t": TIME, "u": INPUT, "y": y}).to_csv(name, index=False)
    return y


def noisy(y, seed=0):
    return y + np.random.default_rng(seed).normal(0, 0.05, len(y))


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("Lag.mo").write_text(MODEL)
    Path("fit.toml").write_text(STUDY)


def test_the_report_is_rebuilt_from_the_folder_alone():
    write_log("a.csv", noisy(response(2, 30, 1)))
    result = cosim.fit("fit.toml", set={"fit.parameters.unused": {}})
    page = result.report.read_bytes()
    for path in (result.report, Path("a.csv"), Path("Lag.mo")):
        path.unlink()
    assert cosim.report(result.folder).read_bytes() == page
    assert b"not determined" in page
    assert b'"name":"Held out"' in page

    (result.folder / "fit.json").write_text('{"format": 1}')
    with pytest.raises(cosim.InputError, match="changed or damaged"):
        cosim.report(result.folder)


def test_estimates_and_intervals_agree_with_scipy():
    y = write_log("a.csv", noisy(response(2, 30, 1)))
    result = cosim.fit("fit.toml", set={"fit.validation": 0})
    best, covariance = curve_fit(lambda _, *p: response(*p), TIME, y, [1, 10, 0])
    for index, estimate in enumerate(result.parameters.values()):
        assert estimate.value == pytest.approx(best[index], rel=1e-4)
        width = 1.97 * np.sqrt(covariance[index, index])
        assert estimate.high - estimate.value == pytest.approx(width, rel=0.12)
    assert result.warnings == []


def test_several_logs_with_ramps_gaps_and_starts_of_their_own():
    gappy = response(2, 30, 5, interpolated=True)
    gappy[::3] = np.nan
    write_log("a.csv", response(2, 30, 1, interpolated=True))
    write_log("b.csv", gappy)
    overrides = {"fit.more_logs": ["b.csv"], "tables.log.interpolation": "linear"}
    result = cosim.fit("fit.toml", set=overrides)
    assert [p.value for p in result.parameters.values()] == pytest.approx([2, 30], rel=1e-4)


def test_an_output_of_an_algebraic_loop():
    cubics = ([1, 0, 1, -y] for y in response(2, 30, 0))
    write_log("a.csv", [min(np.roots(cubic), key=lambda r: abs(r.imag)).real for cubic in cubics])
    result = cosim.fit("fit.toml", set={"fit.outputs": {"root": "log.y"}})
    assert [p.value for p in result.parameters.values()] == pytest.approx([2, 30], rel=1e-4)


def test_the_held_out_part_is_not_fitted_and_exposes_a_change():
    write_log("a.csv", noisy(response(2, 30, 1)) + (TIME > 460))
    result = cosim.fit("fit.toml")
    assert result.parameters["gain"].value == pytest.approx(2, rel=0.01)
    assert result.errors["y"].validation == pytest.approx(1, rel=0.1)
    assert "held out" in result.warnings[0]


def test_parameters_that_the_data_cannot_separate_are_named():
    write_log("a.csv", noisy(response(2, 30, 1)))
    result = cosim.fit("fit.toml", set={"fit.parameters.boost": {}, "fit.parameters.unused": {}})
    text = " ".join(result.warnings)
    assert "separate gain and boost" in text
    assert "unused has no effect" in text
    assert result.parameters["gain"].high == np.inf
    assert result.parameters["tau"].high < 32


def test_a_bound_holds_and_is_reported():
    write_log("a.csv", response(2, 30, 1))
    result = cosim.fit("fit.toml", set={"fit.parameters.gain.max": 1.5})
    assert result.parameters["gain"].value == pytest.approx(1.5)
    assert any("gain ends on a bound" in warning for warning in result.warnings)


def test_the_output_goes_straight_into_a_study():
    y = write_log("a.csv", response(2, 30, 0))
    result = cosim.fit("fit.toml", out="fitted")
    for overrides in (
        result.overrides,
        {"components.lag.parameters_from": "fitted/parameters.toml"},
    ):
        replayed = cosim.run("fit.toml", set=overrides, report=False).signals["lag.y"]
        assert list(replayed) == pytest.approx(list(y), abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"fit.parameters.gian": {}}, "fit.parameters.gian.*'gain'"),
        ({"fit.parameters.tau.min": 20}, "starts at 10"),
        ({"fit.outputs.y": "log.yy"}, "no column 'yy'"),
        ({"fit.outputs.y": "lag.y"}, "one table"),
        ({"connections": {}}, "nothing sets 'lag.u'"),
        ({"duration": 2}, "rows to fit"),
    ],
)
def test_refusals(overrides, message):
    write_log("a.csv", response(2, 30, 0))
    with pytest.raises(cosim.InputError, match=message):
        cosim.fit("fit.toml", set=overrides)


def test_the_bundled_example_recovers_the_virtual_rigs_parameters():
    estimates = cosim.fit("van-de-vusse-fit").parameters
    assert [p.value for p in estimates.values()] == pytest.approx([1.4, 0.8, 14], rel=0.02)


@needs_rig_log
def test_the_thermal_model_fits_the_real_rig():
    overrides = {
        "duration": "349 min",
        "tables.log": {"file": RIG_LOG, "time": "Tiempo", "time_unit": "min"},
        "connections.rig.Fr": "log.qc",
        "connections.rig.P": "log.P_Estimador",
    }
    error = cosim.fit("van-de-vusse-fit", set=overrides).errors["T"]
    print(error)
    assert error.whole <= 1.5 < 4.5 < error.before


@needs_rig_log
def test_the_chemistry_replays_the_real_rigs_log():
    logged = pd.read_csv(RIG_LOG, sep="\t")
    start = ", ".join(f"c_{x.upper()} = {logged[f'C{x}'][0]}" for x in "abcd")
    Path("replay.toml").write_text(f"""
        format = 1
        duration = "349 min"
        step = "5 s"
        tables.log = {{ file = '{RIG_LOG}', time = "Tiempo", time_unit = "min" }}
        connections = {{ "chemistry.q" = "log.q", "chemistry.T" = "log.T" }}
        [components.chemistry]
        model = "Plants.VanDeVusse.Chemistry"
        start = {{ {start} }}
        parameters = {{ k10 = 6.4e9, k20 = 4.84e10, k30 = 8.86e11, E1 = 52.1, E2 = 70, E3 = 65 }}
    """)
    replayed = cosim.run("replay.toml", report=False).signals["chemistry.c_B"]
    error = np.sqrt(((replayed - logged["Cb"]) ** 2).mean())
    print(f"RMS error of Cb: {error:.5f} mol/L")
    assert error <= 0.002


def test_check_reads_the_fit_section_too():
    write_log("a.csv", response(2, 30, 0))
    with pytest.raises(cosim.InputError, match=r"fit\.parameters\.gian.*'gain'"):
        cosim.check("fit.toml", set={"fit.parameters": {"gian": {}}})


def test_a_short_log_draws_the_warning_that_a_run_does():
    write_log("a.csv", response(2, 30, 0))
    longer = {"duration": "60 min"}
    (warning,) = cosim.check("fit.toml", set=longer)
    assert "ends at 600 s" in warning
    warnings = cosim.fit("fit.toml", set=longer | {"fit.more_logs": ["a.csv"]}).warnings
    assert warnings[:2] == [warning, f"fit.more_logs.0: {warning}"]


def test_a_schedule_is_not_ignored_in_silence():
    write_log("a.csv", response(2, 30, 0))
    overrides = {"schedule": [{"at": 10, "set": {"lag.boost": 2}}]}
    assert "does not follow the schedule" in cosim.fit("fit.toml", set=overrides).warnings[0]


def test_a_file_for_each_tag_with_times_of_its_own_and_a_date_as_the_start():
    stamps = pd.Timestamp("2025-05-06 08:00") + pd.to_timedelta(TIME, "s")
    pd.DataFrame({"Time": stamps, "u": INPUT}).to_csv("a.csv", index=False)
    pd.DataFrame({"Time": stamps, "y": response(2, 30, 1)})[20::5].to_csv("b.csv", index=False)
    overrides = {"tables.lab.file": "b.csv", "fit.outputs.y": "lab.y", "duration": 500}
    result = cosim.fit("fit.toml", set=overrides | {"start_time": "2025-05-06 08:01:04"})
    assert [p.value for p in result.parameters.values()] == pytest.approx([2, 30], rel=1e-4)
