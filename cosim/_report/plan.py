"""The controller's latest plan, drawn on from what has happened."""

import numpy as np

from cosim._report import charts
from cosim._report.charts import Chart, Trace
from cosim._report.formatting import axis_title, duration
from cosim._report.page import Section
from cosim._report.run_data import Recording
from cosim._report.timeline import Timeline
from cosim._report.trends import MAX_CHARTS
from cosim._results.summary import PlanSummary


def plan_section(timeline: Timeline) -> Section:
    """One horizon back and one ahead, in the units of the controller's model."""
    run = timeline.longest
    plan = run.summary.get("plan")
    if not plan:
        return Section("Plan", [])
    forecasts = plan.get("forecasts") or {}
    names = [*plan["inputs"], *(name for name in forecasts if not name.endswith((".min", ".max")))]
    drawn = [_chart(timeline, plan, name) for name in [*names, *plan["outputs"]][:MAX_CHARTS]]
    now, end = (plan["time"][index] - run.start_time for index in (0, -1))
    note = (
        f"What the controller meant to do at {duration(now, timeline.unit)}, for the next "
        f"{duration(end - now, timeline.unit)}. It plans again at every sample."
    )
    return Section("Plan", drawn, note)


def _chart(timeline: Timeline, plan: PlanSummary, name: str) -> Chart:
    run, seconds, forecasts = timeline.longest, timeline.unit.seconds, plan.get("forecasts") or {}
    times = (np.array(plan["time"]) - run.start_time) / seconds
    since = max(2 * times[0] - times[-1], 0.0)

    def so_far(column: str, label: str, colour: str, *, held: bool, **style: str) -> list[Trace]:
        if column not in run:
            return []
        at, values = run.series(column)
        recent = slice(max(int(np.searchsorted(at / seconds, since)) - 1, 0), None)
        at, values = at[recent] / seconds, values[recent]
        if not held:  # a reading repeats between the samples
            is_new = np.diff(values, prepend=np.nan) != 0
            at, values = at[is_new], values[is_new]
        return [charts.line(label, at, values, colour, held=held, dash=style.get("dash", "solid"))]

    def ahead(key: str, label: str, colour: str, dash: str = "solid") -> Trace:
        at = (np.array(forecasts[key]["time"]) - run.start_time) / seconds
        values = np.array(forecasts[key]["values"], dtype=float)
        return charts.line(label, at, values, colour, held=True, dash=dash)

    column, is_held = _column(run, name, plan), name not in plan["outputs"]
    traces = so_far(column, "so far", charts.colour(0), held=is_held)
    if name in forecasts:
        traces.append(ahead(name, "forecast", charts.colour(1)))
    else:
        values = np.array(plan["inputs" if is_held else "outputs"][name], dtype=float)
        values = np.append(values, values[-1:]) if is_held else values
        traces.append(charts.line("plan", times, values, charts.colour(1), held=is_held))
    limits: list[Trace] = []
    fixed = run.limits(name)[-1] if run.phases else (None, None)
    for side, limit in zip(("min", "max"), fixed, strict=True):
        key, dash = f"{name}.{side}", "5px,4px"
        limits += so_far(f"controller.limit.{key}", "limit", charts.RED, held=True, dash=dash)
        if key in forecasts:
            limits.append(ahead(key, "limit", charts.RED, dash))
        elif limit is not None:
            limits.append(
                charts.line("limit", [since, times[-1]], [limit] * 2, charts.RED, dash=dash)
            )
    for index, trace in enumerate(limits):
        trace["line"]["width"] = 1.3
        traces.append({**trace, "legendgroup": "limit", "showlegend": index == 0})

    shade = {"type": "rect", "x0": times[0], "x1": times[-1], "y0": 0, "y1": 1, "yref": "paper"}
    shade |= {"layer": "below", "fillcolor": "rgba(224, 138, 0, 0.06)", "line": {"width": 0}}
    return Chart(
        f"{name}, {'forecast' if name in forecasts else 'planned'}",
        axis_title(run.time_label, timeline.unit.name),
        axis_title(name, run.unit(column)),
        traces,
        x_axis={"range": [since, times[-1]]},
        layout={"shapes": [shade], "hovermode": "x unified"},
    )


def _column(run: Recording, name: str, plan: PlanSummary) -> str:
    kinds = ["move"] if name in plan["inputs"] else ["price", "measured", "formula", "estimate"]
    columns = (f"controller.{kind}.{name}" for kind in kinds)
    return next((column for column in columns if column in run), "")
