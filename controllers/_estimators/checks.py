"""Checks of the estimators' settings. A field left at None is derived later, and passes."""

from controllers._model import SettingError


def check_fractions(settings: object, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        if value is not None and not 0 < value <= 1:
            raise SettingError(f"{name} must be above 0 and at most 1, not {value}")


def check_positive(settings: object, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        if value is not None and not 0 < value < float("inf"):
            raise SettingError(f"{name} must be a positive number, not {value}")


def check_choice(settings: object, name: str, *choices: object) -> None:
    value = getattr(settings, name)
    if value not in choices:
        raise SettingError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
