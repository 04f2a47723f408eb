"""Every lexical unit of a Modelica text, and a cursor over them for a parser to build on."""

import re
from collections.abc import Collection
from typing import NoReturn

from fmus._modelica.errors import ModelError

IDENTIFIER = r"(?:[A-Za-z_]\w*|'(?:[^'\\\n]|\\.)+')"
KEYWORDS = frozenset(
    """algorithm and annotation block break class connect connector constant constrainedby der
    discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
    external false final flow for function if import impure in initial inner input loop model not
    operator or outer output package parameter partial protected public pure record redeclare
    replaceable return stream then true type when while within""".split()  # noqa: SIM905
)

_STRING = r'"[^"\\]*(?:\\.[^"\\]*)*"'
_COMMENT = r"//[^\n]*|/\*.*?\*/"
_UNCLOSED = r'/\*.*|".*'
_LEXEME = re.compile(
    rf"""
      (?P<name> {IDENTIFIER} )
    | (?P<comment> {_COMMENT} )
    | (?P<number> (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)? )
    | (?P<string> {_STRING} )
    | (?P<symbol> \.[-+*/^] | [<>=:]= | <> | \*\* | != | {_UNCLOSED} | \S )
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_SPECIAL_SPACE = r"[\xa0\u2000-\u200b\u202f\u3000]"
_HINTS = {
    "**": " A power is written a^b.",
    "!=": " Unequal is written a <> b.",
    ",": " A number takes a decimal point.",
}
_LONGEST_QUOTE = 40
_LOOKAHEAD = 4


class ParseError(ModelError):
    """A syntax error, `offset` characters into the text."""

    def __init__(self, expected: str, found: str, offset: int) -> None:
        self.expected, self.offset = expected, offset
        self.found = f"'{found.splitlines()[0][:_LONGEST_QUOTE]}'" if found.strip() else "the end"
        super().__init__(
            f"expected {expected} at character {offset + 1}, found {self.found}."
            + _HINTS.get(found, "")
        )


class Cursor:
    """Hands out the lexemes of `text` in order. Keywords among `names` count as names.

    A kind is number, string, name, keyword, symbol, or nothing at the end of the text.
    """

    def __init__(self, text: str, names: Collection[str] = ()) -> None:
        keywords = KEYWORDS.difference(names)
        found = [match for match in _LEXEME.finditer(text.rstrip()) if match.lastgroup != "comment"]
        self.texts = [match[0] for match in found] + [""] * _LOOKAHEAD
        self.starts = [match.start() for match in found] + [len(text)] * _LOOKAHEAD
        self._kinds = [
            "keyword" if match[0] in keywords else str(match.lastgroup) for match in found
        ] + [""] * _LOOKAHEAD
        self.position = 0
        self.text = self.texts[0]  # of the next lexeme

    @property
    def kind(self) -> str:
        return self._kinds[self.position]

    @property
    def offset(self) -> int:
        return self.starts[self.position]

    def peek(self, ahead: int) -> str:
        return self.texts[self.position + ahead]

    def take(self) -> str:
        text = self.text
        if text:
            self.position += 1
            self.text = self.texts[self.position]
        return text

    def accept(self, *texts: str) -> str:
        """Take the next lexeme and return it, if it is one of `texts`."""
        return self.take() if self.text in texts else ""

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.refuse(f"'{text}'")

    def identifier(self) -> str:
        if self.kind != "name":
            self.refuse("a name")
        return self.take()

    def refuse(self, expected: str) -> NoReturn:
        raise ParseError(expected, self.text, self.offset)


def split_name(name: str) -> list[str]:
    return re.findall(IDENTIFIER, name)


def with_plain_spaces(text: str) -> str:
    """Replace the non-breaking and other special spaces of pasted text, except in strings."""
    if not re.search(_SPECIAL_SPACE, text):
        return text
    words = f"{_COMMENT}|{_STRING}|{IDENTIFIER}|{_UNCLOSED}|(?P<space>{_SPECIAL_SPACE})"
    return re.sub(words, lambda match: " " if match["space"] else match[0], text, flags=re.DOTALL)
