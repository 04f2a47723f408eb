"""From a study's file or bundled name to a checked `Study`."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controllers import SettingError
from cosim._study import released
from cosim._study.data_sections import ParameterFile
from cosim._study.overrides import assign, merge, remove
from cosim._study.paths import anchor_paths, bundled_studies, named_paths
from cosim._study.schema import FORMAT, Study
from fmus._common.errors import InputError, suggest
from fmus._common.schema import validate
from fmus._common.text import read_toml


def load_study(
    study: str | Path, overrides: Mapping[str, Any] | None = None, *, as_released: bool = False
) -> Study:
    """Read a study and what it extends, apply `overrides` by dotted key, and check the result.

    `as_released` takes the default method and the bundled studies of the first release.
    """
    path = locate(study, Path())
    table = _read_extended(path, (), as_released)
    table.setdefault("name", path.stem)
    hints: dict[str, str] = {}
    for key, value in (overrides or {}).items():
        if key == "extends":
            raise InputError("extends: this key cannot be overridden. Edit the study file.")
        if key == "remove":
            with blame("remove"):
                remove(table, value)
        else:
            hints |= assign(table, key, value)
    if as_released and isinstance(table.get("controller"), dict):
        table["controller"].setdefault("method", released.DEFAULT_METHOD)
    # A bundled study lies among the installed files, where a user keeps none of theirs.
    anchor_paths(table, Path() if path in bundled_studies().values() else path.parent)
    try:
        validate(Study, table, path)
    except InputError as error:
        raise InputError(_with_hint(str(error), hints)) from None
    for key, file in named_paths(table).items():
        if not file.exists():
            raise InputError(f"{path}: {key}: {file} does not exist. {_suggest_file(file)}")
    for section in (*table["components"].values(), table.get("controller") or {}):
        if file := section.pop("parameters_from", None):
            fitted = validate(ParameterFile, read_toml(Path(file)), file).parameters
            section["parameters"] = fitted | section.get("parameters", {})
    loaded = validate(Study, table, path)
    loaded._path = path
    return loaded


def locate(study: str | Path, folder: Path) -> Path:
    """Find a study file, a result folder's study, or a bundled study."""
    path = folder / study
    bundled = bundled_studies()
    if path.is_file():
        return path
    if str(study) in bundled:
        return bundled[str(study)]
    if (path / "study.toml").is_file():
        return path / "study.toml"
    nearby = [*bundled, *(file.name for file in path.parent.glob("*.toml"))]
    raise InputError(f"'{study}' is no study file or bundled study. {suggest(path.name, nearby)}")


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Start the message of any refusal inside with the file or key that is at fault."""
    try:
        yield
    except (InputError, SettingError) as error:
        raise InputError(f"{key}: {error}") from None


def _with_hint(message: str, hints: Mapping[str, str]) -> str:
    """Where an override made a table that then lacks a key, its name is the likelier fault."""
    for key, hint in hints.items():
        if re.search(rf": {re.escape(key)}(: give |\.\w+: this key is required)", message):
            return f"{message} {hint}"
    return message


def _read_extended(path: Path, descendants: tuple[Path, ...], as_released: bool) -> dict[str, Any]:
    if path.resolve() in descendants:
        raise InputError(f"{path}: extends: the study extends itself. Break the circle.")
    table = read_toml(path)
    _check_format(table.get("format"), path)
    anchor_paths(table, path.parent)
    if as_released and path.stem in released.LATER_TUNINGS and path in bundled_studies().values():
        del table["controller"][released.LATER_TUNINGS[path.stem]]
    if "extends" not in table:
        if "remove" in table:
            raise InputError(f"{path}: remove: nothing is inherited. Add `extends`, or drop this.")
        return table
    with blame(f"{path}: extends"):
        parent = locate(str(table.pop("extends")), path.parent)
    base = _read_extended(parent, (*descendants, path.resolve()), as_released)
    base.pop("name", None)
    with blame(f"{path}: remove"):
        remove(base, table.pop("remove", []))
    merge(base, table)
    return base


def _check_format(version: object, path: Path) -> None:
    if type(version) is not int:
        raise InputError(f"{path}: format: a study starts with the line `format = {FORMAT}`.")
    if version > FORMAT:
        raise InputError(
            f"{path}: format: {version} is newer than this plantloop reads ({FORMAT}). "
            "Upgrade plantloop."
        )


def _suggest_file(missing: Path) -> str:
    if any(escaped in str(missing) for escaped in "\b\f\n\r\t"):
        return "In double quotes a backslash starts an escape. Write the path with forward slashes."
    alike = [file.name for file in missing.parent.glob("*") if file.suffix == missing.suffix]
    return suggest(missing.name, alike) if alike else "A path is relative to the study file."
