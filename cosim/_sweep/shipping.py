"""The files that a sweep's cases need, packed for workers that share no disk with us."""

import contextlib
import modulefinder
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cosim._study import Study
from cosim._study.paths import rewrite_paths
from fmus._common.cache import digest
from fmus._common.text import read_bytes

_MAX_FILE_BYTES = 2**30


class Shipment:
    """Gives each file or folder that the studies name a numbered place of its own."""

    def __init__(self, studies: Iterable[Study]) -> None:
        named = dict.fromkeys(path for study in studies for path in study.files())
        self._places = {str(path): f"{index}/{path.name}" for index, path in enumerate(named)}

    def relocate(self, table: dict[str, Any]) -> dict[str, Any]:
        """Point a study's table at the shipment, for a file in a new folder of the unpacked one."""
        rewrite_paths(table, lambda _, path: f"../{self._places[path]}")
        return table

    def pack(self) -> dict[str, bytes]:
        """Return the content of every file, by its place."""
        return {place: read_bytes(path, _MAX_FILE_BYTES) for place, path in self._files().items()}

    def fingerprint(self) -> str:
        return digest(*(part for entry in self.pack().items() for part in entry))

    def _files(self) -> dict[str, Path]:
        return {
            (Path(place).parent / file.relative_to(Path(named).parent)).as_posix(): file
            for named, place in self._places.items()
            for file in _needed_for(Path(named))
        }


def _needed_for(path: Path) -> list[Path]:
    if path.is_dir() or path.name == "package.mo":
        package = path if path.is_dir() else path.parent
        found = [*package.rglob("*.mo"), *package.rglob("package.order")]
        return sorted(file for file in found if file.is_file())
    if path.suffix == ".py":
        return sorted({path, *_modules_beside(path)})
    return [path]


def _modules_beside(script: Path) -> list[Path]:
    """Find the modules in a user's script's folder that it imports, directly or not."""
    finder = modulefinder.ModuleFinder([str(script.parent)])
    # It stumbles over UTF-16 and over folders without __init__.py; keep what it found by then.
    with contextlib.suppress(SyntaxError, ValueError, AttributeError):
        finder.run_script(str(script))
    files = (getattr(module, "__file__", None) for module in finder.modules.values())
    return [Path(file) for file in files if file]
