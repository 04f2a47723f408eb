"""The instance tree: classes and components, each with the modifiers that have reached it.

The rules are those of the Modelica Language Specification (MLS), chapters 4, 5 and 7.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from fmus._modelica.source.definitions import Base, ClassDefinition, Element, Modifier, Shape
from fmus._modelica.source.library import Node

Step = tuple[int, int] | str  # an index and the size that it counts in, or the name of a field


@dataclass(eq=False)
class Instance:
    """A class with its bases taken in: that of a component, or a package, or a function."""

    path: str  # what the full names of its members start with
    parent: Instance | None
    kind: str = ""
    prefixes: frozenset[str] = frozenset()  # those that its components inherit
    is_class: bool = False  # it belongs to no component of the model, so it has only constants
    is_local: bool = False  # it is a function, or a record inside one
    is_partial: bool = False
    is_connector: bool = False
    is_expandable: bool = False
    frames: list[Frame] = field(default_factory=list)  # its own class first
    declared: dict[str, Declared] = field(default_factory=dict)
    members: dict[str, Class | Component] = field(default_factory=dict)  # those asked for so far
    order: list[str] = field(default_factory=list)  # of the components, with bases in place

    @property
    def name(self) -> str:
        return self.frames[0].definition.name


@dataclass(eq=False)
class Frame:
    """One class body within an instance: where the names that are written in it are looked up."""

    definition: ClassDefinition
    instance: Instance
    enclosing: Frame | None
    node: Node | None  # for the classes that have files of their own
    names: set[str] = field(default_factory=set)  # its own, and those that it inherits


@dataclass(frozen=True, eq=False)
class Layer:
    """A modifier on its way in. Of several, the outermost comes first, and wins."""

    modifier: Modifier
    frame: Frame
    origin: Modifier  # the whole modification that it is written in
    steps: tuple[Step, ...] = ()  # lead from its value to the part that is meant here
    fresh: int = 0  # how many of the last steps an `each` just inside it takes back
    is_part: bool = False  # the value is that of a whole record around this


Layers = tuple[Layer, ...]


@dataclass(eq=False)
class Declared:
    """A name in a class body."""

    name: str
    element: Element | None  # None for a class whose file is not read yet
    frame: Frame
    outer: Layers  # the modifiers of that class body
    is_protected: bool
    others: list[Declared] = field(default_factory=list)  # of the same name, in its bases


@dataclass(frozen=True)
class Merged:
    """An element after all its redeclarations."""

    element: Element
    frame: Frame
    layers: Layers
    prefixes: frozenset[str]
    shape: Shape
    shape_frame: Frame
    constraint: tuple[Base | Element, Frame] | None = None  # what a redeclaration must fit
    previous: Merged | None = None  # what the last redeclaration replaced

    @property
    def original(self) -> Merged:
        return self.previous.original if self.previous else self


@dataclass(frozen=True)
class Stage:
    """What a declaration, or one short class definition on the way to its class, adds."""

    layers: Layers
    shape: Shape
    frame: Frame


@dataclass(frozen=True)
class Unwound:
    """A class, followed through its short definitions to a long one or a predefined type."""

    core: Class
    stages: tuple[Stage, ...]
    kinds: tuple[str, ...]
    prefixes: frozenset[str]

    @property
    def kind(self) -> str:
        return self.kinds[0]

    @property
    def rank(self) -> int:
        return sum(len(stage.shape) for stage in self.stages)

    @property
    def literals(self) -> tuple[str, ...] | None:
        return self.core.definition.literals

    @property
    def primitive(self) -> str:
        """Real, Integer, Boolean, String or enumeration; nothing for a class with components."""
        if self.literals is not None:
            return "enumeration"
        return self.core.definition.name if self.core.is_predefined else ""


@dataclass(eq=False)
class Class:
    merged: Merged
    name: str  # in full
    node: Node | None = None
    is_predefined: bool = False
    unwound: Unwound | None = None
    instance: Instance | None = None  # for looking inside it

    @property
    def definition(self) -> ClassDefinition:
        assert self.merged.element.definition
        return self.merged.element.definition


@dataclass(eq=False)
class Component:
    name: str
    owner: Instance
    merged: Merged
    type: Unwound
    prefixes: frozenset[str]
    stages: tuple[Stage, ...]  # its own first
    sizes: dict[int, int | None] = field(default_factory=dict)  # None while it is worked out
    elements: dict[tuple[int, ...], Instance] = field(default_factory=dict)
    is_present: bool | None = None
    is_used: bool = False  # an equation reads it, or a connect() names it

    @property
    def path(self) -> str:
        return self.owner.path + self.name

    @property
    def rank(self) -> int:
        return sum(len(stage.shape) for stage in self.stages)

    @property
    def layers(self) -> Layers:
        return tuple(layer for stage in self.stages for layer in stage.layers)

    @property
    def is_connector(self) -> bool:
        return "connector" in self.type.kinds or self.owner.is_connector
