"""Writing a study back to a file."""

import os
from pathlib import Path
from typing import Any

import tomli_w

from cosim._study.paths import rewrite_paths
from cosim._study.schema import Study


def write_study(study: Study, path: Path) -> None:
    """Write every key of `study`, so that loading `path` gives the same study."""
    table = _without_empty(study.as_table())
    folder = path.resolve().parent
    # A file written inside the project moves with it; one written elsewhere stands alone.
    if folder.is_relative_to(study.path.resolve().parent):
        rewrite_paths(table, lambda _, file: _relative(file, folder))
    path.write_text(tomli_w.dumps(table), encoding="utf-8")


def _relative(file: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return file


def _without_empty(table: dict[str, Any]) -> dict[str, Any]:
    """Drop sections that say nothing. Deeper down an empty table can carry meaning."""
    return {key: value for key, value in table.items() if value not in ({}, [])}
