"""`check`, `optimum`, `new`, `list` and `schema`."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim._cli.options import SetOption, StudyArgument, overrides


def check(
    study: StudyArgument,
    set: SetOption = None,
    accuracy: Annotated[
        bool, typer.Option("--accuracy", help="Also see whether halving the step matters.")
    ] = False,
) -> None:
    """Find a study's faults without running it."""
    warnings = cosim.check(study, set=overrides(set), accuracy=accuracy)
    for warning in warnings:
        print(f"Warning: {warning}")
    print(f"{study} is ready to run" + (f", with {len(warnings)} warning(s)." if warnings else "."))


def optimum(study: StudyArgument, set: SetOption = None) -> None:
    """Show the optimum of plant and model, and what the mismatch costs."""
    from cosim._terminal import show_table

    optima = cosim.optimum(study, set=overrides(set))
    points = {
        "Plant's optimum": optima.plant,
        "Model's optimum, in the model": optima.model,
        "Model's optimum, on the plant": optima.model_on_plant,
    }
    rows = [
        [label, *(f"{v:.7g}" for v in (*p.inputs.values(), *p.limited.values(), p.objective))]
        for label, p in points.items()
    ]
    show_table(["Steady state", *optima.plant.inputs, *optima.plant.limited, "Objective"], rows)
    if math.isnan(optima.loss):
        print("The plant does not come to rest at the model's optimum, or keeps changing.")
        return
    best = abs(optima.plant.objective)
    share = f" ({optima.loss / best:.2%} of the optimum)" if best else ""
    print(f"The mismatch costs {optima.loss:.6g}{share}.")
    if optima.loss < -1e-6 * best:
        print("It is a gain only because the plant breaks a limit at the model's optimum.")


def new(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    like: Annotated[
        str | None, typer.Option("--from", metavar="STUDY", help="Copy this bundled study.")
    ] = None,
) -> None:
    """Write a small working project, or copy a bundled study to edit."""
    study = cosim.new(folder, like=like)
    print(f"Wrote {folder}. Next: plantloop run {study}")


def list_studies() -> None:
    """Show the bundled studies."""
    from cosim._terminal import show_table

    show_table(["Study", "What it shows"], list(cosim.studies().items()))


def schema() -> None:
    """Print the JSON Schema of a study file, for editors."""
    print(json.dumps(cosim.study_schema(), indent=1))
