"""An FMU's variables as scalars, and how to find them by name."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fmus._common.errors import InputError, suggest

Value = float | int | bool | str


@dataclass(frozen=True)
class Address:
    """Where the FMI functions find a scalar. FMI 3 gives a whole array one value reference."""

    fmi_type: str = "Real"  # as in fmi2GetReal and fmi3GetInt32
    reference: int = 0
    element: int = 0
    size: int = 1


@dataclass(frozen=True)
class VariableInfo:
    """One scalar; an array element is named `x[1]` or `A[1,2]`. The terms are those of FMI."""

    name: str
    causality: str
    variability: str = "continuous"
    type: Literal["real", "integer", "boolean", "string"] = "real"
    unit: str = ""
    description: str = ""
    start: float | str | None = None
    minimum: float = -math.inf
    maximum: float = math.inf
    nominal: float | None = None
    is_state: bool = False
    is_difference: bool = False  # such as a temperature rise, whose unit converts with no offset
    items: tuple[tuple[str, int], ...] = ()  # of an enumeration: each name, with its number
    initial: str | None = None
    address: Address = Address()
    # The variables that act on this one with no delay; None means every input.
    depends_on: frozenset[str] | None = frozenset()
    initially_depends_on: frozenset[str] | None = frozenset()


def find(variables: Mapping[str, VariableInfo], name: str, key: str) -> dict[str, VariableInfo]:
    """Return the variable `name`, or all elements of the array of that name."""
    if name in variables:
        return {name: variables[name]}
    element = re.compile(re.escape(name) + r"\[[\d, ]+\]")
    found = {each: variable for each, variable in variables.items() if element.fullmatch(each)}
    if not found:
        raise InputError(f"{key}: there is no variable '{name}'. {suggest(name, variables)}")
    return dict(sorted(found.items(), key=lambda item: _subscripts(item[0])))


def checked_value(variable: VariableInfo, value: object, key: str) -> Value:
    """Return `value` if the variable can take it; for an enumeration's item, its number."""
    if variable.items:
        return item_number(variable.name, dict(variable.items), value, key)
    if variable.type == "string":
        if not isinstance(value, str):
            raise InputError(f"{key}: '{variable.name}' is text. Put its value in quotes.")
        return value
    if variable.type == "boolean":
        if value not in (0, 1):
            raise InputError(f"{key}: '{variable.name}' is Boolean. Write true or false.")
        return bool(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"{key}: '{variable.name}' needs a finite number, not {value!r}.")
    if variable.type == "integer" and value != int(value):
        raise InputError(f"{key}: '{variable.name}' needs a whole number, not {value!r}.")
    if not variable.minimum <= value <= variable.maximum:
        raise InputError(
            f"{key}: {value:g} is outside the range of '{variable.name}'. "
            f"Give a value from {variable.minimum:g} to {variable.maximum:g}."
        )
    return value


def item_number(name: str, items: Mapping[str, int], value: object, key: str) -> int:
    """Take an enumeration's item as `high`, as `Mode.high` or as its number."""
    if isinstance(value, str):
        for spelling in (value, value.rpartition(".")[2]):
            if spelling in items:
                return items[spelling]
    elif isinstance(value, int | float) and not isinstance(value, bool) and value in items.values():
        return int(value)
    listed = ", ".join(f'"{item}" ({number})' for item, number in items.items())
    raise InputError(f"{key}: '{name}' has no item {value!r}. Choose one of {listed}.")


def _subscripts(name: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", name.rpartition("[")[2])]
