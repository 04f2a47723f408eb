"""The report of a fit."""

from pathlib import Path
from typing import Any

import numpy as np

from controllers._internal import Array
from cosim._fit.result import FitResult, read_fit
from cosim._fit.task import Experiment, Task
from cosim._report import charts
from cosim._report.charts import Chart
from cosim._report.formatting import axis_title, number, time_unit, unit_symbol
from cosim._report.page import Badge, Page, Section, Table
from cosim._results.summary import FORMAT, as_written, read_json, write_json

_CURVES = "curves.json"
_MOST_POINTS = 3000


def estimate_table(result: FitResult) -> tuple[list[str], list[list[str]]]:
    rows = [
        [name, *map(number, (p.start, p.value)), _interval(p.low, p.high), unit_symbol(p.unit)]
        for name, p in result.parameters.items()
    ]
    return ["Parameter", "Start", "Estimate", "95 % interval", "Unit"], rows


def error_table(result: FitResult) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            name,
            *(number(v, 3) for v in (e.before, e.fitted, e.validation, e.whole)),
            unit_symbol(e.unit),
        ]
        for name, e in result.errors.items()
    ]
    return ["RMS error", "Before", "Fitted part", "Held out", "Whole log", "Unit"], rows


def write_curves(
    title: str, task: Task, folder: Path, before: list[Array], after: list[Array]
) -> None:
    """Keep what the charts show, so that the page can be built from the folder alone."""
    logs = [
        {
            "name": log.name,
            "outputs": [_curves(task, log, at, first, last) for at in range(len(task.outputs))],
        }
        for log, first, last in zip(task.experiments, before, after, strict=True)
    ]
    write_json(folder / _CURVES, {"format": FORMAT, "name": title, "logs": logs})


def write_page(folder: Path) -> None:
    with as_written(folder):
        result = read_fit(folder)
        notices = [Badge(warning, "warning") for warning in result.warnings]
        curves: dict[str, Any] = {"name": result.component, "logs": []}
        if (folder / _CURVES).is_file():
            curves = read_json(folder / _CURVES)
        else:
            notices.append(Badge(f"There is no {_CURVES} to draw. Fit again to get the charts."))
        sections = [
            Section("", [Table(*estimate_table(result)), Table(*error_table(result))]),
            *(Section(log["name"], list(map(_chart, log["outputs"]))) for log in curves["logs"]),
        ]
        page = Page("fit", curves["name"], sections, notices=notices)
    page.write(result.report)


def _curves(
    task: Task, log: Experiment, column: int, before: Array, after: Array
) -> dict[str, Any]:
    shown = np.arange(0, len(log.times), 1 + len(log.times) // _MOST_POINTS)
    read = np.flatnonzero(~np.isnan(log.measured[:, column]))
    read = read[:: 1 + len(read) // _MOST_POINTS]
    parts = {
        "measured": (read[read < log.fitted_rows], log.measured),
        "held_out": (read[read >= log.fitted_rows], log.measured),
        "before": (shown, before),
        "fitted": (shown, after),
    }
    output = task.outputs[column]
    return {"name": output.name, "description": output.description, "unit": output.unit} | {
        key: {"time": log.times[rows], "values": values[rows, column]}
        for key, (rows, values) in parts.items()
    }


def _chart(output: dict[str, Any]) -> Chart:
    unit = time_unit(output["fitted"]["time"][-1])

    def series(key: str) -> tuple[Array, Array]:
        return np.array(output[key]["time"]) / unit.seconds, np.array(output[key]["values"], float)

    readings = {"measured": ("Measured", charts.GREY), "held_out": ("Held out", charts.colour(1))}
    traces = [
        charts.points(name, *series(key), colour, size=3.5, opacity=0.6)
        for key, (name, colour) in readings.items()
        if output[key]["time"]
    ]
    traces += [
        charts.line("Before", *series("before"), charts.colour(3), dash="dot"),
        charts.line("Fitted", *series("fitted"), charts.colour(0)),
    ]
    title, y_title = (
        output["description"] or output["name"],
        axis_title(output["name"], output["unit"]),
    )
    return Chart(title, f"Time ({unit.name})", y_title, traces, "wide")


def _interval(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}" if np.isfinite(high - low) else "not determined"
