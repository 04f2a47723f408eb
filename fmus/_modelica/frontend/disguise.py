"""Valid Modelica that rumoca drops or refuses, rewritten so that it reaches us intact.

We need only rumoca's flat model, but get it only if rumoca can also make its own DAE of it.

| Written                            | rumoca would       | Sent as                             |
|------------------------------------|--------------------|-------------------------------------|
| `der(V*c)`, `der(tank[i].h)`       | refuse it          | `smooth(DERIVATIVE, ...)`           |
| `sum(... for j)` in a for-equation | panic              | the same, inside `if true`          |
| algorithms, asserts in branches    | refuse or drop     | see hidden_statements.py            |
| many a loop in a function          | refuse it          | see hidden_functions.py             |
| some forms of modifier             | drop or mistake it | see modifications.py                |

The reader takes the disguises off again.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fmus._modelica.frontend.edits import Clause, Edit, apply, insertion, read_clauses
from fmus._modelica.frontend.hidden_functions import UNKNOWN_FUNCTION, function_edits
from fmus._modelica.frontend.hidden_statements import algorithm_edits, equation_edits
from fmus._modelica.frontend.modifications import modification_edits
from fmus._modelica.frontend.packages import Restated
from fmus._modelica.source.outline import ClassOutline, SourceFile, outline_of
from fmus._modelica.source.tokens import IDENTIFIER, Token, split_name, tokens, without_comments

DERIVATIVE = 9901  # an order of smoothness that no model uses

_PLAIN_OPERAND = re.compile(rf"\s*{IDENTIFIER}(\.{IDENTIFIER})*\s*(\[[^\[\]]*\])?\s*")
_WHEN_FAULT = re.compile(r"ToDae: .*(model algorithm|`when |reinit|element assignments)")
_FUNCTION_FAULT = re.compile(
    r"owner `function [^`]*`: (?:`(.+?)`)?|assigned in function '(.+?)'|operation: .*function"
)


@dataclass(frozen=True)
class Hidden:
    """What is hidden only once rumoca objects, because it may need to look inside."""

    when: bool = False
    array_modifiers: bool = False
    functions: frozenset[str] = frozenset()
    all_functions: bool = False

    def after(self, report: str) -> Hidden:
        """Return what to hide after a failure; the same if hiding cannot help."""
        if _WHEN_FAULT.search(report):
            return replace(self, when=True)
        if "expression shape mismatch" in report:
            return replace(self, array_modifiers=True)
        if fault := _FUNCTION_FAULT.search(report):
            named = set(split_name(fault[1] or fault[2] or "")[-1:])
            if named <= self.functions:
                return replace(self, all_functions=True)
            return replace(self, functions=self.functions | named)
        return self


def disguise(text: str, hidden: Hidden, restated: Restated) -> str:
    text = without_comments(text)
    text = apply(text, _derivative_edits(text))
    found = list(tokens(text))
    root = outline_of(SourceFile(Path(), text), found)
    edits: list[Edit] = []
    for outline in root.classes():
        constants = restated.get(outline.name, {}).values()
        edits += modification_edits(outline, constants, share_out=hidden.array_modifiers)
        if outline.kind != "function":
            edits += _section_edits(outline, found, hide_when=hidden.when)
        elif hidden.all_functions or outline.name in hidden.functions:
            edits += function_edits(outline, root, found)
    return apply(text, edits) + UNKNOWN_FUNCTION


def _derivative_edits(text: str) -> Iterator[Edit]:
    opened: list[tuple[Token, Token]] = []
    before = Token("", 0)
    for token in tokens(text):
        if token.text == "(":
            opened.append((before, token))
        elif token.text == ")" and opened:
            name, bracket = opened.pop()
            if name.text == "der" and not _PLAIN_OPERAND.fullmatch(text, bracket.stop, token.start):
                yield Edit(name.start, bracket.stop, f"smooth({DERIVATIVE}, ")
        before = token


def _section_edits(outline: ClassOutline, found: list[Token], *, hide_when: bool) -> Iterator[Edit]:
    text = outline.file.text
    for keyword, position in outline.sections:
        clauses = list(read_clauses(text, found, position))
        is_initial = keyword.startswith("initial")
        if keyword.endswith("equation"):
            yield from _reduction_edits(clauses)
            yield from equation_edits(text, clauses, is_initial=is_initial, hide_when=hide_when)
        elif not clauses:  # rumoca refuses an empty algorithm
            yield Edit(found[position - 1].start, found[position - 1].stop, "equation")
        elif hide_when or all(clause.keyword != "when" for clause in clauses):
            yield from algorithm_edits(found[position - 1], clauses, is_initial=is_initial)


def _reduction_edits(clauses: list[Clause]) -> Iterator[Edit]:
    for clause in clauses:
        inside = dict(clause.blocks)
        is_equation = clause.is_simple and clause.equals_sign() and "when" not in inside
        if is_equation and "for" in inside and any(word == "for" for word, _ in clause.tokens):
            yield insertion(clause.start, "if true then")
            yield insertion(clause.stop, "end if;")
