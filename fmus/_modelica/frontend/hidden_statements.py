"""A model's statements, hidden where rumoca resolves their names and looks no further.

That is an initial algorithm, in a loop of no passes whose iterator says where they came from.
Such a loop may hold only assignments, calls, `if` and `for`, so any other statement travels as a
for-loop too: `while x > 0 loop` as `for plantloop_while in {x > 0} loop`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fmus._modelica.errors import UnsupportedError, located
from fmus._modelica.frontend.edits import MARK, Clause, Edit, insertion
from fmus._modelica.source.tokens import DEPTH_CHANGE, Token
from fmus._modelica.syntax import (
    Assign,
    Body,
    Branches,
    For,
    Jump,
    Operation,
    Outputs,
    Reinit,
    Statement,
    While,
)

IN_PLACE = 1  # where an empty loop starts; for a moved statement, that much after its line

_KEPT_CALLS = ("connect", "Connections")


def algorithm_edits(keyword: Token, clauses: list[Clause], *, is_initial: bool) -> Iterator[Edit]:
    if not is_initial:
        yield insertion(keyword.start, "initial")
    yield insertion(keyword.stop, _empty_loop("algorithm", is_initial=is_initial))
    for clause in clauses:
        yield from statement_edits(clause)
    yield insertion(clauses[-1].stop, "end for;")


def equation_edits(
    text: str, clauses: list[Clause], *, is_initial: bool, hide_when: bool
) -> Iterator[Edit]:
    """Hide the calls, which rumoca drops, as it does an assert in a branch; and when-equations."""
    moved, parts = "", []
    first: Clause | None = None  # of the when-equation that is being hidden
    for clause in clauses:
        keywords = [keyword for keyword, _ in clause.blocks]
        if hide_when and clause.keyword == "when" and "if" not in keywords:
            first = clause
        if first:
            parts.append(_as_statement(clause, is_equation=True))
            yield Edit(clause.start, clause.stop, "")
            if "when" not in keywords:
                moved += _moved(text, first, clause.blocks, " ".join(parts), is_initial=False)
                first, parts = None, []
        elif _is_dropped_call(clause) and "when" not in keywords:
            moved += _moved(
                text, clause, clause.blocks, _as_statement(clause), is_initial=is_initial
            )
            yield Edit(clause.start, clause.stop, "")
        if moved and not keywords:
            resumed = "initial equation" if is_initial else "equation"
            yield insertion(clause.stop, f"initial algorithm {moved} {resumed}")
            moved = ""


def statement_edits(clause: Clause) -> Iterator[Edit]:
    if (source := _as_statement(clause)) != clause.source:
        yield Edit(clause.start, clause.stop, source)


def uncovered(statements: Iterable[Statement]) -> Body:
    """Turn the loops that stand for other statements back into those."""
    body: list[Statement] = []
    for statement in statements:
        match statement:
            case For(place, iterator, Operation("{}", operands), inner) if MARK in iterator:
                match iterator.removeprefix(MARK):
                    case "when":
                        statement = Branches(place, "when", ((operands[0], inner),))
                    case "elsewhen" if isinstance(earlier := body.pop(), Branches):
                        branches = (*earlier.branches, (operands[0], inner))
                        statement = replace(earlier, branches=branches)
                    case "while":
                        statement = While(place, operands[0], inner)
                    case "reinit":
                        statement = Reinit(place, *operands)
                    case "break":
                        statement = Jump(place, "break")
                    case "outputs":
                        parts = (
                            item.target if isinstance(item, Assign) else None for item in inner
                        )
                        statement = Assign(place, Outputs(tuple(parts)), operands[0])
                    case other:
                        with located(place):
                            raise UnsupportedError(f"{other}()")
        body.append(statement)
    return tuple(body)


def _empty_loop(section: str, line: int = 0, *, is_initial: bool) -> str:
    return f"for {MARK}{'initial_' if is_initial else ''}{section} in {line + IN_PLACE}:0 loop"


def _moved(
    text: str, first: Clause, blocks: Sequence[tuple[str, str]], source: str, *, is_initial: bool
) -> str:
    """Return statements in an empty loop, inside the blocks that were around them."""
    for keyword, header in reversed(blocks):
        source = f"{header} {source} end {keyword};"
    line = text.count("\n", 0, first.start) + 1
    return f"{_empty_loop('clauses', line, is_initial=is_initial)} {source} end for; "


def _is_dropped_call(clause: Clause) -> bool:
    if not clause.is_simple or clause.equals_sign() or clause.keyword.split(".")[0] in _KEPT_CALLS:
        return False
    return clause.keyword != "assert" or "if" in dict(clause.blocks)


def _as_statement(clause: Clause, *, is_equation: bool = False) -> str:
    """Make a clause fit for an empty loop."""

    def carrier(name: str, operands: str) -> str:
        return f"for {MARK}{name} in {{{operands}}} loop"

    keyword, source, equals = clause.keyword, clause.source, clause.equals_sign()
    if keyword in ("when", "elsewhen", "while"):
        condition = source[len(keyword) : clause.tokens[-1].start - clause.start]
        source = ("end for; " if keyword == "elsewhen" else "") + carrier(keyword, condition)
    elif keyword == "end" and clause.tokens[1].text != "if":
        source = "end for;"
    elif keyword in ("reinit", "terminate", "break"):
        arguments = source[source.find("(") + 1 : clause.call_stop - 1]
        source = f"{carrier(keyword, arguments if keyword == 'reinit' else '0')} end for;"
    elif clause.is_simple and equals and keyword == "(":
        split = equals.stop - clause.start
        parts = _outputs(clause, equals)
        lines = " ".join(f"{part} := {part};" if part else 'assert(true, "");' for part in parts)
        call = source[split : max(clause.call_stop, split + 1)]
        source = f"{carrier('outputs', call)} {lines} end for;"
    elif clause.is_simple and equals and is_equation:
        source = f"{source[: equals.start - clause.start]}:{source[equals.start - clause.start :]}"
    return source


def _outputs(clause: Clause, equals: Token) -> Iterator[str]:
    """Yield the parts of the `(a, , b[1, 2])` that a clause starts with."""
    depth, start = 0, 1
    for word, offset in clause.tokens[1 : clause.tokens.index(equals)]:
        if not depth and word in ",)":
            yield clause.source[start : offset - clause.start].strip()
            start = offset - clause.start + 1
        depth += DEPTH_CHANGE.get(word, 0)
