"""Expressions and statements as trees, and the flat model that is made of them.

The parser leaves each name as it was written. In a flat model a name is a variable's full name.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from fmus._equations import Causality, ValueType, Variability


@dataclass(frozen=True)
class Place:
    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}:{self.line}"


@dataclass(frozen=True)
class Constant:
    value: bool | int | float | str


@dataclass(frozen=True)
class Name:
    name: str
    offset: int = field(default=0, compare=False)  # in the text that it was read from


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
    is_bare: bool = False  # without braces, as in sum(x[i] for i in 1:n)


@dataclass(frozen=True)
class Record:
    fields: Mapping[str, Expression]


@dataclass(frozen=True, eq=False)
class Shared:
    """A modifier whose parts go to several variables, and which is evaluated only once."""

    value: Expression


@dataclass(frozen=True)
class Outputs:
    """The `(a, , b)` that receives a function's outputs."""

    targets: tuple[Expression | None, ...]


Reference = Name | Index | Field
Expression = (
    Constant | Reference | Operation | Call | Choice | Comprehension | Record | Shared | Outputs
)


@dataclass(frozen=True)
class Equation:
    place: Place
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Connect:
    place: Place
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Invoke:
    """A call that stands alone."""

    place: Place
    call: Call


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


Statement = Equation | Connect | Invoke | Assign | Reinit | Assert | Branches | For | While | Jump
Body = tuple[Statement, ...]


@dataclass
class Section:
    """The equations, or the initial equations, of a flat model."""

    equations: list[Equation | Branches] = field(default_factory=list)
    clauses: list[Statement] = field(default_factory=list)  # when, assert: in no order
    algorithms: list[Body] = field(default_factory=list)


@dataclass(frozen=True)
class Local:
    """An input, output or protected variable of a function, or a field of a record."""

    name: str
    key: str  # its name in expressions, which no variable of a model can have
    shape: tuple[Expression | None, ...]
    default: Expression | None
    fields: tuple[Local, ...] | None  # of a record
    is_text: bool = False


@dataclass(frozen=True)
class Function:
    name: str
    inputs: tuple[Local, ...]
    outputs: tuple[Local, ...]
    protected: tuple[Local, ...]
    body: Body | None  # None for a function written in another language
    is_constructor: bool = False
    native: Callable[..., Any] | None = None  # of (evaluator, *inputs), in place of the body
    too_long: str = ""  # what it is part of, if it can be written out only for constants


@dataclass(frozen=True)
class Declaration:
    """A scalar or array variable of the flat model."""

    place: Place
    name: str
    shape: tuple[int, ...] = ()
    type: ValueType | Literal["string"] = "real"
    causality: Causality = "local"
    variability: Variability = "continuous"
    is_tunable: bool = False
    is_hidden: bool = False  # not among the variables that a user sees
    description: str = ""
    binding: Expression | None = None
    attributes: Mapping[str, Expression] = field(default_factory=dict)  # start, min, max, nominal
    literals: tuple[str, ...] = ()  # of an enumeration
    has_own_start: bool = False  # and not only its type's
    # Each of these has one value for all elements, or one each.
    unit: tuple[str, ...] = ("",)
    fixed: tuple[bool, ...] = (False,)
    state_select: tuple[int, ...] = (3,)  # from never, which is 1, to always, which is 5


@dataclass(frozen=True)
class FlatModel:
    """Functions and the constants of packages are flattened only once they are asked for."""

    place: Place
    name: str
    declarations: Mapping[str, Declaration]
    running: Section
    initial: Section
    function: Callable[[str], Function]
    constant: Callable[[str], Declaration]
    structural: set[str]  # the parameters whose values have shaped the equations
    warnings: list[str]
