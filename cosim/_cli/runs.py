"""`run`, `compare` and `report`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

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
    methods: Annotated[str, typer.Option(help="Separated by commas.")] = "none,tma,residual",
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


def report(folder: Annotated[Path, typer.Argument(help="Of a run or a comparison.")]) -> None:
    """Rebuild the report of a result folder."""
    print(f"Report: {cosim.report(folder).absolute()}")


def _show(results: Iterable["cosim.Result"], page: Path) -> None:
    from cosim._report import measures_table
    from cosim._terminal import say, show_table

    summaries = [result.summary for result in results]
    simulated = [each for each in summaries if not each["live"]]  # a live run has shown its events
    messages = {event["message"]: event["time"] for s in simulated for event in s["events"][::-1]}
    for message in sorted(messages, key=messages.__getitem__)[:_EVENTS_SHOWN]:
        say(f"At {messages[message]:.10g} s: {message}", style="yellow", stderr=True)
    show_table(*measures_table(summaries))
    say(f"Report: {page}")
