"""Valid Modelica that rumoca drops or refuses, rewritten so that it reaches us intact.

| Written                             | rumoca would | Sent as                              |
|-------------------------------------|--------------|--------------------------------------|
| `der(V*c)`, `der(tank[i].h)`        | refuse it    | `smooth(DERIVATIVE, ...)`            |
| `assert` in an if-equation          | drop it      | a when-equation on ASSERT            |
| a function call as an equation      | drop it      | an assert with the message BARE_CALL |
| `sum(... for j)` in a for-equation  | panic        | the same, inside `if true`           |
| an algorithm with many outputs      | refuse it    | a when-statement on ALGORITHM        |
| a while-loop that has no counter    | refuse it    | a for-loop over WHILE around an if   |
| `break` or `return` inside a loop   | refuse it    | a flag that guards each statement    |

The reader takes the disguises off again. No line moves, so places stay right.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from fmus._modelica.outline import ClassOutline, SourceFile, outline_of
from fmus._modelica.tokens import DEPTH_CHANGE, IDENTIFIER, Token, tokens, without_comments

# Orders of smoothness that no model uses.
DERIVATIVE, ASSERT, INITIAL_ASSERT, ALGORITHM = range(9901, 9905)
BARE_CALL = "plantloop bare call: "
WHILE = "plantloop_pass"

_PLAIN_OPERAND = re.compile(rf"\s*{IDENTIFIER}(\.{IDENTIFIER})*\s*(\[[^\[\]]*\])?\s*")
_HEADER_ENDS = {
    **dict.fromkeys(("if", "elseif", "when", "elsewhen"), "then"),
    **dict.fromkeys(("for", "while"), "loop"),
    "else": "else",
}
_OPENERS = ("if", "for", "when", "while")
_SECTION_ENDS = (
    "equation",
    "algorithm",
    "initial",
    "public",
    "protected",
    "external",
    "annotation",
)
_KEPT_CALLS = ("assert", "connect", "Connections")
_JUMP = "plantloop_jump"  # 0, -1 after a return, or the depth of the loop that was left
_MOST_PASSES = 10_000  # matters only where rumoca itself evaluates a call

_Headers = list[tuple[str, str]]  # the keyword of each open block, and its headers so far


@dataclass(frozen=True)
class _Edit:
    start: int
    stop: int
    text: str


@dataclass(frozen=True)
class _Clause:
    """An equation, a statement, or a header such as `elseif x > 0 then`."""

    words: list[str]
    start: int
    stop: int


def disguise(file: SourceFile, *, loops: bool) -> str:
    """Rewrite the text. The `loops` of functions are for a second try: most need no disguise."""
    text = without_comments(file.text)
    text = _apply(text, list(_derivative_edits(text)))
    found = list(tokens(text))
    edits: list[_Edit] = []
    for kind, keyword, position in _sections(outline_of(SourceFile(file.path, text), found)):
        clauses = list(_clauses(found, position))
        if kind == "function":
            edits += _loop_edits(text, clauses, found[position - 1]) if loops else []
        elif keyword == "algorithm":
            edits += _algorithm_edits(clauses)
        elif keyword.endswith("equation"):
            edits += _equation_edits(text, clauses, is_initial=keyword != "equation")
    return _apply(text, edits)


def _apply(text: str, edits: list[_Edit]) -> str:
    pieces, position = [], 0
    for edit in sorted(edits, key=lambda edit: (edit.start, edit.stop)):
        line_breaks = "\n" * text.count("\n", edit.start, edit.stop)
        pieces += [text[position : edit.start], edit.text.replace("\n", " "), line_breaks]
        position = edit.stop
    return "".join([*pieces, text[position:]])


def _derivative_edits(text: str) -> Iterator[_Edit]:
    opened: list[tuple[Token, Token]] = []
    before = Token("", 0)
    for token in tokens(text):
        if token.text == "(":
            opened.append((before, token))
        elif token.text == ")" and opened:
            name, bracket = opened.pop()
            if name.text == "der" and not _PLAIN_OPERAND.fullmatch(text, bracket.stop, token.start):
                yield _Edit(name.start, bracket.stop, f"smooth({DERIVATIVE}, ")
        before = token


def _sections(outline: ClassOutline) -> Iterator[tuple[str, str, int]]:
    yield from ((outline.kind, keyword, position) for keyword, position in outline.sections)
    for member in outline.members.values():
        yield from _sections(member)


def _clauses(found: list[Token], position: int) -> Iterator[_Clause]:
    """Split the section that starts at a token."""
    while position + 1 < len(found):
        first, second = found[position], found[position + 1]
        if first.text in _SECTION_ENDS or (first.text == "end" and second.text not in _OPENERS):
            return
        words: list[str] = []
        depth, ending = 0, _HEADER_ENDS.get(first.text, ";")
        while position < len(found) and (depth or words[-1:] != [ending]):
            words.append(found[position].text)
            depth += DEPTH_CHANGE.get(words[-1], 0)
            position += 1
        yield _Clause(words, first.start, found[position - 1].stop)


def _when(marker: int, line: int = 0) -> str:
    return f" when smooth({marker}, time) > {line} then "


def _algorithm_edits(clauses: list[_Clause]) -> Iterator[_Edit]:
    if clauses and not any(clause.words[0] == "when" for clause in clauses):
        yield _Edit(clauses[0].start, clauses[0].start, _when(ALGORITHM))
        yield _Edit(clauses[-1].stop, clauses[-1].stop, " end when;")


def _first_jumping_block(text: str, clauses: list[_Clause]) -> float:
    """Return where the outermost statement around the first break or return starts."""
    is_outermost, start = True, 0
    for clause, headers in _with_headers(text, clauses):
        start = clause.start if is_outermost else start
        if clause.words[0] in ("break", "return"):
            return start
        is_outermost = not headers
    return math.inf


def _loop_edits(text: str, clauses: list[_Clause], section: Token) -> Iterator[_Edit]:
    # Earlier statements stay unguarded, for rumoca wants proof that each output is assigned.
    guarded_from = _first_jumping_block(text, clauses)
    if guarded_from < math.inf:
        yield _Edit(section.start, section.start, f" protected Integer {_JUMP} = 0; ")
    for clause, headers in _with_headers(text, clauses):
        keyword, source = clause.words[0], text[clause.start : clause.stop]
        is_guarded = clause.start >= guarded_from
        depth = sum(opener in ("for", "while") for opener, _ in headers)
        if keyword == "while":
            condition = source.removeprefix("while").removesuffix("loop")
            condition = f"{_JUMP} == 0 and ({condition})" if is_guarded else condition
            source = f"for {WHILE} in 1:{_MOST_PASSES} loop if {condition} then"
        elif clause.words[:2] in (["end", "for"], ["end", "while"]):
            source = "end if; end for;" if "while" in clause.words else source
            source += f" if {_JUMP} == {depth + 1} then {_JUMP} := 0; end if;" if is_guarded else ""
        elif is_guarded and keyword != "end" and keyword not in _HEADER_ENDS:
            source = {"break": f"{_JUMP} := {depth};", "return": f"{_JUMP} := -1;"}.get(
                keyword, source
            )
            source = f"if {_JUMP} == 0 then {source} end if;"
        yield _Edit(clause.start, clause.stop, source)


def _equation_edits(text: str, clauses: list[_Clause], *, is_initial: bool) -> Iterator[_Edit]:
    moved = ""
    for clause, headers in _with_headers(text, clauses):
        keyword, source, inside = clause.words[0], text[clause.start : clause.stop], dict(headers)
        if keyword == "end" and not headers:
            yield _Edit(clause.stop, clause.stop, moved)
            moved = ""
        if keyword == "end" or keyword in _HEADER_ENDS or "when" in inside:
            continue
        if not _is_call(clause):
            if "for" in inside and "for" in clause.words:
                yield _Edit(clause.start, clause.start, " if true then ")
                yield _Edit(clause.stop, clause.stop, " end if; ")
            continue
        if keyword.split(".")[0] not in _KEPT_CALLS:
            keyword, source = "assert", f'assert(true, "{BARE_CALL}{keyword}");'
        if keyword == "assert" and "if" in inside:
            line = text.count("\n", 0, clause.start) + 1
            moved += _moved_assert(source, headers, line, is_initial=is_initial)
            source = ""
        yield _Edit(clause.start, clause.stop, source)


def _with_headers(text: str, clauses: list[_Clause]) -> Iterator[tuple[_Clause, _Headers]]:
    headers: _Headers = []
    for clause in clauses:
        keyword, source = clause.words[0], text[clause.start : clause.stop]
        if keyword in _OPENERS:
            headers.append((keyword, source))
        elif keyword in _HEADER_ENDS and headers:
            headers[-1] = (headers[-1][0], f"{headers[-1][1]} {source}")
        elif keyword == "end":
            del headers[-1:]
        yield clause, headers


def _is_call(clause: _Clause) -> bool:
    depth = 0
    for word in clause.words:
        depth += DEPTH_CHANGE.get(word, 0)
        if word == "=" and not depth:
            return False
    return True


def _moved_assert(source: str, headers: _Headers, line: int, *, is_initial: bool) -> str:
    for keyword, header in reversed(headers):
        source = f"{header} {source} end {keyword};"
    if is_initial:
        return f" equation {_when(INITIAL_ASSERT, line)} {source} end when; initial equation "
    return f"{_when(ASSERT, line)} {source} end when;"
