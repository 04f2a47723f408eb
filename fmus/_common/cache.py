"""The user's build cache: folders named by the content that they were made from."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

from fmus._common.drafts import draft_folder, move_into_place
from fmus._common.errors import InputError


def cache_root() -> Path:
    """Return the cache folder; the environment variable PLANTLOOP_CACHE moves it."""
    folder = os.environ.get("PLANTLOOP_CACHE") or platformdirs.user_cache_dir("plantloop")
    return Path(folder).absolute()


def digest(*parts: str | bytes) -> str:
    """Hash the parts; moving text from one part to the next changes the hash."""
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()[:32]


def cached_folder(kind: str, key: str, fill: Callable[[Path], object]) -> Path:
    """Return the folder for `key`, calling `fill` on an empty one if there is none yet.

    The folder appears whole or not at all, and runs that start together fill it once.
    """
    folder = cache_root() / kind / key
    if folder.is_dir():
        return folder
    from filelock import FileLock  # slow to import, and a warm run needs no lock

    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.parent / f"{key}.lock").acquire()
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {cache_root()}: {error.strerror}. "
            "Set PLANTLOOP_CACHE to a writable folder."
        ) from None
    with lock:
        if not folder.is_dir():
            with draft_folder(folder.parent) as draft:
                fill(draft)
                move_into_place(draft, folder)
    return folder
