"""Writing files aside and moving them into place, in a way that Windows bears too."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PAUSES = (0.01, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 4.0)  # seconds


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Yield an empty folder in `parent`, and remove whatever is left of it.

    On Windows, what is moved out of a `tempfile` folder stays private to its owner. The name is
    short, because a path there may have only 260 characters.
    """
    folder = parent / f".draft-{os.urandom(4).hex()}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def move_into_place(draft: Path, target: Path) -> None:
    """Rename a file or a folder. Windows refuses that while a virus scanner has a file open."""
    for pause in _PAUSES:
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(target)
