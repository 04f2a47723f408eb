"""All that knows rumoca, which parses and flattens Modelica for us."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from fmus._common.errors import InputError, RunError, suggest
from fmus._modelica.errors import OPENMODELICA_HINT
from fmus._modelica.excerpt import Excerpt
from fmus._modelica.frontend.checks import check_modifications
from fmus._modelica.frontend.disguise import Hidden, disguise
from fmus._modelica.frontend.messages import explain_failure, explain_syntax
from fmus._modelica.frontend.packages import restated_constants
from fmus._modelica.frontend.reader import ModelReader
from fmus._modelica.source.library import ClassTree, Node
from fmus._modelica.source.outline import SourceFile
from fmus._modelica.syntax import FlatModel

MAX_SECONDS = 120
_SCHEMA_VERSION = 43
_WRAPPER = "PlantloopTopLevel"


def check_syntax(files: Sequence[SourceFile]) -> None:
    """Raise an InputError for the first syntax error in the files."""
    _run(files, "", "")


def flatten(
    tree: ClassTree, model: Node, excerpt: Excerpt, modifiers: Mapping[str, float | int | bool]
) -> FlatModel:
    """Flatten a model, with some of its parameters modified."""
    place = model.outline.file.place(model.outline.start)
    # rumoca only counts an unbalanced model. It lets a partial one through, for us to explain.
    changes = ", ".join(f"{name} = {json.dumps(value)}" for name, value in modifiers.items())
    base = f"{model.full_name}({changes})" if changes else model.full_name
    excerpt.append(f"partial model {_WRAPPER} extends {base}; end {_WRAPPER};", place)

    text, report, stages = _flatten_disguised(tree, excerpt)
    if report:
        raise InputError(
            explain_failure(report.replace(_WRAPPER, model.full_name), tree, excerpt, place)
        )
    check_modifications(tree, excerpt)
    flat, dae = map(json.loads, stages)
    if dae["schema_version"] != _SCHEMA_VERSION:
        raise RunError("This version of rumoca is not supported. Install rumoca==0.10.2.")
    flat_model = ModelReader(flat, dae["storage"], text, excerpt, place).read(model.full_name)
    declarations = flat_model.declarations
    parameters = [name for name, item in declarations.items() if item.variability == "parameter"]
    if name := next((name for name in modifiers if name not in parameters), None):
        raise InputError(
            f"{model.full_name} has no parameter '{name}'. {suggest(name, parameters)}"
        )
    return flat_model


def _flatten_disguised(tree: ClassTree, excerpt: Excerpt) -> tuple[str, str, list[bytes]]:
    """Hide more each time rumoca objects. Return the last text, its fault and its stages."""
    hidden, restated = Hidden(), restated_constants(tree, excerpt)
    while True:
        text = disguise(excerpt.text, hidden, restated)
        outcome, *stages = _run(tree.own_files(), text, _WRAPPER)
        report = (json.loads(outcome) or {}).get("report", "")
        more = hidden.after(report)
        if more == hidden:
            return text, report, stages
        hidden = more


def _run(files: Sequence[SourceFile], text: str, model: str) -> list[bytes]:
    request = {"files": [file.text for file in files], "text": text, "model": model}
    command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
    try:
        # Left to itself, rumoca loads every .mo file around it and all of MODELICAPATH.
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(
                command,
                input=json.dumps(request).encode(),
                capture_output=True,
                cwd=folder,
                env={name: value for name, value in os.environ.items() if name != "MODELICAPATH"},
                timeout=MAX_SECONDS,
                check=False,
            )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{files[0].path}: flattening took more than the limit of {MAX_SECONDS} s. "
            "Make the model's arrays and loops smaller."
        ) from None
    if done.returncode and b"memory allocation" in done.stderr:
        raise InputError(
            f"{files[0].path}: flattening went past its limit of memory. "
            "Make the model's arrays and loops smaller."
        )
    if done.returncode:
        detail = " ".join(done.stderr.decode(errors="replace").split()[-40:])
        raise InputError(
            f"{files[0].path}: the Modelica front end crashed on a construct in this model "
            f"({detail or f'status {done.returncode}'}). {OPENMODELICA_HINT}"
        )
    lines = done.stdout.splitlines()
    fault = json.loads(lines[0])
    if fault and "file" in fault:
        raise InputError(explain_syntax(fault["report"], files[fault["file"]]))
    return lines
