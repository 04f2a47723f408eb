"""The charts of a sweep's report: how a result spreads, and what it depends on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim._report import charts
from cosim._report.charts import Chart, Trace
from cosim._report.formatting import axis_title
from cosim._sweep.statistics import CONFIDENCE, Array, Findings, Quantity, Spread, spread_of

_MAX_BOXES = 30
_MAX_COLOURS = 8
_MAX_POINTS = 2000
_MAX_KEYS = 8
_MEAN = f"mean, with its {100 * CONFIDENCE:g} % confidence interval"


def result_charts(findings: Findings, result: Quantity) -> list[Chart]:
    groups = findings.groups(findings.compared_keys, _MAX_BOXES)
    keys = [*findings.grid_keys, *findings.plan.sample]
    if len(groups) > 1:
        spreads = {name: spread_of(result.values[members]) for name, members in groups}
        overview = [_boxes(result, spreads, with_means=findings.is_repeated)]
        keys = [key for key in keys if key not in findings.compared_keys]
    else:
        overview = [_histogram(result)] if findings.is_repeated else []
    return overview + [_against(findings, result, key) for key in keys[:_MAX_KEYS]]


def _boxes(result: Quantity, spreads: dict[str, Spread], *, with_means: bool) -> Chart:
    known = {at: spread for at, spread in enumerate(spreads.values()) if spread.cases}
    boxes: list[Trace] = [
        {
            "type": "box",
            "orientation": "h",
            "name": "",
            "y": [at],
            "lowerfence": [spread.lowest],
            "q1": [spread.lower_quartile],
            "median": [spread.median],
            "q3": [spread.upper_quartile],
            "upperfence": [spread.highest],
            "width": 0.4,
            "line": {
                "color": charts.colour(at if len(spreads) <= _MAX_COLOURS else 0),
                "width": 1.5,
            },
            "showlegend": False,
        }
        for at, spread in known.items()
    ]
    means = _means(list(known.values()), [at + 0.36 for at in known])
    y_axis = {**_choices(list(spreads)), "range": [len(spreads) - 0.4, -0.4], "showgrid": False}
    return Chart(
        "Range, quartiles and median",
        axis_title(result.name, result.unit),
        axis_title("Grid point", "choice"),
        [*boxes, means] if with_means else boxes,
        "tall" if len(spreads) > 6 else "normal",
        y_axis=y_axis,
        layout={"showlegend": True},
    )


def _histogram(result: Quantity) -> Chart:
    counts, edges = np.histogram(result.values[~np.isnan(result.values)], _bins(result))
    bars: Trace = {
        "type": "bar",
        "name": "cases",
        "x": charts.packed((edges[:-1] + edges[1:]) / 2),
        "y": charts.packed(counts),
        "marker": {"color": charts.colour(0), "opacity": 0.75},
        "showlegend": False,
    }
    return Chart(
        "Distribution",
        axis_title(result.name, result.unit),
        axis_title("Frequency", "cases"),
        [bars, _means([spread_of(result.values)], [1.12 * counts.max()])],
        layout={"showlegend": True, "bargap": 0.06},
    )


def _bins(result: Quantity) -> Array:
    """Return edges that stay apart even if the values differ by rounding alone."""
    low, high = np.nanmin(result.values), np.nanmax(result.values)
    room = 1e-9 * max(abs(low), abs(high)) or 1.0
    count = int(np.clip(np.sqrt(len(result.values)), 5, 40))
    return np.linspace(low - room, high + room, count + 1)


def _means(spreads: Sequence[Spread], heights: Sequence[float]) -> Trace:
    means = [spread.mean for spread in spreads]
    margins = charts.packed([spread.margin for spread in spreads])
    return {
        **charts.points(_MEAN, means, heights, charts.INK, size=8, symbol="diamond"),
        "error_x": {"array": margins, "color": charts.INK, "thickness": 1.5, "width": 4},
    }


def _against(findings: Findings, result: Quantity, key: str) -> Chart:
    """Draw the result over one key, in one colour for each setting of the grid's other keys."""
    swept = findings.keys[key]
    others = [other for other in findings.grid_keys if other != key]
    groups = findings.groups(others, _MAX_COLOURS)
    is_curve = not findings.is_repeated and not swept.labels and (not others or len(groups) > 1)
    traces = []
    for index, (name, members) in enumerate(groups):
        rows = np.flatnonzero(members)
        if len(rows) > (most := _MAX_POINTS // len(groups)):
            rows = np.random.default_rng(0).choice(rows, most, replace=False)
        rows = rows[np.argsort(swept.values[rows], kind="stable")]
        x, y = swept.values[rows], result.values[rows]
        size = 7 if len(findings.cases) < 200 else 4
        trace = charts.points(name, x, y, charts.colour(index), size=size, opacity=0.75)
        trace |= {"text": [f"case {case}" for case in findings.cases[rows]]}
        traces.append(trace | {"mode": "lines+markers"} if is_curve else trace)
    some = f" ({_MAX_POINTS} cases drawn at random)" if len(findings.cases) > _MAX_POINTS else ""
    return Chart(
        f"Against {swept.name}{some}",
        axis_title(swept.name, swept.unit),
        axis_title(result.name, result.unit),
        traces,
        x_axis=_choices(swept.labels) if swept.labels else {},
    )


def _choices(labels: Sequence[str]) -> dict[str, Any]:
    return {
        "tickvals": list(range(len(labels))),
        "ticktext": list(map(charts.label, labels)),
        "range": [-0.5, len(labels) - 0.5],
    }
