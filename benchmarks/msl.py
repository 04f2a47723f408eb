"""Run the Modelica Standard Library's examples as FMUs, beside rumoca's own simulator.

    python benchmarks/msl.py FOLDER

FOLDER holds Modelica, ModelicaServices and Complex.mo. Prints a Markdown table.
"""

import argparse
import contextlib
import os
import re
import tempfile
from pathlib import Path

import fmpy
import numpy as np
import rumoca
from fmpy.fmi1 import FMICallException

from fmus._build import build
from fmus._common.errors import InputError
from fmus._modelica import translate
from fmus._modelica.excerpt import make_excerpt
from fmus._modelica.source.library import ClassTree, Node

PACKAGES = ("Thermal.HeatTransfer", "Blocks")
INTERVALS = 97  # prime, so that few points fall on an event, where either side would be right


def examples(tree: ClassTree, package: Node) -> list[Node]:
    return [
        node
        for node in tree.models([package])
        if any(item.type.endswith("Icons.Example") for item in node.outline.elements)
    ]


def stop_time(example: Node) -> float:
    outline = example.outline
    stated = re.search(
        r"StopTime\s*=\s*([\d.e+-]+)", outline.file.text[outline.start : outline.stop]
    )
    return float(stated[1]) if stated else 1.0


def simulate_with_rumoca(tree: ClassTree, example: Node) -> rumoca.Result:
    stop = stop_time(example)
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        model = rumoca.Session().loads(make_excerpt(tree, example).text, model=example.full_name)
    config = rumoca.SimConfig(rtol=1e-9, atol=1e-11, max_wall_seconds=20)
    return model.simulate(stop, dt=stop / INTERVALS, config=config)


def largest_difference(ours: np.ndarray, theirs: rumoca.Result) -> str:
    """Compare inside the run, each variable relative to its largest magnitude or to 0.001."""
    inner = ours[1:-1]
    rows = np.abs(np.subtract.outer(inner["time"], theirs.time)).argmin(axis=1)
    differences = {
        name: np.abs(inner[name] - theirs[name][rows]).max() / max(np.abs(theirs[name]).max(), 1e-3)
        for name in ours.dtype.names[1:]
        if name in theirs
    }
    worst = max(differences, key=differences.get)
    return f"{differences[worst]:.0e} (`{worst}`, of {len(differences)})"


def run(library: Path, tree: ClassTree, example: Node) -> str:
    """Return the outcome and the difference from rumoca, as two cells of the table."""
    try:
        equations = translate(library, example.full_name)
    except InputError as error:
        preamble = r"^.*(it uses |does not support )|^.*?\.mo:\d+: "
        cause = re.sub(preamble, "", str(error)).rstrip(".")
        cause = re.split(r": this| \(rumoca|\. Rewrite", cause)[0]
        return f"refused: {cause} | "
    stop = stop_time(example)
    names = [
        name
        for name, variable in equations.variables.items()
        if variable.variability in ("continuous", "discrete")
    ]
    try:
        ours = fmpy.simulate_fmu(
            str(build(library, example.full_name)),
            stop_time=stop,
            output_interval=stop / INTERVALS,
            output=names,
        )
    except FMICallException as error:
        return f"fails: {error} | "
    try:
        return f"runs | {largest_difference(ours, simulate_with_rumoca(tree, example))}"
    except rumoca.RumocaError:
        return "runs | rumoca cannot simulate it"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="run the examples whose name holds this text")
    arguments = parser.parse_args()
    os.environ.pop("MODELICAPATH", None)  # or rumoca would load all of it for each example
    library = arguments.folder.resolve() / "Modelica"
    tree = ClassTree(library, [])
    print("| Example | Outcome | Largest relative difference |\n|---|---|---|")
    for name in PACKAGES:
        package, _ = tree.descend(tree.root, ["Modelica", *name.split("."), "Examples"])
        for example in examples(tree, package):
            if arguments.only in example.full_name:
                cells = run(library, tree, example)
                label = example.full_name.removeprefix("Modelica.").replace("Examples.", "")
                print(f"| {label} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
