"""A function's body, hidden behind a `return`, where rumoca resolves names and looks no further.

The outputs first get a value from an external function, so rumoca cannot take it for the result.
"""

from collections.abc import Iterator

from fmus._modelica.frontend.edits import MARK, Edit, insertion, read_clauses
from fmus._modelica.frontend.hidden_statements import statement_edits
from fmus._modelica.source.elements import Element
from fmus._modelica.source.outline import ClassOutline
from fmus._modelica.source.tokens import Token, split_name

STAND_IN = f"{MARK}stand_in"  # the local variable by which the reader knows such a function
UNKNOWN_FUNCTION = (
    f'pure function {MARK}unknown input Real x; output Real y; external "C" y = unknown(x); '
    f"end {MARK}unknown;"
)

_VALUES = {"Integer": f"integer({STAND_IN})", "Boolean": f"{STAND_IN} > 0"}


def function_edits(
    function: ClassOutline, root: ClassOutline, found: list[Token]
) -> Iterator[Edit]:
    outputs = _outputs(function, root)
    if not outputs or not function.sections:
        return
    position = function.sections[0][1]
    keyword = found[position - 1]
    assignments = " ".join(_assignments(item.name, item, root) for item in outputs)
    yield insertion(keyword.start, f"protected import {MARK}unknown; Real {STAND_IN};")
    yield insertion(keyword.stop, f"{STAND_IN} := {MARK}unknown(0); {assignments} return;")
    for clause in read_clauses(function.file.text, found, position):
        if any(word in ("while", "break") for word, _ in clause.tokens[:2]):
            yield from statement_edits(clause)


def _outputs(function: ClassOutline, root: ClassOutline) -> list[Element]:
    """Return the function's outputs or, if it inherits them, those of the likeliest base."""
    bases = {split_name(item.type)[-1] for item in function.elements if item.is_base}
    relatives = [item for item in root.classes() if item.name in (*bases, function.name)]
    for candidate in (function, *relatives):
        if outputs := [item for item in candidate.elements if "output" in item.prefixes]:
            return outputs
    return []


def _assignments(name: str, output: Element, root: ClassOutline) -> str:
    type_name = split_name(output.type)[-1]
    record = next(
        (item for item in root.classes() if (item.kind, item.name) == ("record", type_name)), None
    )
    if record:
        fields = (item for item in record.elements if item.name)
        return " ".join(_assignments(f"{name}.{item.name}", item, root) for item in fields)
    value = _VALUES.get(output.type, STAND_IN)
    return f"{name} := {f'fill({value}, {output.sizes})' if output.sizes else value};"
