"""Choosing a result folder without overwriting an earlier one."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fmus._common.cache import cache_root, digest
from fmus._common.errors import InputError

RESULT_FILES = ("signals.csv", "summary.json", "study.toml", "report.html")
_LIVE_FILES = ("signals-[0-9]*[0-9].csv", "events.jsonl", "checkpoint.npz", "lesson.npz")


def claim_folder(out: str | Path | None, name: str, *, overwrite: bool) -> Path:
    """Create the folder `out`, or by default a new one under `results/`, and return it.

    `overwrite` deletes earlier result files from it, and no others.
    """
    try:
        if out is None and not overwrite:
            return _new_folder(_default_folder(name))
        folder = _default_folder(name) if out is None else Path(out)
        refuse_occupied(folder, overwrite=overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / "summary.json").exists():
            for path in [path for pattern in _LIVE_FILES for path in folder.glob(pattern)]:
                path.unlink()
        for file in RESULT_FILES:
            (folder / file).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write results to {error.filename}: {error.strerror}. Choose another --out."
        ) from None
    return folder


def refuse_occupied(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder whose files a run would replace."""
    if (folder / "study.toml").exists() and not (folder / "summary.json").exists():
        raise InputError(f"A run would replace the study.toml in {folder}. Choose another --out.")
    if not overwrite and folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} already holds files. Choose another --out, or add --overwrite.")


def interrupted_folder(out: str | Path | None, study: Path) -> Path:
    """Return the folder that --resume means: `out`, or the one that holds the study."""
    if out is None and not (study.parent / "summary.json").exists():
        raise InputError("--resume: name the result folder, as `plantloop run FOLDER --resume`.")
    return study.parent if out is None else Path(out)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep a second run out of the folder, and so off its rig."""
    from filelock import FileLock, Timeout  # slow to import, and most runs need no lock

    path = cache_root() / "runs" / f"{digest(str(folder.resolve()))}.lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(path).acquire(timeout=0)
    except Timeout:
        raise InputError(f"The run in {folder} is still going. Stop it first.") from None
    with lock:
        yield


def _default_folder(name: str) -> Path:
    return Path("results", re.sub(r"[^\w-]+", "-", name).strip("-")[:80] or "study")


def _new_folder(first: Path) -> Path:
    first.parent.mkdir(exist_ok=True)
    folder = first
    for number in itertools.count(2):
        try:
            folder.mkdir()
            break
        except FileExistsError:
            folder = first.with_name(f"{first.name}-{number}")
    return folder
