"""`plantloop sweep`: many runs of one study."""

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
from fmus._common.errors import InputError


def sweep(
    study: StudyArgument,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES", help="Such as a,b,c or range(20) or linspace(75,100,6)."
        ),
    ] = None,
    sample: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=DISTRIBUTION",
            help="Such as uniform(75,100); also normal, loguniform, triangular and choice.",
        ),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(help="The number of draws, each with noise of its own.")
    ] = None,
    set: SetOption = None,
    out: OutOption = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    timeout: Annotated[float, typer.Option(help="Seconds after which a case is ended.")] = 600,
    resume: Annotated[bool, typer.Option("--resume", help="Go on where it stopped.")] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Run a study over a grid of values, over random samples, or over both."""
    from cosim._terminal import say, show_table

    with explained_interrupt():
        result = cosim.sweep(
            study,
            grid=_by_key("--grid", grid, "controller.method=none,tma"),
            sample=_by_key("--sample", sample, '"components.plant.start.T=uniform(75,100)"'),
            samples=samples,
            set=overrides(set),
            out=out,
            workers=workers,
            scheduler=scheduler,
            timeout=timeout,
            resume=resume,
            overwrite=overwrite,
            progress=True,
        )
    header, rows = result.statistics
    if rows:
        show_table(header, rows)
    say(f"Cases: {', '.join(f'{count} {status}' for status, count in result.counts.items())}")
    say(f"Table: {result.folder / 'results.csv'}")
    say(f"Report: {result.report}")


def _by_key(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not key:
            raise InputError(f"{option} {text}: write a key and its values, such as {example}.")
        if key in found:
            raise InputError(f"{option} {key} is given twice. Give all its values at once.")
        found[key] = values
    return found
