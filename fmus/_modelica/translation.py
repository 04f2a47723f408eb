"""The entry point: find a model, and translate it unless the cache has it."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import casadi as ca

from fmus import _equations
from fmus._common.cache import cache_root, cached_folder, digest
from fmus._common.errors import InputError, suggest
from fmus._equations import Equations
from fmus._modelica import cache_file
from fmus._modelica.source.fingerprint import reachable_text
from fmus._modelica.source.lexer import IDENTIFIER, split_name
from fmus._modelica.source.library import TABLES, ClassTree, Node, list_classes
from fmus._modelica.source.parser import deep_recursion, read_source


def translate(
    source: Path,
    model: str,
    *,
    libraries: Sequence[Path] = (),
    modifiers: Mapping[str, float | int | bool] | None = None,
    events: bool = True,
) -> Equations:
    """Translate `model` from a .mo file or a package folder, or raise an InputError.

    `modifiers` set parameters that are not in `Equations.parameters`. Without `events`, relations
    are evaluated where they stand, there is no memory, and whatever needs one is refused.
    """
    changes = dict(sorted((modifiers or {}).items()))
    check_modifiers(changes)
    places = [str(source), *(str(path.resolve()) for path in (source, *libraries))]
    request = digest(
        _translator_digest(), repr((model, changes, events, places, os.environ.get("MODELICAPATH")))
    )
    record = cache_root() / "translations" / f"{request}.json"
    if not (key := _unchanged_translation(record)):
        tree = ClassTree(source, libraries)
        equations = translate_afresh(tree, find_model(tree, source, model), changes, events=events)
        key = digest(equations.digest, *equations.warnings)
        cached_folder(
            "equations", key, lambda folder: cache_file.save(equations, folder / "equations.json")
        )
        _remember(record, key, tree)
    return cache_file.load(cache_root() / "equations" / key / "equations.json")


def translate_afresh(
    tree: ClassTree, model: Node, changes: Mapping[str, float | int | bool], *, events: bool
) -> Equations:
    from fmus._modelica.flatten import flatten
    from fmus._modelica.structure.assembly import assemble

    try:
        with deep_recursion():
            flat = flatten(tree, model, changes)
            equations = assemble(flat, description=model.definition.description, events=events)
    except RecursionError:
        raise InputError(
            f"{model.definition.place}: a function calls itself without end, or until a condition "
            "that is not known during translation. Use a for-loop instead."
        ) from None
    identity = repr((model.full_name, changes))
    tables = [path.read_bytes() for path in sorted(tree.data_files)]
    files = [item.file for item in tree.files.values()]
    texts = [part for file in files for part in (file.path.name, file.text)]
    return replace(
        equations,
        source_digest=digest(identity, reachable_text(tree, model), *tables),
        digest=digest(_translator_digest(), identity, repr(events), *texts, *tables),
    )


def _state_of(path: Path) -> str:
    """Sum up a file, or the classes that a folder offers."""
    try:
        return digest(repr(list_classes(path)) if path.is_dir() else path.read_bytes())
    except OSError:
        return ""


def _remember(record: Path, key: str, tree: ClassTree) -> None:
    """Note all that a translation has read, so that the next one need not parse anything."""
    read = [*tree.files, *tree.listings, *tree.data_files, *tree.search_path]
    content = {
        "key": key,
        "read": {str(path.absolute()): _state_of(path.absolute()) for path in read},
    }
    if all(
        read_source(path) == item.file.text for path, item in tree.files.items()
    ):  # not edited since
        with suppress(OSError):
            record.parent.mkdir(exist_ok=True)
            record.write_text(json.dumps(content), encoding="ascii")


def _unchanged_translation(record: Path) -> str | None:
    try:
        content = json.loads(record.read_text(encoding="ascii"))
    except (OSError, ValueError):  # there is none, or another run is writing it
        return None
    is_unchanged = all(_state_of(Path(path)) == state for path, state in content["read"].items())
    is_kept = (cache_root() / "equations" / content["key"]).is_dir()
    return content["key"] if is_unchanged and is_kept else None


def check_modifiers(modifiers: Mapping[str, float | int | bool]) -> None:
    """OpenModelica is given modifiers as text, so nothing but a name and a number may pass."""
    for name, value in modifiers.items():
        if not re.fullmatch(rf"{IDENTIFIER}(\.{IDENTIFIER})*", name):
            raise InputError(
                f"'{name}' cannot be set from outside the model. Set the whole array in Modelica."
            )
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(
                f"The parameter '{name}' needs a number, true or false, not {value!r}."
            )


def find_model(tree: ClassTree, source: Path, model: str) -> Node:
    """Find a model by its full name, or by its name within the source."""
    parts = split_name(model)
    scopes = [node.parent for node in tree.offered if node.parent] + [tree.root, *tree.offered]
    found = (tree.descend(scope, parts) for scope in scopes)
    node = next((node for node, rest in found if parts and not rest), None)
    if node and node.definition.can_be_simulated:
        return node

    is_package = node and node.definition.kind == "package"
    models = [
        item.full_name for item in tree.models([node] if node and is_package else tree.offered)
    ]
    if not node:
        raise InputError(f"{source} has no model '{model}'. {suggest(model, models)}")
    definition = node.definition
    raise InputError(
        f"{definition.place}: '{model}' is a "
        f"{' '.join([*sorted(definition.prefixes), definition.kind])}, which cannot be simulated. "
        + suggest("", models)
    )


@cache
def _translator_digest() -> str:
    files = [*sorted(Path(__file__).parent.rglob("*.py")), TABLES, Path(_equations.__file__)]
    return digest(ca.__version__, *(file.read_bytes() for file in files))
