"""The classes in a Modelica file and the names that each one uses, found without parsing it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

from fmus._common.errors import InputError
from fmus._common.text import read_text
from fmus._modelica.source.elements import (
    CLASS_KINDS,
    CLASS_PREFIXES,
    Element,
    read_elements,
    without_annotations,
)
from fmus._modelica.source.tokens import DEPTH_CHANGE, Token, is_name, tokens, with_plain_spaces
from fmus._modelica.syntax import Place

MAX_NESTING = 100
MAX_OPERATORS = 1000  # in one equation or statement, outside the commas of an array

_SECTIONS = ("equation", "algorithm")
_OPERATORS = {"+", "-", "*", "/", "^", "and", "or", "not", "if", "elseif"}


@dataclass(frozen=True)
class SourceFile:
    path: Path
    text: str

    def place(self, offset: int) -> Place:
        return Place(self.path, self.text.count("\n", 0, offset) + 1)


@dataclass(eq=False)
class ClassOutline:
    """A class definition, or the whole file that holds some. Offsets are into the file's text."""

    file: SourceFile
    name: str = ""
    kind: str = ""
    prefixes: tuple[str, ...] = ()
    description: str = ""
    start: int = 0
    body: int = 0  # just after the name and the description
    stop: int = 0
    members: dict[str, ClassOutline] = field(default_factory=dict)
    names: dict[str, int] = field(default_factory=dict)  # each dotted name, and its first offset
    imports: list[tuple[str, str]] = field(default_factory=list)  # alias or "*", and full name
    declarations: list[list[Token]] = field(default_factory=list)
    sections: list[tuple[str, int]] = field(default_factory=list)  # keyword, and first token
    within: str = ""

    @cached_property
    def elements(self) -> list[Element]:
        """Return the components and the bases. A short definition counts as a base."""
        text = self.file.text
        return [item for clause in self.declarations for item in read_elements(text, clause)]

    @property
    def is_short(self) -> bool:
        """Tell whether this is defined as in `model Large = Tank(area=9)`."""
        return bool(self.name) and not self.body

    def classes(self) -> Iterator[ClassOutline]:
        """Yield this class and every class inside it."""
        yield self
        for member in self.members.values():
            yield from member.classes()

    @property
    def can_be_simulated(self) -> bool:
        return self.kind in ("model", "block", "class") and "partial" not in self.prefixes


def read_outline(path: Path) -> ClassOutline:
    """Outline a file. A syntax error spoils the outline, and is left for the parser to report."""
    return _checked_outline(SourceFile(path, with_plain_spaces(read_text(path))))


@lru_cache(maxsize=256)  # a sweep asks for the same files again and again
def _checked_outline(file: SourceFile) -> ClassOutline:
    found = list(tokens(file.text))
    _check_limits(file, found)
    return outline_of(file, found)


def outline_of(file: SourceFile, found: list[Token]) -> ClassOutline:
    return _Outliner(file, found).read()


def _check_limits(file: SourceFile, found: list[Token]) -> None:
    operators = [0]  # counted for each open bracket
    for token, offset in found:
        change = DEPTH_CHANGE.get(token, 0)
        if change > 0:
            operators.append(0)
        elif change < 0 and len(operators) > 1:
            operators.pop()
        elif token in (";", ","):
            operators[-1] = 0
        elif token in _OPERATORS:
            operators[-1] += 1
        else:
            continue
        if len(operators) > MAX_NESTING + 1 or sum(operators) > MAX_OPERATORS:
            raise InputError(
                f"{file.place(offset)}: this expression is beyond the limit of {MAX_NESTING} "
                f"nested brackets or {MAX_OPERATORS} operators in a row. Split it into variables."
            )


