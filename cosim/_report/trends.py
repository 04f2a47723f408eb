"""Sections of trends: the loop's variables, the controller's insides, and the other signals."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from cosim._report import charts
from cosim._report.charts import Chart
from cosim._report.objective import objective_unit
from cosim._report.page import Section
from cosim._report.run_data import SOLVE_TIME, SOLVER_STATUS, VERDICT, Recording
from cosim._report.timeline import Timeline
from cosim._results.summary import VERDICTS

SOLVER_STATES = (
    "ok",
    "waiting",
    "observer failed",
    "estimator failed",
    "optimiser failed",
    "deadline missed",
)
_ADAPTIVE_WORDS = {
    "backoff": "margin kept from the limit",
    "probe": "probe added to the input",
    "drift": "correction of the derivative",
}
_ADAPTIVE_DIAGNOSTICS = {
    "regret": "Expected loss from doubt about the optimum",
    "responses": "Share of the slopes taken from the readings alone",
    "audit": "Share of the gradient taken from the accounts",
    "surprise": "Squared prediction error, against the expected one",
    "changes": "Steps found in the plant",
    "optimum": "Where the controller puts the optimum",
    "probe": "Probe, away from that optimum",
}
MAX_CHARTS = 18  # in a section
MAX_LINES = 8  # in a chart

_Item = TypeVar("_Item")


def loop_sections(timeline: Timeline) -> list[Section]:
    """Return the inputs, constraints, measurements and disturbances of every run."""
    run = timeline.longest
    inputs = run.loop("inputs")
    outputs = run.loop("measurements") | run.loop("constraints") | run.named("controller.formula.")
    outputs |= {name: column for name, column in run.loop("truths").items() if name in outputs}
    estimates = run.named("controller.estimate.")
    outputs |= {name: column for name, column in estimates.items() if name not in outputs}
    limited = [name for name in outputs if timeline.limits(name)]
    free = [name for name in outputs if name not in limited]
    disturbances = run.loop("disturbances")

    def draw(name: str) -> Chart:
        if name in inputs:
            return _input(timeline, name, inputs[name])
        return _output(timeline, name, (outputs | disturbances)[name])

    title = "Inputs and measured disturbances" if disturbances else "Inputs"
    return [
        _section(title, [*inputs, *disturbances], draw),
        _signals("Prices", timeline, run.named("controller.price."), held=True),
        _section("Constraints", limited, draw),
        _section("Measurements and estimates", free, draw),
    ]


def modifier_section(timeline: Timeline) -> Section:
    """Return what the first run's controller learnt, one chart for each kind and unit."""
    run = timeline.runs[0]
    columns = run.named("controller.modifier.")
    columns |= {f"drift.{name}": c for name, c in run.named("controller.drift.").items()}
    if run.summary.get("method") != "adaptive":
        return _grouped("Modifiers and observer drift", timeline, columns)
    for kind, words in _ADAPTIVE_WORDS.items():
        columns = {re.sub(rf"^{kind}\.", f"{words}.", name): c for name, c in columns.items()}
    return _grouped("Margins, probes and corrections", timeline, columns)


def solver_section(timeline: Timeline) -> Section:
    if SOLVER_STATUS not in timeline.longest:
        return Section("Solver", [])
    states = _named_levels(SOLVER_STATES)
    status = timeline.overlay(SOLVER_STATUS, "status", held=True)
    times = timeline.overlay(SOLVE_TIME, "solve time", held=True)
    return Section(
        "Solver",
        [
            *_verdict(timeline),
            timeline.chart("Status", "Status", "state", status, y_axis=states),
            timeline.chart(
                "Time per sample", "Solve time", "s", times, y_axis={"rangemode": "tozero"}
            ),
        ],
    )


def diagnostic_section(timeline: Timeline) -> Section:
    run = timeline.runs[0]
    title, columns = "Estimator diagnostics", run.named("controller.diagnostic.")
    if run.summary.get("method") != "adaptive":
        return _signals(title, timeline, columns, held=True)
    units = {"regret": objective_unit(run), "surprise": "1", "changes": "count"}
    units |= {"responses": "1", "audit": "1"}

    def draw(name: str) -> Chart:
        kind, _, variable = name.partition(".")
        traces = timeline.overlay(columns[name], name, held=True)
        unit = units.get(kind) or run.unit(columns[name])
        return timeline.chart(_ADAPTIVE_DIAGNOSTICS.get(kind, name), variable or kind, unit, traces)

    return _section(title, [name for name in columns if run.has_values(columns[name])], draw)


