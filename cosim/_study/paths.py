"""Where a study names files, and where the bundled files are."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import models_modelica

BUNDLED_PACKAGE = Path(models_modelica.__file__).parent / "Plants"
BUNDLED_STUDIES = Path(models_modelica.__file__).parent / "studies"
STARTER_PROJECT = Path(models_modelica.__file__).parent / "starter"

_FILE_KEYS = (
    "libraries.*",
    "components.*.source",
    "components.*.fmu",
    "components.*.parameters_from",
    "controller.parameters_from",
    "components.*.virtual.tags",
    "tables.*.file",
    "controller.source",
    "controller.fmu",
    "fit.more_logs.*",
)
_CLASS_KEYS = tuple(f"controller.{key}" for key in ("observer", "estimator", "optimiser", "class"))


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED_STUDIES.glob("*.toml"))}


def modelica_source(source: str | None) -> Path:
    return BUNDLED_PACKAGE if source is None else Path(source)


def source_or_bundled(source: str | Path) -> Path:
    """On the command line, `Plants` is the bundled package unless such a folder is at hand."""
    path = Path(source)
    return BUNDLED_PACKAGE if str(source) == BUNDLED_PACKAGE.name and not path.exists() else path


def rewrite_paths(study: dict[str, Any], rewrite: Callable[[str, str], str]) -> None:
    """Replace each path in a study's raw table by `rewrite(key, path)`."""
    for pattern in (*_FILE_KEYS, *_CLASS_KEYS):
        for key, holder, slot in _matches(study, pattern.split("."), ""):
            if pattern in _FILE_KEYS:
                holder[slot] = rewrite(key, holder[slot])
            elif ":" in holder[slot]:
                file, _, class_name = holder[slot].rpartition(":")
                holder[slot] = f"{rewrite(key, file)}:{class_name}"


def named_paths(study: dict[str, Any]) -> dict[str, Path]:
    """Return the paths in a study's raw table, by their dotted key."""
    found: dict[str, Path] = {}

    def note(key: str, path: str) -> str:
        found[key] = Path(path)
        return path

    rewrite_paths(study, note)
    return found


def anchor_paths(study: dict[str, Any], folder: Path) -> None:
    """Make each path absolute. A backslash, as written on Windows, separates folders too."""
    rewrite_paths(
        study, lambda _, path: str((folder / Path(path.replace("\\", "/")).expanduser()).resolve())
    )


def _matches(holder: Any, pattern: list[str], prefix: str) -> Iterator[tuple[str, Any, Any]]:
    if not isinstance(holder, dict | list):
        return
    for slot in holder if isinstance(holder, dict) else range(len(holder)):
        if pattern[0] not in ("*", slot):
            continue
        if len(pattern) > 1:
            yield from _matches(holder[slot], pattern[1:], f"{prefix}{slot}.")
        elif isinstance(holder[slot], str):
            yield f"{prefix}{slot}", holder, slot
