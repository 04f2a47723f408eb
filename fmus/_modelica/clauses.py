"""What the words of one declaration or equation say about names."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from fmus._modelica.tokens import DEPTH_CHANGE, Token, is_name

CLASS_PREFIXES = frozenset(
    {"encapsulated", "expandable", "final", "impure", "inner", "operator", "outer", "partial"}
    | {"pure", "redeclare", "replaceable"}
)
_KEYWORDS = (
    CLASS_PREFIXES
    | {"and", "constant", "discrete", "else", "elseif", "extends", "flow", "if", "input", "not"}
    | {"or", "output", "parameter", "stream", "then", "for", "in", "loop", "when", "elsewhen"}
)


def without_annotations(clause: Sequence[Token]) -> list[Token]:
    kept, depth = [], 0
    for before, token in pairwise([Token("", 0), *clause]):
        if depth or before.text == "annotation":
            depth += DEPTH_CHANGE.get(token.text, 0)
        elif token.text != "annotation":
            kept.append(token)
    return kept


def declared_names(clause: Sequence[Token]) -> Iterator[str]:
    """Yield the components that a declaration introduces."""
    depth = 0
    for (before, _), (word, _) in pairwise(clause):
        depth += DEPTH_CHANGE.get(word, 0)
        follows_type = before in (",", "]") or (is_name(before) and before not in _KEYWORDS)
        if not depth and follows_type and is_name(word) and word not in _KEYWORDS:
            yield word


def modified_names(clause: Sequence[Token]) -> Iterator[Token]:
    """Yield what a declaration modifies: `b`, `k` and `x` in `A a(b(k = f(n = 1)), x = 2)`."""
    depth, expression_depth = 0, math.inf  # an expression runs to a comma at its own depth
    for before, token, after in zip(clause, clause[1:], clause[2:], strict=False):
        word = token.text
        if word in ("=", "if", "["):
            expression_depth = min(expression_depth, depth)
        depth += DEPTH_CHANGE.get(word, 0)
        if depth < expression_depth or (depth == expression_depth and word == ","):
            expression_depth = math.inf
            is_first = before.text in ("(", ",", "each", "final")
            if depth and is_first and is_name(word) and after.text in ("=", "("):
                yield token
