"""`run`, `compare`, `control` and `report`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim._cli.options import (
    OutOption,
    OverwriteOption,
    SetOption,
    StudyArgument,
    explained_interrupt,
    overrides,
)

if TYPE_CHECKING:
    from cosim._results.summary import Summary

_EVENTS_SHOWN = 3
_ScoreOption = Annotated[
    bool, typer.Option("--score/--no-score", help="Search for the plant's optimum, for the gap.")
]


def run(
    study: StudyArgument,
    set: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    arm: Annotated[bool, typer.Option("--arm", help="Allow writes to a live rig.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with an interrupted run.")
    ] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Serve a live page on loopback.")] = False,
    score: _ScoreOption = True,
    learn_from: Annotated[
        str | None,
        typer.Option(metavar="SOURCE", help="A result folder, a log, or a table's name."),
    ] = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve /metrics and /health.")
    ] = None,
) -> None:
    """Run a study and write its report."""
    with explained_interrupt():
        result = cosim.run(
            study,
            set=overrides(set),
            out=out,
            overwrite=overwrite,
            arm=arm,
            resume=resume,
            watch=watch,
            score=score,
            progress=True,
            learn_from=learn_from,
            metrics=metrics,
        )
    _show([result], result.report)


def compare(
    study: StudyArgument,
    methods: Annotated[
        str, typer.Option(help="Names, or your own as file.py:Class, with commas between.")
    ] = "none,tma,residual",
    set: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    score: _ScoreOption = True,
) -> None:
    """Run a study with several methods, and overlay them in one report."""
    with explained_interrupt():
        results = cosim.compare(
            study,
            methods.split(","),
            set=overrides(set),
            out=out,
            overwrite=overwrite,
            score=score,
            progress=True,
        )
    _show(results.values(), results.report)


def control(
    folder: Annotated[Path, typer.Argument(help="Of a live run that is going.")],
    action: Annotated[str, typer.Argument(help="pause, resume or set.")],
    details: Annotated[
        list[str] | None,
        typer.Argument(help="For set: KEY=VALUE. For resume: the loops to take back; default all."),
    ] = None,
) -> None:
    """Pause or resume a live run, or change a price or a limit in it."""
    if action == "set":
        print(cosim.control(folder, action, values=overrides(details)))
    else:
        print(cosim.control(folder, action, loops=details or ()))


def report(
    folder: Annotated[Path, typer.Argument(help="Of a run, a comparison, a fit or a sweep.")],
) -> None:
    """Rebuild the report of a result folder."""
    print(f"Report: {cosim.report(folder).absolute()}")


def _show(results: Iterable["cosim.Result"], page: Path) -> None:
    from cosim._report import measures_table, remarks
    from cosim._terminal import say, show_figures

    summaries = [result.summary for result in results]
    simulated = [each for each in summaries if not each["live"]]  # a live run has shown its events
    for line in _event_lines(simulated):
        say(line, style="yellow", stderr=True)
    show_figures(*measures_table(summaries))
    for summary in summaries:
        for remark in remarks(summary):
            say(f"{summary['method']}: " * (len(summaries) > 1) + remark)
    say(f"Report: {page}")


def _event_lines(summaries: list["Summary"]) -> list[str]:
    """Return the first events, and the first of each kind that a controller has noticed."""
    events = [
        event
        for summary in summaries
        for event in summary["events"]
        if not ((remarked := summary.get("no_optimum")) and event["message"].endswith(remarked))
    ]
    events.sort(key=lambda event: event["time"])
    firsts = sorted({e["message"]: e for e in events[::-1]}.values(), key=events.index)
    noticed = {event["kind"]: event for event in firsts[::-1] if "kind" in event}.values()
    shown = [e for index, e in enumerate(firsts) if index < _EVENTS_SHOWN or e in noticed]
    lines = [f"At {event['time']:.10g} s: {event['message']}" for event in shown]
    more = len(firsts) - len(shown)
    return [*lines, f"The report lists {more} more."] if more else lines
