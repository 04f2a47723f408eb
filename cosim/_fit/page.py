"""The report of a fit."""

import numpy as np

from controllers._internal import Array
from cosim._fit.result import FitResult
from cosim._fit.task import Experiment, Task
from cosim._report import charts
from cosim._report.charts import Chart
from cosim._report.formatting import axis_title, number, time_unit, unit_symbol
from cosim._report.page import Badge, Page, Section, Table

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


def write_page(
    title: str, task: Task, result: FitResult, before: list[Array], after: list[Array]
) -> None:
    sections = [Section("", [Table(*estimate_table(result)), Table(*error_table(result))])]
    for log, first, last in zip(task.experiments, before, after, strict=True):
        plots = [_chart(task, log, column, first, last) for column in range(len(task.outputs))]
        sections.append(Section(log.name, plots))
    notices = [Badge(warning, "warning") for warning in result.warnings]
    Page("fit", title, sections, notices=notices).write(result.report)


def _chart(task: Task, log: Experiment, column: int, before: Array, after: Array) -> Chart:
    output, unit = task.outputs[column], time_unit(log.times[-1])
    time = log.times / unit.seconds
    shown = np.arange(0, len(time), 1 + len(time) // _MOST_POINTS)
    read = np.flatnonzero(~np.isnan(log.measured[:, column]))
    read = read[:: 1 + len(read) // _MOST_POINTS]
    parts = {"Measured": read[read < log.fitted_rows], "Held out": read[read >= log.fitted_rows]}
    traces = [
        charts.points(name, time[rows], log.measured[rows, column], colour, size=3.5, opacity=0.6)
        for (name, rows), colour in zip(parts.items(), (charts.GREY, charts.colour(1)), strict=True)
        if len(rows)
    ]
    traces += [
        charts.line("Before", time[shown], before[shown, column], charts.colour(3), dash="dot"),
        charts.line("Fitted", time[shown], after[shown, column], charts.colour(0)),
    ]
    y_title = axis_title(output.name, output.unit)
    return Chart(output.description or output.name, f"Time ({unit.name})", y_title, traces, "wide")


def _interval(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}" if np.isfinite(high - low) else "not determined"
