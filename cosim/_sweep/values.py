"""The values that a swept key takes: a grid's list, or a distribution to draw from."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim._study.overrides import parse_value
from fmus._common.errors import InputError, suggest

MAX_CASES = 1_000_000
_CALL = re.compile(r"\s*(\w+)\((.*)\)\s*", re.DOTALL)


class _Family(NamedTuple):
    arguments: tuple[str, ...]
    rule: str
    is_valid: Callable[..., bool]
    draw: Callable[..., float]


_FAMILIES = {
    "uniform": _Family(
        ("low", "high"),
        "low < high",
        lambda low, high: low < high,
        np.random.Generator.uniform,
    ),
    "loguniform": _Family(
        ("low", "high"),
        "0 < low < high",
        lambda low, high: 0 < low < high,
        lambda random, low, high: math.exp(random.uniform(math.log(low), math.log(high))),
    ),
    "normal": _Family(
        ("mean", "deviation"),
        "deviation > 0",
        lambda _, deviation: deviation > 0,
        np.random.Generator.normal,
    ),
    "triangular": _Family(
        ("low", "mode", "high"),
        "low ≤ mode ≤ high and low < high",
        lambda low, mode, high: low <= mode <= high and low < high,
        np.random.Generator.triangular,
    ),
}


@dataclass(frozen=True)
class Distribution:
    """A family of `_FAMILIES` with its arguments, or "choice" with the values to choose from."""

    family: str
    arguments: Sequence[Any]

    def draw(self, random: np.random.Generator) -> Any:
        if self.family == "choice":
            return self.arguments[int(random.integers(len(self.arguments)))]
        return _FAMILIES[self.family].draw(random, *self.arguments)


def parse_distribution(text: str) -> Distribution:
    """Read a text such as "uniform(75, 100)"."""
    call = _CALL.fullmatch(text) if isinstance(text, str) else None
    if call is None:
        raise InputError(f"{text!r} is no distribution. Write one such as uniform(75, 100).")
    name, arguments = call[1], _parse_list(call[2])
    if name == "choice":
        return Distribution(name, arguments)
    if name not in _FAMILIES:
        raise InputError(f"unknown distribution '{name}'. {suggest(name, [*_FAMILIES, 'choice'])}")
    family = _FAMILIES[name]
    fits = len(arguments) == len(family.arguments) and all(map(is_number, arguments))
    if not fits or not family.is_valid(*arguments):
        raise InputError(
            f"{text} is not valid. Write {name}({', '.join(family.arguments)}), "
            f"with numbers such that {family.rule}."
        )
    return Distribution(name, arguments)


def parse_grid(values: str | Iterable[Any]) -> list[Any]:
    """Read "a,b,c", "range(20)", "linspace(75, 100, 6)", or values from Python."""
    if isinstance(values, str):
        call = _CALL.fullmatch(values)
        return _generate(call[1], _parse_list(call[2])) if call else _parse_list(values)
    if not isinstance(values, Iterable):
        return [values]
    if not (listed := list(values)):
        raise InputError("there are no values. Give at least one.")
    return [v.tolist() if isinstance(v, np.ndarray | np.generic) else v for v in listed]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _generate(name: str, arguments: list[Any]) -> list[Any]:
    """Make the values of a call, which is checked for its size first."""
    match name, arguments:
        case "range", [int()] | [int(), int()] | [int(), int(), int()] if arguments[2:] != [0]:
            if (values := range(*arguments)) and not values[MAX_CASES:]:
                return list(values)
        case (("linspace" | "geomspace"), [first, last, int(count)]) if 1 <= count <= MAX_CASES:
            is_linear = name == "linspace"
            if is_number(first) and is_number(last) and (is_linear or first * last > 0):
                spaced = (np.linspace if is_linear else np.geomspace)(first, last, count)
                return [float(f"{value:.15g}") for value in spaced]  # 0.3, not 0.30000000000000004
    raise InputError(
        f"this call of {name}() does not give 1 to {MAX_CASES:,} values. Write range(stop), "
        "range(start, stop, step), linspace(first, last, count), or geomspace(first, last, count) "
        "with ends of one sign."
    )


def _parse_list(text: str) -> list[Any]:
    """Read TOML values between commas, or else bare words."""
    values = parse_value(f"[{text}]")
    if not isinstance(values, list):
        values = [parse_value(item) for item in text.split(",")]
    if not values or "" in values:
        raise InputError("a value is missing. Write the values with a comma between them.")
    return values
