"""Declarations, extends clauses and their modifiers, read from the words of one clause."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

from fmus._modelica.source.tokens import DEPTH_CHANGE, Token, is_name

ATTRIBUTES = (
    *("start", "fixed", "min", "max", "nominal", "unit", "displayUnit", "quantity"),
    *("stateSelect", "unbounded"),
)
CLASS_KINDS = frozenset(
    {"block", "class", "connector", "function", "model", "package", "record", "type"}
)
CLASS_PREFIXES = frozenset(
    {"encapsulated", "expandable", "final", "impure", "inner", "operator", "outer", "partial"}
    | {"pure", "redeclare", "replaceable"}
)
_PREFIXES = (
    CLASS_KINDS
    | CLASS_PREFIXES
    | {"constant", "discrete", "each", "extends", "flow", "input", "output", "parameter", "stream"}
)


@dataclass(frozen=True)
class Element:
    """`prefixes type name[sizes](modifiers) tail`. A base has no name, and a modifier no type."""

    prefixes: tuple[str, ...]
    type: str
    name: str
    sizes: str
    modifiers: tuple[Element, ...]
    tail: str  # the value, the condition and the description
    start: int
    brackets: tuple[int, int]  # the offsets around `(modifiers)`

    @property
    def is_base(self) -> bool:
        return bool(self.type) and not self.name

    @property
    def kind(self) -> str:
        """Return what kind of class a redeclaration replaces, or nothing for a component."""
        return next((word for word in self.prefixes if word in CLASS_KINDS), "")


def read_elements(text: str, clause: Sequence[Token]) -> Iterator[Element]:
    """Yield a base, or each component of a declaration such as `Real a, b(start=1);`."""
    first = None
    for piece in _split([token for token in clause if token.text != ";"]):
        element = _element(text, piece)
        if first:
            element = replace(element, prefixes=first.prefixes, type=first.type)
        first = first or element
        yield element


def without_annotations(clause: Sequence[Token]) -> list[Token]:
    kept, depth = [], 0
    for before, token in pairwise([Token("", 0), *clause]):
        if depth or before.text == "annotation":
            depth += DEPTH_CHANGE.get(token.text, 0)
        elif token.text != "annotation":
            kept.append(token)
    return kept


def _split(words: Sequence[Token]) -> list[list[Token]]:
    """Split at the commas outside brackets."""
    pieces: list[list[Token]] = [[]]
    depth = 0
    for token in words:
        depth += DEPTH_CHANGE.get(token.text, 0)
        if token.text == "," and not depth:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return list(filter(None, pieces))


def _element(text: str, piece: Sequence[Token]) -> Element:
    words = [*(token.text for token in piece), ";"]
    prefixes = tuple(takewhile(_PREFIXES.__contains__, words))
    is_class = not CLASS_KINDS.isdisjoint(prefixes)
    position, names, sizes = len(prefixes), [], []
    while position < len(piece) and (word := words[position]) not in ("if", "constrainedby"):
        if word == "[":
            opening, position = position, _closing(words, position)
            sizes.append(text[piece[opening].stop : piece[position].start])
        elif is_name(word):
            names += [] if word in _PREFIXES else [word]
        elif not (is_class and word == "="):
            break
        position += 1

    opening = closing = piece[position - 1].stop
    modifiers: tuple[Element, ...] = ()
    if words[position] == "(":
        last = _closing(words, position)
        modifiers = tuple(_element(text, part) for part in _split(piece[position + 1 : last]))
        closing = piece[last].stop
    *_, before, final = "", "", *names
    name, type_name = (before, final) if is_class or "extends" in prefixes else (final, before)
    return Element(
        prefixes=prefixes,
        type=type_name,
        name=name,
        sizes=", ".join(reversed(sizes)),
        modifiers=modifiers,
        tail=text[closing : piece[-1].stop],
        start=piece[0].start,
        brackets=(opening, closing),
    )


def _closing(words: Sequence[str], position: int) -> int:
    """Return where the bracket at `position` closes; the last word if it never does."""
    depth = 0
    for index in range(position, len(words) - 1):
        depth += DEPTH_CHANGE.get(words[index], 0)
        if not depth:
            return index
    return len(words) - 2
