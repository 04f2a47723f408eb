"""A flattened model as a tree of our own, so that only the reader knows the front end's format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fmus._equations import Causality, ValueType, Variability


@dataclass(frozen=True)
class Place:
    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}:{self.line}"


@dataclass(frozen=True)
class Constant:
    value: float | str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Index:
    base: Expression
    subscripts: tuple[Expression | None, ...]  # None is a colon


@dataclass(frozen=True)
class Field:
    base: Expression
    name: str


@dataclass(frozen=True)
class Operation:
    """An operator or a built-in function, named as Modelica writes it."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[Expression, ...]
    named: Mapping[str, Expression]


@dataclass(frozen=True)
class Choice:
    condition: Expression
    then: Expression
    otherwise: Expression


@dataclass(frozen=True)
class Comprehension:
    body: Expression
    iterator: str
    values: Expression


@dataclass(frozen=True)
class Outputs:
    """The `(a, , b)` that receives a function's outputs."""

    targets: tuple[Expression | None, ...]


Expression = Constant | Name | Index | Field | Operation | Call | Choice | Comprehension | Outputs


@dataclass(frozen=True)
class Assign:
    place: Place
    target: Expression
    value: Expression


@dataclass(frozen=True)
class Reinit:
    place: Place
    state: Expression
    value: Expression


@dataclass(frozen=True)
class Assert:
    place: Place
    condition: Expression
    message: Expression
    is_warning: bool


@dataclass(frozen=True)
class Branches:
    """An if or when with its elseif or elsewhen parts; an else has the condition true."""

    place: Place
    keyword: Literal["if", "when"]
    branches: tuple[tuple[Expression, Body], ...]


@dataclass(frozen=True)
class For:
    place: Place
    iterator: str
    values: Expression
    body: Body


@dataclass(frozen=True)
class While:
    place: Place
    condition: Expression
    body: Body


@dataclass(frozen=True)
class Jump:
    place: Place
    keyword: Literal["break", "return"]


Statement = Assign | Reinit | Assert | Branches | For | While | Jump
Body = tuple[Statement, ...]


@dataclass(frozen=True)
class Equation:
    """0 = residual, for the given values of the enclosing for-loops' iterators."""

    place: Place
    residual: Expression
    iterators: Mapping[str, int]


@dataclass(frozen=True)
class Section:
    """The equations, or the initial equations, of a model."""

    equations: tuple[Equation, ...]
    clauses: Body  # when-equations and asserts, whose order means nothing
    algorithms: tuple[Body, ...]


@dataclass(frozen=True)
class Local:
    """An input, output or protected variable of a function, or a field of a record."""

    name: str
    shape: tuple[Expression | None, ...]
    default: Expression | None
    fields: tuple[Local, ...] | None  # of a record


@dataclass(frozen=True)
class Function:
    name: str
    inputs: tuple[Local, ...]
    outputs: tuple[Local, ...]
    protected: tuple[Local, ...]
    body: Body | None  # None for a function written in another language
    is_constructor: bool


@dataclass(frozen=True)
class Declaration:
    """A scalar or array variable of the flat model."""

    place: Place
    name: str
    shape: tuple[int, ...]
    type: ValueType | Literal["string"]
    causality: Causality
    variability: Variability
    is_tunable: bool
    unit: str
    description: str
    binding: Expression | None
    fixed: tuple[bool, ...]  # one for all elements, or one each
    attributes: Mapping[str, Expression]  # start, min, max, nominal


@dataclass(frozen=True)
class FlatModel:
    place: Place
    name: str
    declarations: Mapping[str, Declaration]
    functions: Mapping[str, Function]
    running: Section
    initial: Section
