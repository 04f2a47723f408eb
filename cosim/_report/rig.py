"""The health of a live run's hardware components: link, safety state and each tag."""

from cosim._report import charts
from cosim._report.charts import Chart
from cosim._report.page import Badge, Section
from cosim._report.run_data import Recording
from cosim._report.timeline import Timeline
from cosim._results.signals import UNIX_TIME
from fmus._common import rig_signals

_LINK = f".{rig_signals.LINK}"
_HEALTH = (
    *rig_signals.FLAGS,
    rig_signals.MESSAGE,
    rig_signals.SPEED,
    rig_signals.VALID,
    rig_signals.MODE,
)


def rig_names(run: Recording) -> list[str]:
    return [column.removesuffix(_LINK) for column in run.columns if column.endswith(_LINK)]


def health_columns(run: Recording) -> list[str]:
    prefixes = tuple(f"{rig}.{kind}" for rig in rig_names(run) for kind in _HEALTH)
    return [column for column in run.columns if column.startswith(prefixes) or column == UNIX_TIME]


def arming_badges(run: Recording) -> list[Badge]:
    live = run.summary.get("live")
    if live is None:
        return []
    if live["armed"]:
        return [Badge("armed: writes to the rig", "warning")]
    return [Badge("shadow: writes nothing", "plain")]


def health_section(timeline: Timeline) -> Section:
    run = timeline.runs[0]
    return Section("Rig health", [_health(timeline, run, rig) for rig in rig_names(run)])


def _health(timeline: Timeline, run: Recording, rig: str) -> Chart:
    """Draw a lane for each flag, green where all was well and red where it was not."""
    flags = {
        "link up": (f"{rig}{_LINK}", 1),
        "not at safe values": (f"{rig}.{rig_signals.SAFE}", 0),
        "not tripped": (f"{rig}.{rig_signals.TRIPPED}", 0),
        **{
            f"{tag} valid": (column, 1)
            for tag, column in run.named(f"{rig}.{rig_signals.VALID}").items()
        },
    }
    if (live := run.summary.get("live")) and live["armed"]:
        for tag, column in run.named(f"{rig}.{rig_signals.MODE}").items():
            flags[f"{tag} automatic"] = (column, rig_signals.LoopMode.AUTOMATIC)
    lanes = {name: flag for name, flag in flags.items() if flag[0] in run}
    traces = []
    for name, colour, is_well in (("yes", "#8fd3b6", True), ("no", charts.RED, False)):
        x: list[float] = []
        y: list[float] = []
        for lane, (column, healthy) in enumerate(lanes.values()):
            times, values = run.series(column)
            for start, end in _stretches(times.tolist(), ((values == healthy) == is_well).tolist()):
                x += [start / timeline.unit.seconds, end / timeline.unit.seconds, float("nan")]
                y += [lane, lane, float("nan")]
        # The markers keep a fault visible however short it was.
        marker = {"symbol": "line-ns", "size": 8, "line": {"color": colour, "width": 2}}
        trace = charts.line(name, x, y, colour, width=11)
        traces.append({**trace, "mode": "lines+markers", "marker": marker, "hoverinfo": "x"})
    y_axis = {
        "tickvals": list(range(len(lanes))),
        "ticktext": [charts.label(name) for name in lanes],
        "range": [len(lanes) - 0.4, -0.6],
        "showgrid": False,
    }
    size = "tall" if len(lanes) > 10 else "normal"
    return timeline.chart(rig, "Check", "yes or no", traces, y_axis=y_axis, size=size)


def _stretches(times: list[float], holds: list[bool]) -> list[tuple[float, float]]:
    """Return when each unbroken stretch of true values starts and ends."""
    edges = [
        t for t, now, before in zip(times, holds, [False, *holds], strict=False) if now != before
    ]
    return list(zip(edges[::2], [*edges[1::2], times[-1]], strict=False))
