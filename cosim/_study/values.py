"""The kinds of value that several sections of a study share."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from fmus._common.errors import InputError

Scalar = bool | int | float


def flatten(table: object) -> object:
    """Give dotted names to what TOML nests: `tank.V = 3` and `"tank.V" = 3` are one key."""
    return dict(_leaves("", table)) if isinstance(table, Mapping) else table


def _leaves(prefix: str, table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _leaves(f"{prefix}{key}.", value)
        else:
            yield f"{prefix}{key}", value


def _by_variable(table: Any) -> Any:
    """Let `tank.level = { from = ... }` name the variable `tank.level` without quotes."""
    if not isinstance(table, Mapping):
        return table
    entries: dict[str, Any] = {}
    for key, entry in table.items():
        if isinstance(entry, dict) and entry and all(map(_is_variable, entry, entry.values())):
            entries |= {f"{key}.{name}": inner for name, inner in _by_variable(entry).items()}
        else:
            entries[key] = entry
    return entries


def _is_variable(name: str, entry: object) -> bool:
    """In `T = { min = { from = ... } }`, `min` is a limit of T."""
    if not isinstance(entry, dict):
        return False
    return name not in ("min", "max") or bool(entry.keys() & {"min", "max"})


def _scalars(table: object) -> object:
    """Flatten a table of values, with `k = [1, 2]` as `k[1]` and `k[2]`."""
    if not isinstance(table, Mapping):
        return table
    return dict(element for name, value in _leaves("", table) for element in _elements(name, value))


def _elements(name: str, value: Any, index: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list | tuple):
        for position, element in enumerate(value, start=1):
            yield from _elements(name, element, (*index, position))
        return
    if index:
        name += f"[{','.join(map(str, index))}]"
    yield name, value


def _numbers(table: object) -> object:
    scalars = _scalars(table)
    for name, value in scalars.items() if isinstance(scalars, dict) else ():
        require_number(name, value)
    return scalars


def require_number(name: str, value: object) -> Scalar:
    if not isinstance(value, Scalar) or math.isnan(value):
        raise InputError(f"'{name}' is {value!r}. Give a number, with a decimal point and no unit.")
    return value


BY_VARIABLE = BeforeValidator(_by_variable)
_ANY_TABLE = WithJsonSchema({"type": "object"})
Values = Annotated[dict[str, Scalar], BeforeValidator(_numbers), _ANY_TABLE]
# An FMU also takes text, and an enumeration's item by name. The master checks each type.
FmuValues = Annotated[dict[str, Scalar | str], BeforeValidator(_scalars), _ANY_TABLE]
Count = Annotated[int, Field(strict=True, ge=1)]


def divides(step: float, span: float) -> bool:
    """Whether `span` is a whole number of steps, allowing for rounding."""
    ratio = span / step
    return math.isfinite(ratio) and math.isclose(ratio, round(ratio), rel_tol=1e-9)
