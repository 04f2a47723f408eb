"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import io
import os
import sys
from collections.abc import Callable

import typer

from cosim._cli import models, rig, runs, ssp, studies, sweep
from fmus._common.errors import InputError, RunError

# Python's own 700 has it search the objects of the imports again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000

app = typer.Typer(
    help="Drive a process plant to its true economic optimum although the model is wrong.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    runs.run,
    runs.compare,
    sweep.sweep,
    runs.report,
    runs.control,
    studies.check,
    studies.optimum,
    models.fit,
    models.build,
    models.inspect,
    studies.new,
    studies.schema,
)
for command in _COMMANDS:
    app.command()(command)
app.command("list")(studies.list_studies)
app.add_typer(rig.app, name="rig")
app.add_typer(ssp.app, name="ssp")


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    if version:
        from importlib.metadata import version as version_of

        print(f"plantloop {version_of('plantloop')}")
        raise typer.Exit


def main() -> None:
    """Exit with 2 where the input is at fault, with 1 where the work failed, and 130 on Ctrl-C."""
    # The matrices are small: threads would only cost time to start and to wake.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every package
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):  # a Windows pipe cannot carry every unit's symbol
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="plantloop")
    except (InputError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # Python would search all its modules for garbage as it exits, several times
