"""How well the runs did: the objective over time, and the inputs' path over its contours."""

import numpy as np

from cosim._report import charts
from cosim._report.charts import Chart, Trace
from cosim._report.formatting import axis_title
from cosim._report.measures import objective_name
from cosim._report.run_data import PROFIT, Recording
from cosim._report.timeline import Timeline
from cosim._results.summary import Contours

_WORST_TO_BEST = [[0, "#ffffff"], [0.6, "#f0f3f6"], [1, "#cfd9e3"]]
_CONTOUR_COUNT = 16


def objective_unit(run: Recording) -> str:
    return run.unit(PROFIT) or "objective's units"


def objective_charts(timeline: Timeline) -> list[Chart]:
    if PROFIT not in timeline.longest:
        return []
    return [_over_time(timeline), *_path(timeline)]


def _over_time(timeline: Timeline) -> Chart:
    run = timeline.longest
    name = objective_name(run.summary)
    optimum = timeline.optimum()
    last_quarter = {
        "type": "rect",
        "x0": 0.75 * timeline.end,
        "x1": timeline.end,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "layer": "below",
        "fillcolor": "rgba(28, 39, 51, 0.04)",
        "line": {"width": 0},
        "label": {"text": "scored", "textposition": "bottom center", "font": {"size": 11}},
    }
    is_scored = run.summary.get("final_profit") is not None and not run.summary.get("best_plan")
    return timeline.chart(
        f"{name} against the {optimum[0]['name']}" if optimum else name,
        name,
        objective_unit(run),
        [*timeline.overlay(PROFIT, name.lower()), *optimum],
        size="wide",
        layout={"shapes": [last_quarter] if is_scored else []},
    )


def _path(timeline: Timeline) -> list[Chart]:
    run = timeline.longest
    inputs = run.loop("inputs")
    if len(inputs) != 2:
        return []
    contours = run.summary.get("contours")
    names = contours["inputs"] if contours else list(inputs)
    traces = [_contours(run, contours)] if contours else []
    for index, other in enumerate(timeline.runs):
        if other.loop("inputs").keys() == inputs.keys():
            traces += _moves(other, names, charts.colour(index))
    traces += _optima(run, names)
    over = f" over the steady-state {objective_name(run.summary).lower()}" if contours else ""
    x_title, y_title = (axis_title(name, run.unit(inputs[name])) for name in names)
    x_axis, y_axis = (_input_axis(run, name) for name in names)
    return [Chart(f"Path of the inputs{over}", x_title, y_title, traces, "tall", x_axis, y_axis)]


def _input_axis(run: Recording, name: str) -> dict[str, object]:
    """Span all that the input's limits have allowed, with room for markers on a bound."""
    bounds = [bound for pair in run.limits(name) for bound in pair if bound is not None]
    if not bounds:
        return {}
    margin = 0.02 * (max(bounds) - min(bounds))
    span = [min(bounds) - margin, max(bounds) + margin]
    return {"range": span, "showgrid": not run.summary.get("contours")}


def _contours(run: Recording, contours: Contours) -> Trace:
    profit = np.array(contours["profit"], dtype=float)
    return {
        "type": "contour",
        "name": objective_name(run.summary).lower(),
        "x": contours["x"],
        "y": contours["y"],
        "z": np.where(np.isfinite(profit), profit, np.array(None)).tolist(),
        "ncontours": _CONTOUR_COUNT,
        "colorscale": _WORST_TO_BEST,
        "reversescale": run.summary.get("sense") == "minimize",
        "contours": {
            "showlabels": True,
            "labelfont": {"size": 10, "color": charts.GREY},
            "labelformat": ".6~g",
        },
        "line": {"color": "#b9c4cf", "width": 0.7},
        "zhoverformat": ".5~g",
        "showscale": False,
        "showlegend": False,
    }


def _moves(run: Recording, inputs: list[str], colour: str) -> list[Trace]:
    visited = run.together(*(run.loop("inputs")[name] for name in inputs))
    # The first row already holds the first move. The start is what was applied before it.
    before = [f"controller.applied.{name}" for name in inputs]
    if all(column in run for column in before):
        visited = np.vstack([run.together(*before)[0], visited])
    x, y = visited[(np.diff(visited, axis=0, prepend=np.nan) != 0).any(axis=1)].T
    name = run.name or "path"
    traces = [
        charts.line(name, x, y, colour, width=1.5),
        charts.unlisted(charts.points("start", x[:1], y[:1], "white", size=9, line=_rim(colour))),
        charts.unlisted(charts.points("end", x[-1:], y[-1:], colour, size=12, line=_rim("white"))),
    ]
    return [{**trace, "legendgroup": name} for trace in traces]


def _optima(run: Recording, names: list[str]) -> list[Trace]:
    optima = [phase["optimal_inputs"] for phase in run.phases if phase.get("optimal_inputs")]
    if not optima:
        return []
    x, y = ([optimum[name] for optimum in optima] for name in names)
    courses = [course["inputs"] for phase in run.phases if (course := phase.get("course"))]
    paths = (
        charts.line(
            "optimum", path[names[0]], path[names[1]], charts.INK, dash="5px,4px", width=1.3
        )
        for path in courses
    )
    stars = charts.points("optimum", x, y, charts.INK, size=11, symbol="star")
    return [*map(charts.unlisted, paths), stars]


def _rim(colour: str) -> dict[str, object]:
    return {"color": colour, "width": 2}
