"""A part's state as a flat dictionary of arrays, which `numpy.savez` can hold."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from controllers._model.definition import SettingError

SavedState = dict[str, NDArray[Any]]


class Saveable:
    """Saves the attributes that `SAVED` names.

    Each is a number, an array, another `Saveable`, or a named tuple or a list of these. A list
    must never be empty, since its first entry tells how to restore the others.
    """

    SAVED: ClassVar[tuple[str, ...]] = ()

    def state(self) -> SavedState:
        """Return a copy of all that the next steps depend on."""
        return {k: v for name in self.SAVED for k, v in _flatten(name, getattr(self, name)).items()}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Take back what `state` has returned."""
        for name in self.SAVED:
            setattr(self, name, _rebuild(name, getattr(self, name), state))


def prefixed(prefix: str, state: Mapping[str, NDArray[Any]]) -> SavedState:
    return {f"{prefix}.{key}": value for key, value in state.items()}


def unprefixed(prefix: str, state: Mapping[str, NDArray[Any]]) -> SavedState:
    start = f"{prefix}."
    return {key.removeprefix(start): state[key] for key in state if key.startswith(start)}


def entry(state: Mapping[str, NDArray[Any]], key: str) -> NDArray[Any]:
    if key not in state:
        raise SettingError(f"the saved state lacks '{key}'; save it again, or start afresh")
    return np.array(state[key])


def _flatten(key: str, value: Any) -> SavedState:
    if isinstance(value, Saveable):
        return prefixed(key, value.state())
    if not isinstance(value, list | tuple):
        return {key: np.array(value)}
    parts = (_flatten(f"{key}.{index}", each) for index, each in enumerate(value))
    return {key: np.array(len(value))} | {k: v for part in parts for k, v in part.items()}


def _rebuild(key: str, template: Any, state: Mapping[str, NDArray[Any]]) -> Any:
    if isinstance(template, Saveable):
        template.restore(unprefixed(key, state))
        return template
    value = entry(state, key)
    if isinstance(template, list):
        return [_rebuild(f"{key}.{index}", template[0], state) for index in range(value.item())]
    if isinstance(template, tuple):
        fields = (_rebuild(f"{key}.{index}", each, state) for index, each in enumerate(template))
        return type(template)(*fields)
    return value if value.ndim else value.item()
