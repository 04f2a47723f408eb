import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from cosim._report import measures_table, write_comparison, write_report
from cosim._report.run_data import Recording
from tests.cosim.report.folders import result_folder, signals, summary
from tests.cosim.report.pages import body, figures, trace

UNSCORED = dict.fromkeys(["final_profit", "gap", "settling_time", "violation", "timings"])


def test_the_charts_hold_the_recorded_numbers(tmp_path):
    charts = figures(write_report(result_folder(tmp_path)))
    recorded = signals(241)
    minutes, profit = trace(charts["Profit against the optimum"], "profit")
    np.testing.assert_array_equal(minutes, recorded["time"] / 60)
    np.testing.assert_array_equal(profit, recorded["controller.profit"])
    assert set(trace(charts["c_G"], "limit")[1]) == {0.31}
    assert set(trace(charts["T"], "optimum")[1]) == {90}
    flows, _ = trace(charts["Path of the inputs over the steady-state profit"], "path")
    np.testing.assert_array_equal(flows, np.unique(recorded["plant.F_B"]))
    assert {"Output gradient", "Status", "hidden (estimated, not measured)"} <= set(charts)


def test_the_measures_read_as_an_engineer_would_write_them():
    stuck = summary(241) | {"method": "none", "gap": 0.2, "settling_time": None}
    header, rows = measures_table([summary(241), stuck])
    good, bad = (dict(zip(header, row, strict=True)) for row in rows)
    assert (good["Final profit"], good["Gap"], good["Settling time"]) == (
        "998.76",
        "0.12 %",
        "42 min",
    )
    assert (bad["Method"], bad["Gap"], bad["Settling time"]) == ("none", "20.00 %", "not settled")


def test_a_killed_run_is_drawn_up_to_its_last_whole_row(tmp_path):
    result_folder(tmp_path, 41, status="running", duration=7200, end_time=None, **UNSCORED)
    with (tmp_path / "signals.csv").open("a") as file:
        file.write("1230.0,25")
    report = write_report(tmp_path)
    assert "The data end at 20 min of 120 min. The run was killed" in body(report)
    assert trace(figures(report)["F_B"], "applied")[0][-1] == 20


@pytest.mark.parametrize("content", [None, "", "time,plant.F_B\n"])
def test_a_run_that_failed_before_its_first_row_says_why(tmp_path, content):
    result_folder(tmp_path, status="failed", message="plant: no memory", **UNSCORED)
    (tmp_path / "signals.csv").unlink()
    if content is not None:
        (tmp_path / "signals.csv").write_text(content)
    assert "plant: no memory" in body(write_report(tmp_path))


def test_a_run_with_no_controller_shows_its_signals(tmp_path):
    result_folder(tmp_path, method=None, loop=None, phases=[], contours=None, **UNSCORED)
    (tmp_path / "signals.csv").write_text("time,plant.T\n0,80\n60,81\n")
    charts = figures(write_report(tmp_path))
    assert list(charts) == ["plant.T"]
    assert charts["plant.T"]["layout"]["yaxis"]["title"]["text"] == "T (°C)"


def test_a_minimised_objective_is_a_cost(tmp_path):
    report = write_report(result_folder(tmp_path, sense="minimize"))
    assert "Cost against the optimum" in figures(report)
    assert "profit" not in body(report).lower()


def test_optimum_and_limits_follow_the_schedule(tmp_path):
    (first,) = summary(241)["phases"]
    second = first | {"start": 3600.0, "optimum": 900.0, "limits": {"c_G": [None, 0.28]}}
    never_reached = first | {"start": 9000.0}
    report = write_report(result_folder(tmp_path, phases=[first, second, never_reached]))
    charts = figures(report)
    optimum = trace(charts["Profit against the optimum"], "optimum")
    np.testing.assert_array_equal(optimum, [[0, 60, 60, 120], [1000, 1000, 900, 900]])
    np.testing.assert_array_equal(trace(charts["c_G"], "limit")[1], [0.31, 0.31, 0.28, 0.28])
    assert "Scheduled changes" in body(report)


def test_a_shadow_run_shows_the_proposed_moves_and_each_fault(tmp_path):
    report = write_report(result_folder(tmp_path, live={"armed": False}))
    charts = figures(report)
    assert "shadow: writes nothing" in body(report)
    assert trace(charts["F_B"], "proposed")[1][0] == 255
    assert set(trace(charts["F_B"], "applied")[1]) == {240}
    minutes, _ = trace(charts["plant"], "no")
    assert minutes[~np.isnan(minutes)].tolist() == [15, 20.5, 15, 20.5, 35, 35.5]


def test_a_comparison_overlays_the_methods_and_links_their_reports(tmp_path):
    folders = {
        "none": result_folder(tmp_path / "none", final_temperature=78),
        "my method": result_folder(tmp_path / "my method"),
    }
    write_report(folders["my method"])
    page = write_comparison(folders, tmp_path / "report.html")
    ends = [trace(figures(page)["T"], name)[1][-1] for name in folders]
    assert ends == pytest.approx([78, 90], abs=0.1)
    assert body(page).count("<a ") == 1
    assert 'href="my%20method/report.html"' in body(page)


def test_size_and_memory_do_not_grow_with_the_run(tmp_path):
    def size_and_memory(rows):
        folder = result_folder(tmp_path / str(rows), rows)
        tracemalloc.start()
        Recording(folder)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return np.array([len(str(figures(write_report(folder)))), peak])

    assert (size_and_memory(100_000) < 1.2 * size_and_memory(25_000)).all()


def test_a_report_imports_no_slow_library(tmp_path):
    script = (
        "import pathlib, sys; from cosim._report import write_report;"
        "write_report(pathlib.Path(sys.argv[1]));"
        "print([name for name in ('plotly', 'pandas', 'scipy') if name in sys.modules])"
    )
    command = [sys.executable, "-c", script, result_folder(tmp_path)]
    assert subprocess.check_output(command, text=True).strip() == "[]"
