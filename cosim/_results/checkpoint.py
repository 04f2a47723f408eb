"""checkpoint.npz: a live controller's state, and the time of the last sample that it has seen."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FILE = "checkpoint.npz"
_TIME = "plantloop: time"

Arrays = Mapping[str, NDArray[Any]]


class Checkpoint(NamedTuple):
    time: float
    state: Arrays


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    write_arrays(folder / FILE, {**checkpoint.state, _TIME: np.array(checkpoint.time)})


def read_checkpoint(folder: Path) -> Checkpoint | None:
    state = read_arrays(folder / FILE)
    return Checkpoint(float(state.pop(_TIME)), state) if _TIME in state else None


def write_arrays(path: Path, arrays: Arrays) -> None:
    """Replace the file in one step: a kill or a power cut leaves the old one or the new."""
    draft = path.with_name(f"{path.name}.partial")
    with draft.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Return nothing for a file that is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}
