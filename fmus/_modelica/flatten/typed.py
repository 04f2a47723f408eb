"""An expression whose names have been looked up, with its type (MLS 3.8 and 6.7)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Protocol

from fmus._modelica.errors import ModelError
from fmus._modelica.flatten.instances import Frame, Instance
from fmus._modelica.syntax import Constant, Expression, Operation

NUMBERS = ("Real", "Integer")


class Changes(IntEnum):
    """How often a value can change: Modelica's variability."""

    NEVER = 0
    BETWEEN_RUNS = 1
    AT_EVENTS = 2
    ALWAYS = 3


@dataclass(frozen=True)
class Typed:
    expression: Expression
    kind: str  # Real, Integer, Boolean, String, enumeration, record, function or nothing
    rank: int = 0
    changes: Changes = Changes.NEVER
    literals: tuple[str, ...] = ()  # of an enumeration
    instance: Instance | None = None  # of a record or a function

    def as_(self, expression: Expression, rank: int | None = None) -> "Typed":
        rank = self.rank if rank is None else rank
        return Typed(expression, self.kind, rank, self.changes, self.literals, self.instance)

    def __str__(self) -> str:
        name = self.instance.name if self.instance else self.kind
        return f"{name}[{', '.join(':' * self.rank)}]" if self.rank else name


@dataclass(frozen=True)
class Site:
    """Where an expression is written."""

    frame: Frame
    iterators: Mapping[str, Typed] = field(default_factory=dict)
    passes: int = 1  # of the loops around it that are being written out

    def knowing(self, name: str, value: Typed, passes: int = 1) -> "Site":
        return Site(self.frame, {**self.iterators, name: value}, self.passes * passes)


class Resolve(Protocol):
    def __call__(self, expression: Expression, site: Site) -> Typed: ...


def constant(value: bool | int | float | str) -> Typed:
    kinds = {bool: "Boolean", int: "Integer", float: "Real", str: "String"}
    return Typed(Constant(value), kinds[type(value)])


def operation(operator: str, operands: Sequence[Typed], like: Typed | str, rank: int) -> Typed:
    """Apply an operator. The result is of the kind `like`, and changes as its operands do."""
    expression = Operation(operator, tuple(operand.expression for operand in operands))
    changes = max((operand.changes for operand in operands), default=Changes.NEVER)
    if isinstance(like, str):
        return Typed(expression, like, rank, changes)
    return Typed(expression, like.kind, rank, changes, like.literals, like.instance)


def failing(message: str, like: Typed) -> Typed:
    """Return a value that is a fault only if it is reached: it may be in a branch not taken."""
    return like.as_(Operation("fault", (Constant(message),)))


def fits(value: Typed, target: Typed) -> bool:
    """Tell whether the elements of `value` can be given to those of `target`."""
    if value.kind == "record" == target.kind and value.instance and target.instance:
        return set(target.instance.order) <= set(value.instance.order)
    if value.kind == "enumeration" == target.kind:
        return value.literals == target.literals or not target.literals
    return value.kind == target.kind or (value.kind, target.kind) == ("Integer", "Real")


def common(values: Sequence[Typed], what: str) -> Typed:
    """Return the value whose type holds all the others."""
    widest = values[0]
    for value in values[1:]:
        if not fits(value, widest):
            if not fits(widest, value):
                raise ModelError(f"{what} differ in type: {widest} and {value}.")
            widest = value
    return replace(widest, changes=max(value.changes for value in values))


def same_rank(values: Sequence[Typed], what: str) -> int:
    for value in values:
        if value.rank != values[0].rank:
            raise ModelError(f"{what} differ in their dimensions: {values[0]} and {value}.")
    return values[0].rank


def expect(value: Typed, kinds: Sequence[str], what: str, rank: int | None = None) -> Typed:
    if value.kind not in kinds or rank not in (None, value.rank):
        wanted = " or ".join(str(Typed(value.expression, kind, rank or 0)) for kind in kinds)
        raise ModelError(f"{what} must be {wanted}, not {value}.")
    return value


def expect_fit(value: Typed, target: Typed, what: str) -> None:
    if not fits(value, target) or value.rank != target.rank:
        hint = " Use integer()." if (value.kind, target.kind) == ("Real", "Integer") else ""
        hint += " Check the dimensions." if value.rank != target.rank else ""
        raise ModelError(f"{what} must be {target}, not {value}.{hint}")
