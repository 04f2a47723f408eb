"""Starting points: the bundled studies, a new project, and the study file's schema."""

import json
import shutil
from pathlib import Path
from typing import Any

from controllers._internal import SETTINGS, time_fields
from cosim._study.descriptions import describe_keys
from cosim._study.loading import load_study
from cosim._study.paths import BUNDLED_PACKAGE, STARTER_PROJECT, bundled_studies
from cosim._study.schema import Study
from fmus._common.errors import InputError, suggest
from fmus._common.text import read_text, read_toml

_SCHEMA_FILE = "study.schema.json"


def studies() -> dict[str, str]:
    """Return each bundled study's name and what it shows."""
    return {
        name: read_text(path).partition("\n")[0].removeprefix("# ")
        for name, path in bundled_studies().items()
    }


def study_schema() -> dict[str, Any]:
    """Return the JSON Schema of a study file."""
    schema = Study.model_json_schema()
    describe_keys(schema)
    # A study that extends another gives only the keys that differ.
    for table in schema["$defs"].values():
        table.pop("required", None)
    # A part's settings hold seconds, which a study may write as "2 min".
    for settings in SETTINGS.values():
        for name in time_fields(settings):
            key = schema["$defs"][settings.__name__]["properties"][name]
            key.pop("anyOf", None)
            key["type"] = ["number", "string"]
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | schema | {"title": "plantloop study", "required": ["format"]}


def new(folder: str | Path, *, like: str | None = None) -> Path:
    """Write a small working project, and return the path of its study file.

    Parameters
    ----------
    folder
        A new or empty folder.
    like
        The name of a bundled study to copy, with its models, in place of the starter
        project.
    """
    folder = Path(folder)
    if like is not None and like not in bundled_studies():
        raise InputError(f"'{like}' is no bundled study. {suggest(like, bundled_studies())}")
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} already holds files. Name a new or empty folder.")
        if like is None:
            _copy_folder(STARTER_PROJECT, folder)
        else:
            _copy_folder(BUNDLED_PACKAGE, folder / BUNDLED_PACKAGE.name)
            _copy_study(like, folder / "study.toml")
        (folder / _SCHEMA_FILE).write_text(json.dumps(study_schema(), indent=1), encoding="utf-8")
        for path in folder.glob("*.toml"):
            path.write_text(f"#:schema {_SCHEMA_FILE}\n{read_text(path)}", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another.") from None
    return folder / "study.toml"


def _copy_folder(source: Path, target: Path) -> None:
    """Copy contents alone: installed files may be read-only, and these are for editing."""
    for path in source.rglob("*"):
        if path.is_file():
            copy = target / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


def _copy_study(name: str, target: Path) -> None:
    """Copy a study with its comments, the files that it names and the study that it extends."""
    original = bundled_studies()[name]
    text = read_text(original).replace(
        '\nmodel = "Plants.', '\nsource = "Plants"\nmodel = "Plants.'
    )
    if parent := read_toml(original).get("extends"):
        _copy_study(parent, target.with_name(f"{parent}.toml"))
        text = text.replace(f'extends = "{parent}"', f'extends = "{parent}.toml"')
    target.write_text(text, encoding="utf-8")
    for file in load_study(original).files():
        copy = target.parent / file.relative_to(original.parent.resolve())
        copy.parent.mkdir(exist_ok=True)
        shutil.copyfile(file, copy)
