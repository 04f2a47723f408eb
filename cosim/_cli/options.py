"""What several commands share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

StudyArgument = Annotated[str, typer.Argument(help="A study file, or a bundled study's name.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as controller.method=tma."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Default: a new folder under results/.")
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
LibraryOption = Annotated[
    list[Path] | None, typer.Option("--library", metavar="DIR", help="A Modelica library to use.")
]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from cosim._study.overrides import parse_assignments

    return parse_assignments(assignments or ())


@contextmanager
def explained_interrupt() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        print(f"Interrupted. {interrupt}", file=sys.stderr)
        raise typer.Exit(130) from None
