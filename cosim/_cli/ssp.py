"""`plantloop ssp`: exchange a system of FMUs with other tools."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cosim._ssp import Converted

app = typer.Typer(help="Exchange a system of FMUs with other tools, as SSP.", no_args_is_help=True)


@app.command("export")
def export_study(
    study: Annotated[str, typer.Argument(help="A study file, or a bundled study's name.")],
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a study's key.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Default: <study>.ssp.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Pack a study's FMUs, their values and their connections as an SSP file."""
    from cosim._ssp import export_ssp
    from cosim._study.overrides import parse_assignments

    _show(export_ssp(study, set=parse_assignments(assignments or []), out=out, overwrite=overwrite))


@app.command("import")
def import_file(
    file: Annotated[Path, typer.Argument(help="An .ssp archive, or a bare .ssd file.")],
    out: Annotated[
        Path | None, typer.Option(help="A new folder. Default: the file's stem.")
    ] = None,
) -> None:
    """Unpack an SSP file as a study and its FMUs."""
    from cosim._ssp import import_ssp

    _show(import_ssp(file, out=out))


def _show(converted: "Converted") -> None:
    for note in converted.notes:
        typer.echo(note, err=True)
    typer.echo(converted.path)