def signal_section(timeline: Timeline, shown: Sequence[str] = ()) -> Section:
    """Return the components' signals that are neither in the loop nor already `shown`."""
    run = timeline.longest
    roles = ("inputs", "measurements", "constraints", "disturbances", "truths")
    in_loop = {column for role in roles for column in run.loop(role).values()}
    rest = in_loop.union(shown, run.named("controller.").values())
    columns = {column: column for column in run.columns if column not in rest}
    return _signals("Other signals" if in_loop else "Signals", timeline, columns)


def _verdict(timeline: Timeline) -> list[Chart]:
    traces = timeline.overlay(VERDICT, "verdict", held=True)
    # In a comparison, even a lone line must say whose it is.
    options = {"y_axis": _named_levels(VERDICTS), "layout": {"showlegend": len(timeline.runs) > 1}}
    chart = timeline.chart("The controller's verdict", "Verdict", "state", traces, **options)
    return [chart] if traces else []


def _named_levels(names: Sequence[str]) -> dict[str, object]:
    levels = list(range(len(names)))
    return {"tickvals": levels, "ticktext": names, "range": [-0.4, len(names) - 0.6]}


def _section(title: str, items: Sequence[_Item], draw: Callable[[_Item], Chart]) -> Section:
    note = f"The first {MAX_CHARTS} of {len(items)} charts; signals.csv has all the data."
    drawn = [draw(item) for item in items[:MAX_CHARTS]]
    return Section(title, drawn, note if len(items) > MAX_CHARTS else "")


def _input(timeline: Timeline, name: str, column: str) -> Chart:
    run = timeline.longest
    traces = timeline.overlay(column, "applied", held=True)
    move = f"controller.move.{name}"
    if _is_shadow(run) and len(timeline.runs) == 1 and move in run:
        traces.append(timeline.line(run, move, "proposed", charts.colour(1), held=True))
    readback = run.loop("readbacks").get(name)
    if len(timeline.runs) == 1 and readback and run.unit(readback) == run.unit(column):
        traces.append(timeline.line(run, readback, "read back", charts.colour(2), width=1.3))
    traces += [*timeline.optimum(name), *timeline.limits(name)]
    return timeline.chart(name, name, run.unit(column), traces)


def _is_shadow(run: Recording) -> bool:
    live = run.summary.get("live")
    return live is not None and not live["armed"]


def _output(timeline: Timeline, name: str, column: str) -> Chart:
    run = timeline.longest
    measured, estimate = f"controller.measured.{name}", f"controller.estimate.{name}"
    is_hidden = column == estimate
    traces = timeline.overlay(column, "estimate" if is_hidden else "plant", held=is_hidden)
    if len(timeline.runs) == 1 and not is_hidden:
        if measured in run:
            traces.insert(0, timeline.samples(run, measured, "measured", charts.GREY))
        if estimate in run:
            colour = charts.colour(1)
            traces.append(timeline.line(run, estimate, "estimate", colour, held=True, width=1.3))
    best = run.summary.get("best_plan")
    # The best plan is in the model's units, which a plant's signal need not share.
    if best and name in best["outputs"] and run.unit(measured) == run.unit(column):
        traces += timeline.best_plan(best["time"], best["outputs"][name])
    title = f"{name} (estimated, not measured)" if is_hidden else name
    return timeline.chart(title, name, run.unit(column), [*traces, *timeline.limits(name)])


def _signals(
    title: str, timeline: Timeline, columns: Mapping[str, str], *, held: bool = False
) -> Section:
    run = timeline.longest

    def draw(name: str) -> Chart:
        traces = timeline.overlay(columns[name], name, held=held)
        return timeline.chart(name, name.rpartition(".")[2], run.unit(columns[name]), traces)

    return _section(title, [name for name in columns if run.has_values(columns[name])], draw)


def _grouped(title: str, timeline: Timeline, columns: Mapping[str, str]) -> Section:
    """Chart columns named "kind.rest", together where kind and unit agree."""
    run = timeline.runs[0]
    groups: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for name, column in columns.items():
        if np.nan_to_num(run.series(column)[1]).any():  # a method leaves the others at zero
            kind, _, rest = name.partition(".")
            groups[kind.replace("_", " ").capitalize(), run.unit(column)].append((rest, column))
    pieces = [
        (kind, unit, members[start : start + MAX_LINES])
        for (kind, unit), members in groups.items()
        for start in range(0, len(members), MAX_LINES)
    ]

    def draw(piece: tuple[str, str, list[tuple[str, str]]]) -> Chart:
        kind, unit, members = piece
        traces = [
            timeline.line(run, column, name, charts.colour(index), held=True, width=1.4)
            for index, (name, column) in enumerate(members)
        ]
        return timeline.chart(kind, "Value", unit, traces, layout={"showlegend": True})

    return _section(title, pieces, draw)