class _Outliner:
    def __init__(self, file: SourceFile, found: list[Token]) -> None:
        self._file = file
        self._tokens = found
        self._position = 0

    def read(self) -> ClassOutline:
        root = ClassOutline(self._file, stop=len(self._file.text))
        if self._peek() == "within" and self._peek(1) != ";":
            root.within = self._peek(1)
        self._read_body(root, nesting=0)
        return root

    def _peek(self, ahead: int = 0) -> str:
        position = self._position + ahead
        return self._tokens[position].text if position < len(self._tokens) else ""

    def _offset(self) -> int:
        return self._tokens[self._position].start if self._peek() else len(self._file.text)

    def _read_body(self, outline: ClassOutline, nesting: int) -> None:
        if nesting > MAX_NESTING:
            place = self._file.place(self._offset())
            raise InputError(f"{place}: classes are nested more than {MAX_NESTING} deep.")
        earlier_sections = 0  # those that a `public` or a `protected` has closed
        while token := self._peek():
            if token == "end" and self._peek(1) not in ("if", "for", "when", "while"):
                return
            if token in ("public", "protected"):
                earlier_sections = len(outline.sections)
                self._position += 1
            elif token == "import":
                self._read_import(outline)
            elif member := self._read_class(nesting):
                outline.members[member.name] = member
            else:
                is_declaration = len(outline.sections) == earlier_sections
                self._note(outline, self._read_clause(), is_declaration=is_declaration)

    def _read_class(self, nesting: int) -> ClassOutline | None:
        words: list[str] = []
        while (word := self._peek(len(words))) in CLASS_PREFIXES or word in CLASS_KINDS:
            words.append(word)
        if not words or words[-1] not in (*CLASS_KINDS, "operator"):
            return None
        member = ClassOutline(self._file, kind=words[-1], prefixes=tuple(words[:-1]))
        member.start = self._offset()
        self._position += len(words) + (self._peek(len(words)) == "extends")
        member.name = self._peek()
        self._position += 1
        if self._peek() == "=":
            self._position += 1
            base = [Token("extends", member.start), *self._read_clause()]
            self._note(member, base, is_declaration=True)
        else:
            if self._peek() == "(":  # of `model extends Base(...)`
                self._note(member, self._read_clause(until=")"))
            while self._peek().startswith('"') or self._peek() == "+":
                member.description += _unquote(self._peek())
                self._position += 1
            member.body = self._offset()
            self._read_body(member, nesting + 1)
            self._position += 2
            self._note(member, self._read_clause())
        member.stop = self._tokens[min(self._position, len(self._tokens)) - 1].stop
        return member

    def _read_import(self, outline: ClassOutline) -> None:
        words = [token.text for token in without_annotations(self._read_clause())]
        first, *others = list(filter(is_name, words))[1:] or [""]
        if "=" in words:
            outline.imports.append((first, (others or [first])[0]))
        elif first.endswith("*"):
            outline.imports.append(("*", first[:-2]))
        elif others:
            outline.imports += [(name, f"{first}.{name}") for name in others]
        else:
            outline.imports.append((first.rpartition(".")[2], first))

    def _read_clause(self, until: str = ";") -> list[Token]:
        """Take the tokens up to the next semicolon, or up to the keyword that opens a section."""
        first, depth = self._position, 0
        while word := self._peek():
            self._position += 1
            depth += DEPTH_CHANGE.get(word, 0)
            if word in _SECTIONS or (word == until and depth <= 0):
                break
        return self._tokens[first : self._position]

    def _note(
        self, outline: ClassOutline, clause: list[Token], *, is_declaration: bool = False
    ) -> None:
        if outline.kind != "function":  # a function's annotation may name its derivative
            clause = without_annotations(clause)
        words = [token.text for token in clause]
        for token in clause:
            if is_name(token.text):
                outline.names.setdefault(token.text, token.start)
        if words and words[-1] in _SECTIONS:
            outline.sections.append((" ".join(words[-2:]), self._position))
        elif is_declaration:
            outline.declarations.append(without_annotations(clause))


def _unquote(token: str) -> str:
    return re.sub(r"\\(.)", r"\1", token[1:-1])
