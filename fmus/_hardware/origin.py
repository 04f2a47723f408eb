"""Where a hardware FMU's tag map came from, so that a forgotten rebuild is noticed."""

import json
import os
from contextlib import suppress
from pathlib import Path

from fmus._common.errors import InputError
from fmus._hardware.tagmap import TagMap, load_tag_map

_FILE = "origin.json"
# Paths become absolute as a map is read, so they differ in a project that has been moved.
_PATHS = {"server": {"security": {"certificate", "private_key", "server_certificate"}}}


def write_origin(resources: Path, tags: Path, fmu: Path) -> None:
    origin = {"absolute": str(tags.resolve())}
    with suppress(ValueError):  # on another Windows drive
        origin["relative"] = Path(os.path.relpath(tags.resolve(), fmu.resolve().parent)).as_posix()
    (resources / _FILE).write_text(json.dumps(origin), encoding="utf-8")


def outdated(resources: Path, fmu: Path | None = None) -> str:
    """Say so if the tag map now differs from the FMU's copy. A comment makes no difference."""
    if not (resources / _FILE).is_file():
        return ""
    origin = json.loads((resources / _FILE).read_bytes())
    beside = [fmu.resolve().parent / origin["relative"]] if fmu and "relative" in origin else []
    source = next((path for path in (*beside, Path(origin["absolute"])) if path.is_file()), None)
    if source is None:
        return ""
    with suppress(InputError):
        if _content(load_tag_map(source)) == _content(load_tag_map(resources / "tags.toml")):
            return ""
    return f"is older than its tag map, {source}. Build it again with `plantloop rig build`."


def _content(tag_map: TagMap) -> object:
    return tag_map.model_dump(exclude=_PATHS)
