"""Checks of a part's settings, whose messages start with the setting's name."""

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Annotated, get_args, get_type_hints

from controllers._model.definition import SettingError

Duration = Annotated[float, "seconds"]  # a study may write it as "2 min"


def time_fields(settings: type) -> list[str]:
    """Return the names of a settings class's fields that hold a `Duration`."""
    hints = get_type_hints(settings, include_extras=True)
    return [name for name, hint in hints.items() if Duration in (hint, *get_args(hint))]


def check_positive(setting: str, value: float | None) -> None:
    """Refuse anything but a finite number above 0, or None for a value yet to be derived."""
    if value is not None and not 0 < value < math.inf:
        raise SettingError(f"{setting} must be a finite number above 0, not {value}")


def check_not_negative(setting: str, value: float) -> None:
    """Refuse anything but a finite number from 0 up."""
    if not 0 <= value < math.inf:
        raise SettingError(f"{setting} must be a finite number from 0 up, not {value}")


def check_count(setting: str, value: int, most: int) -> None:
    """Refuse anything but a whole number from 1 to `most`."""
    if not (isinstance(value, int) and 1 <= value <= most):
        raise SettingError(f"{setting} must be a whole number from 1 to {most}, not {value}")


def check_fraction(setting: str, value: float) -> None:
    """Refuse anything but a number above 0 and at most 1."""
    if not 0 < value <= 1:
        raise SettingError(f"{setting} must be above 0 and at most 1, not {value}")


def check_choice(setting: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value that is not among `choices`."""
    if value not in choices:
        raise SettingError(
            f"{setting} must be one of {', '.join(map(str, choices))}, not {value!r}"
        )


def check_names(setting: str, given: Iterable[str], kind: str, known: Sequence[str]) -> None:
    """Refuse a name that is not among `known`, and offer the nearest."""
    for name in given:
        if name not in known:
            nearest = get_close_matches(name, known, n=1)
            remedy = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(known)}"
            raise SettingError(f"{setting}: the model has no {kind} {name}; {remedy}")
