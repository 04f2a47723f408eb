"""The entry point: find a model, and translate it unless the cache has it."""

import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import casadi as ca

from fmus import _equations
from fmus._common.cache import cached_folder, digest
from fmus._common.errors import InputError, suggest
from fmus._equations import Equations
from fmus._modelica import cache_file
from fmus._modelica.errors import OPENMODELICA_HINT
from fmus._modelica.excerpt import Excerpt, make_excerpt
from fmus._modelica.source.library import TABLES, ClassTree, Node
from fmus._modelica.source.outline import MAX_OPERATORS
from fmus._modelica.source.tokens import IDENTIFIER, split_name

_FRAMES_PER_OPERATOR = 6
# These fail deep inside, on a construct that tells their user nothing.
_DIFFICULT_CLASSES = {
    "Modelica.Media": "the media of Modelica.Media",
    "Modelica.Math.Random": "random numbers",
    "Modelica.Blocks.Tables.Internal": "a table in two dimensions",
}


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
    tree = ClassTree(source, libraries)
    node = _find_model(tree, source, model)
    excerpt = make_excerpt(tree, node)
    source_digest = digest(repr((node.full_name, changes)), excerpt.text)
    key = digest(
        _translator_digest(),
        source_digest,
        repr(events),
        repr([(origin.path.name, origin.line) for origin in excerpt.origins]),
        *(file.text for file in tree.own_files()),
    )

    def fill(folder: Path) -> None:
        from fmus._modelica.frontend import flatten
        from fmus._modelica.structure.assembly import assemble

        with _deep_recursion(source), _naming_libraries(excerpt):
            flat = flatten(tree, node, excerpt, changes)
            equations = assemble(
                flat,
                description=node.outline.description,
                source_digest=source_digest,
                digest=key,
                events=events,
            )
        cache_file.save(equations, folder / "equations.json")

    return cache_file.load(cached_folder("equations", key, fill) / "equations.json")


def check_modifiers(modifiers: Mapping[str, float | int | bool]) -> None:
    """Modifiers become Modelica text, so nothing but a name and a number may pass."""
    for name, value in modifiers.items():
        if not re.fullmatch(rf"{IDENTIFIER}(\.{IDENTIFIER})*", name):
            raise InputError(
                f"'{name}' cannot be set from outside the model. Set the whole array in Modelica."
            )
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(
                f"The parameter '{name}' needs a number, true or false, not {value!r}."
            )


def _find_model(tree: ClassTree, source: Path, model: str) -> Node:
    """Find a model by its full name, or by its name within the source."""
    parts = split_name(model)
    scopes = [node.parent for node in tree.offered if node.parent] + [tree.root, *tree.offered]
    found = [tree.descend(scope, parts) for scope in scopes]
    node = next((node for node, rest in found if parts and not rest), None)
    if node and node.outline.can_be_simulated:
        return node

    from fmus._modelica.frontend import check_syntax

    is_package = node and node.outline.kind == "package"
    models = [
        item.full_name for item in tree.models([node] if node and is_package else tree.offered)
    ]
    check_syntax(tree.own_files())
    if not node:
        raise InputError(f"{source} has no model '{model}'. {suggest(model, models)}")
    outline = node.outline
    raise InputError(
        f"{outline.file.place(outline.start)}: '{model}' is a "
        f"{' '.join([*outline.prefixes, outline.kind])}, which cannot be simulated. "
        + suggest("", models)
    )


@cache
def _translator_digest() -> str:
    files = [*sorted(Path(__file__).parent.rglob("*.py")), Path(_equations.__file__)]
    return digest(ca.__version__, *(file.read_bytes() for file in files))


@contextmanager
def _naming_libraries(excerpt: Excerpt) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        used = {node.full_name for node in excerpt.classes}
        causes = [cause for name, cause in _DIFFICULT_CLASSES.items() if name in used]
        if str(error).startswith(str(TABLES)):
            causes = ["a table on file or with splines"]
        if not causes or OPENMODELICA_HINT not in str(error):
            raise
        raise InputError(f"{error} The likely cause is that it uses {causes[0]}.") from None


@contextmanager
def _deep_recursion(source: Path) -> Iterator[None]:
    """A long sum is a deep tree, deeper than Python allows by default."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + _FRAMES_PER_OPERATOR * MAX_OPERATORS)
    try:
        yield
    except RecursionError:
        raise InputError(
            f"{source}: a function calls itself without end, or until a condition that is not "
            "known during translation. Use a for-loop instead."
        ) from None
    finally:
        sys.setrecursionlimit(limit)
