"""Laying one study over another: `extends`, `remove`, and `--set KEY=VALUE`."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from fmus._common.errors import InputError, suggest

# Giving a key on the left drops those on its right from what is being overridden.
_DISPLACES = {
    "maximize": ("minimize",),
    "minimize": ("maximize",),
    "model": ("fmu",),
    "fmu": ("model", "source", "compiler", "virtual"),
}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` texts. A value is TOML where it can be, and else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as controller.method=tma.")
        overrides[key.strip()] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def merge(base: dict[str, Any], top: Mapping[str, Any]) -> None:
    """Lay `top` over `base`: tables merge, and anything else is replaced."""
    for key in top:
        _displace(base, key)
    for key, value in top.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), dict):
            merge(base[key], value)
        else:
            base[key] = value


def assign(study: dict[str, Any], key: str, value: Any) -> dict[str, str]:
    """Set the value at a dotted key. A number in the key counts a list's entries from 0.

    A table that had to be created may be a slip. Return a hint for each, by its dotted key.
    """
    hints, path = {}, []
    holder: Any = study
    rest = key.replace('"', "").split(".")
    while True:
        slot, rest = _next_slot(holder, rest, key)
        if not rest:
            break
        path.append(str(slot))
        if isinstance(holder, dict) and holder and slot not in holder:
            hints[".".join(path)] = f"The file has no '{slot}' there. {suggest(slot, holder)}"
        holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    if isinstance(holder, dict):
        _displace(holder, slot)
    holder[slot] = _plain(value)
    return hints


def remove(study: dict[str, Any], keys: object) -> None:
    """Delete the entries at these dotted keys. Numbers count a list as it was before."""
    if not isinstance(keys, list | tuple) or not all(isinstance(key, str) for key in keys):
        raise InputError('write a list of keys, such as ["controller.constraints.T"].')
    entries = list(_entries(study, ""))
    names = [key.replace('"', "") for key in keys]
    for name in names:
        if not any(key == name for key, _, _ in entries):
            known = (key for key, _, _ in entries)
            raise InputError(f"there is no '{name}' to remove. {suggest(name, known)}")
    # From the back, an entry goes before its holder, and a list keeps the numbers still needed.
    emptied: list[object] = []
    for key, holder, slot in reversed(entries):
        if key in names or any(holder[slot] is table for table in emptied):
            removed = holder.pop(slot)
            # `tank.level = {...}` nests, and a bare `tank = {}` would name a variable.
            if isinstance(removed, dict) and holder == {}:
                emptied.append(holder)


def _entries(holder: Any, prefix: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(holder, dict | list):
        for slot in holder if isinstance(holder, dict) else range(len(holder)):
            yield f"{prefix}{slot}", holder, slot
            yield from _entries(holder[slot], f"{prefix}{slot}.")


def _next_slot(holder: Any, parts: list[str], key: str) -> tuple[Any, list[str]]:
    if isinstance(holder, dict):
        # A variable's own name may hold dots, so take the longest key that exists.
        for count in range(len(parts), 1, -1):
            if ".".join(parts[:count]) in holder:
                return ".".join(parts[:count]), parts[count:]
        return parts[0], parts[1:]
    if not isinstance(holder, list):
        raise InputError(f"{key}: '{parts[0]}' follows a key that holds a value. Check the key.")
    if not parts[0].isdecimal() or int(parts[0]) >= len(holder):
        raise InputError(
            f"{key}: the list there has {len(holder)} entries. Count them from 0, or set it whole."
        )
    return int(parts[0]), parts[1:]


def _displace(table: dict[str, Any], key: str) -> None:
    for rival in _DISPLACES.get(key, ()):
        if rival == "virtual" or isinstance(table.get(rival), str):
            table.pop(rival, None)


def _plain(value: Any) -> Any:
    """Copy a value from Python code into the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value
