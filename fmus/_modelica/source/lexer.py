"""Every lexical unit of a Modelica text, and a cursor over them for a parser to build on.

`tokens` skips what an outline does not need. This skips only spaces and comments.
"""

import re
from collections.abc import Collection
from typing import NamedTuple, NoReturn

from fmus._modelica.errors import ModelError
from fmus._modelica.source.tokens import IDENTIFIER

KEYWORDS = frozenset(
    """algorithm and annotation block break class connect connector constant constrainedby der
    discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
    external false final flow for function if import impure in initial inner input loop model not
    operator or outer output package parameter partial protected public pure record redeclare
    replaceable return stream then true type when while within""".split()  # noqa: SIM905
)

_LEXEME = re.compile(
    rf"""
      (?P<comment> //[^\n]* | /\*.*?\*/ )
    | (?P<number> (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)? )
    | (?P<string> "[^"\\]*(?:\\.[^"\\]*)*" )
    | (?P<name> {IDENTIFIER} )
    | (?P<symbol> \.[-+*/^] | [<>=:]= | <> | \*\* | != | \S )
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_HINTS = {
    "**": " A power is written a^b.",
    "!=": " Unequal is written a <> b.",
    ",": " A number takes a decimal point.",
}


class Lexeme(NamedTuple):
    kind: str  # number, string, name, keyword, symbol, or nothing at the end of the text
    text: str
    start: int


class ParseError(ModelError):
    """A syntax error, `offset` characters into the text."""

    def __init__(self, expected: str, found: Lexeme) -> None:
        self.offset = found.start
        what = f"'{found.text}'" if found.text else "the end"
        super().__init__(
            f"expected {expected} at character {found.start + 1}, found {what}."
            + _HINTS.get(found.text, "")
        )


class Cursor:
    """Hands out the lexemes of `text` in order. Keywords among `names` count as names."""

    def __init__(self, text: str, names: Collection[str] = ()) -> None:
        keywords = KEYWORDS.difference(names)
        self._lexemes = [
            Lexeme("keyword" if found[0] in keywords else kind, found[0], found.start())
            for found in _LEXEME.finditer(text.rstrip())
            if (kind := str(found.lastgroup)) != "comment"
        ]
        self._lexemes.append(Lexeme("", "", len(text)))
        self._position = 0

    def peek(self, ahead: int = 0) -> Lexeme:
        return self._lexemes[min(self._position + ahead, len(self._lexemes) - 1)]

    def take(self) -> Lexeme:
        lexeme = self.peek()
        self._position += 1
        return lexeme

    def accept(self, *texts: str) -> str:
        """Take the next lexeme and return its text, if it is one of `texts`."""
        return self.take().text if self.peek().text in texts else ""

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.refuse(f"'{text}'")

    def identifier(self) -> str:
        if self.peek().kind != "name":
            self.refuse("a name")
        return self.take().text

    def refuse(self, expected: str) -> NoReturn:
        raise ParseError(expected, self.peek())
