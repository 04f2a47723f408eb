"""Classes, their elements and their modifiers, as they were written."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fmus._modelica.source.lexer import Cursor
from fmus._modelica.syntax import Body, Expression, Place

Shape = tuple[Expression | None, ...]  # None is a colon


@dataclass(frozen=True)
class SourceFile:
    path: Path
    text: str

    @cached_property
    def lexemes(self) -> Cursor:
        return Cursor(self.text)

    @cached_property
    def _line_ends(self) -> list[int]:
        return [match.start() for match in re.finditer("\n", self.text)]

    def place(self, offset: int) -> Place:
        return Place(self.path, bisect_left(self._line_ends, offset) + 1)


@dataclass(eq=False)
class Modifier:
    """`name(arguments) = value`, or a redeclaration. `a.b = 1` is read as `a(b = 1)`."""

    place: Place
    name: str = ""
    arguments: tuple[Modifier, ...] = ()
    value: Expression | None = None
    redeclaration: Element | None = None
    is_each: bool = False
    is_final: bool = False

    @property
    def is_empty(self) -> bool:
        return not (self.arguments or self.value or self.redeclaration)


@dataclass(eq=False)
class Base:
    """An extends clause, or a constraining clause."""

    type: str
    modifier: Modifier
    is_protected: bool = False


@dataclass(eq=False)
class Element:
    """A component or a class. A short class definition has a type and a modifier, too."""

    place: Place
    name: str
    prefixes: frozenset[str]  # such as parameter, replaceable or protected
    modifier: Modifier
    type: str = ""
    shape: Shape = ()
    condition: Expression | None = None
    description: str = ""
    flags: frozenset[str] = frozenset()  # the annotations that are true, such as Evaluate
    constraint: Base | None = None
    definition: ClassDefinition | None = None


@dataclass(frozen=True)
class Import:
    place: Place
    alias: str  # or "*"
    target: str


@dataclass(frozen=True)
class Behaviour:
    """An equation section or an algorithm section."""

    is_algorithm: bool
    is_initial: bool
    body: Body


@dataclass(frozen=True)
class External:
    language: str
    name: str
    arguments: tuple[Expression, ...] | None = None  # nothing: the inputs, in their order


@dataclass(eq=False)
class ClassDefinition:
    """A class, or the whole file that holds some."""

    file: SourceFile
    name: str = ""
    kind: str = "package"
    prefixes: frozenset[str] = frozenset()  # partial, encapsulated, expandable, operator
    description: str = ""
    elements: list[Element | Base] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)
    sections: list[Behaviour] = field(default_factory=list)
    external: External | None = None
    literals: tuple[str, ...] | None = None  # of an enumeration
    extension: Modifier | None = None  # of `model extends Base(...)`
    is_short: bool = False
    within: str = ""
    # Positions among the file's lexemes. The body starts after the name and the description.
    first: int = 0
    body: int = 0
    stop: int = 0

    @cached_property
    def classes(self) -> dict[str, Element]:
        return {
            item.name: item
            for item in self.elements
            if isinstance(item, Element) and item.definition
        }

    @cached_property
    def components(self) -> list[Element]:
        return [item for item in self.elements if isinstance(item, Element) and not item.definition]

    @cached_property
    def bases(self) -> list[Base]:
        return [item for item in self.elements if isinstance(item, Base)]

    @property
    def place(self) -> Place:
        return self.file.place(self.file.lexemes.starts[self.first])

    @property
    def words(self) -> list[str]:
        return self.file.lexemes.texts[self.first : self.stop]

    @property
    def can_be_simulated(self) -> bool:
        return self.kind in ("model", "block", "class") and "partial" not in self.prefixes
