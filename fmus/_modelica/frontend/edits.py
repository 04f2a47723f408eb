"""Changes to a Modelica text that move no line, so that places stay right."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fmus._modelica.source.elements import without_annotations
from fmus._modelica.source.tokens import DEPTH_CHANGE, Token

MARK = "plantloop_"  # starts each name that an edit brings in

_HEADER_ENDS = {
    **dict.fromkeys(("if", "elseif", "when", "elsewhen"), "then"),
    **dict.fromkeys(("for", "while"), "loop"),
    "else": "else",
}
_OPENERS = ("if", "for", "when", "while")
_SECTION_ENDS = (
    *("equation", "algorithm", "initial", "public", "protected", "external", "annotation"),
)


@dataclass(frozen=True)
class Edit:
    start: int
    stop: int
    text: str


@dataclass(frozen=True)
class Clause:
    """An equation, a statement, a header such as `elseif x > 0 then`, or an `end if;`."""

    tokens: list[Token]
    source: str
    blocks: tuple[tuple[str, str], ...]  # the keyword of each open block, and its headers so far

    @property
    def keyword(self) -> str:
        return self.tokens[0].text

    @property
    def start(self) -> int:
        return self.tokens[0].start

    @property
    def stop(self) -> int:
        return self.tokens[-1].stop

    @property
    def is_simple(self) -> bool:
        return self.keyword != "end" and self.keyword not in _HEADER_ENDS

    @property
    def call_stop(self) -> int:
        """Return where in `source` its last call ends, before any description or annotation."""
        stops = (token.stop for token in without_annotations(self.tokens) if token.text == ")")
        return max(stops, default=self.start) - self.start

    def equals_sign(self) -> Token | None:
        """Return the sign between the two sides; a call has none."""
        depth = 0
        for token in self.tokens:
            depth += DEPTH_CHANGE.get(token.text, 0)
            if token.text == "=" and not depth:
                return token
        return None


def insertion(offset: int, text: str) -> Edit:
    return Edit(offset, offset, f" {text} ")


def apply(text: str, edits: Iterable[Edit]) -> str:
    pieces, position = [], 0
    for edit in sorted(edits, key=lambda edit: (edit.start, edit.stop)):
        lost = text.count("\n", edit.start, edit.stop)
        pieces += [text[position : edit.start], edit.text.replace("\n", " "), "\n" * lost]
        position = edit.stop
    return "".join([*pieces, text[position:]])


def read_clauses(text: str, found: list[Token], position: int) -> Iterator[Clause]:
    """Split the section that starts at a token."""
    blocks: list[tuple[str, str]] = []
    while position + 1 < len(found):
        first, keyword = position, found[position].text
        is_class_end = keyword == "end" and found[position + 1].text not in _OPENERS
        if keyword in _SECTION_ENDS or is_class_end:
            return
        depth, word, ending = 0, "", _HEADER_ENDS.get(keyword, ";")
        while position < len(found) and (depth or word != ending):
            word = found[position].text
            depth += DEPTH_CHANGE.get(word, 0)
            position += 1
        source = text[found[first].start : found[position - 1].stop]
        if keyword in _OPENERS:
            blocks.append((keyword, source))
        elif keyword in _HEADER_ENDS and blocks:
            blocks[-1] = (blocks[-1][0], f"{blocks[-1][1]} {source}")
        elif keyword == "end":
            del blocks[-1:]
        yield Clause(found[first:position], source, tuple(blocks))
