"""`build`, `inspect` and `fit`."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

import cosim
import fmus
from cosim._cli.options import (
    LibraryOption,
    OutOption,
    OverwriteOption,
    SetOption,
    StudyArgument,
    overrides,
)


def build(
    source: Annotated[str, typer.Argument(help="A Modelica file or package folder, or Plants.")],
    model: Annotated[str, typer.Argument(help="The model's full name.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.fmu", help="Default: <model>.fmu.")
    ] = None,
    fmi: Annotated[int, typer.Option(min=2, max=3, help="The FMI version.")] = 2,
    platforms: Annotated[
        str, typer.Option(help="Also compile for these, such as win64,darwin64. Needs ziglang.")
    ] = "",
    library: LibraryOption = None,
    compiler: Literal["builtin", "openmodelica"] = "builtin",
) -> None:
    """Export a Modelica model as an FMU."""
    from cosim._study.paths import source_or_bundled

    path = fmus.build(
        source_or_bundled(source),
        model,
        out=out or Path(f"{model.rpartition('.')[2]}.fmu"),
        fmi=fmi,
        platforms=[name.strip() for name in platforms.split(",") if name.strip()],
        libraries=library or (),
        compiler=compiler,
    )
    if compiler == "builtin":
        from fmus._modelica import translate

        for warning in translate(
            source_or_bundled(source), model, libraries=library or ()
        ).warnings:
            print(f"Warning: {warning}")
    print(f"Wrote {path}")


def inspect(
    source: Annotated[
        str, typer.Argument(help="An FMU, a Modelica file or folder, or a bundled model's name.")
    ],
    model: Annotated[str | None, typer.Argument(help="Default: the file's name.")] = None,
    library: LibraryOption = None,
) -> None:
    """Show the variables of a model or an FMU, with their units."""
    from cosim._terminal import show_table

    def cell(value: float | str | None) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        return f"{value:g}" if math.isfinite(value) else ""

    rows = [
        [v.name, v.kind, v.unit, cell(v.start), cell(v.minimum), cell(v.maximum), v.description]
        for v in cosim.inspect(source, model, libraries=library or ())
    ]
    show_table(["Name", "Kind", "Unit", "Start", "Min", "Max", "Description"], rows)


def fit(
    study: StudyArgument,
    set: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Estimate a model's parameters from logged data."""
    from cosim._fit.page import error_table, estimate_table
    from cosim._terminal import say, show_table

    result = cosim.fit(study, set=overrides(set), out=out, overwrite=overwrite)
    show_table(*estimate_table(result))
    show_table(*error_table(result))
    for warning in result.warnings:
        say(f"Warning: {warning}", style="yellow")
    say(f'For a study: parameters_from = "{(result.folder / "parameters.toml").as_posix()}"')
    say(f"Report: {result.report}")
