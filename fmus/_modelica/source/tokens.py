"""Just enough of Modelica's words to find classes, names and clauses in a text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

IDENTIFIER = r"(?:[A-Za-z_]\w*|'(?:[^'\\\n]|\\.)+')"
DEPTH_CHANGE = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}

_WORD = re.compile(
    rf"""
    (?P<comment> //[^\n]* | /\*.*?(?:\*/|\Z) )
    | \d+\.?\d*(?:[eE][+-]?\d+)?
    | "[^"\\]*(?:\\.[^"\\]*)*"
    | {IDENTIFIER}(?:\.{IDENTIFIER})*(?:\.\*)?
    | [-+*/^=;,()\[\]{{}}]
    """,
    re.VERBOSE | re.DOTALL,
)
_SPECIAL_SPACE = re.compile(r"[\xa0\u2000-\u200b\u202f\u3000]")


class Token(NamedTuple):
    text: str
    start: int

    @property
    def stop(self) -> int:
        return self.start + len(self.text)


def tokens(text: str) -> Iterator[Token]:
    """Yield the numbers, strings, dotted names, brackets and most operators."""
    return (
        Token(match[0], match.start()) for match in _WORD.finditer(text) if not match["comment"]
    )


def without_comments(text: str) -> str:
    """Remove the comments, and keep their line breaks."""
    return _WORD.sub(
        lambda match: " " + "\n" * match[0].count("\n") if match["comment"] else match[0], text
    )


def with_plain_spaces(text: str) -> str:
    """Replace the non-breaking and other special spaces of pasted text, except in strings."""
    if not _SPECIAL_SPACE.search(text):
        return text
    words_or_spaces = re.compile(
        f"{_WORD.pattern}|(?P<space>{_SPECIAL_SPACE.pattern})", _WORD.flags
    )
    return words_or_spaces.sub(lambda match: " " if match["space"] else match[0], text)


def split_name(name: str) -> list[str]:
    return re.findall(IDENTIFIER, name)


def is_name(word: str) -> bool:
    return word[0].isalpha() or word[0] in "_'"
