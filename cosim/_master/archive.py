"""Unpack an FMU or an SSP file into the cache, within limits and never outside its folder."""

import hashlib
import lzma
import shutil
import zipfile
import zlib
from pathlib import Path, PureWindowsPath

from fmus._common.cache import cached_folder
from fmus._common.errors import InputError

MAX_UNPACKED_BYTES = 2**30
MAX_ENTRIES = 50_000
_WINDOWS_PATH_LIMIT = 248  # characters in a folder's path; a file's may have 260

# RuntimeError is how zipfile reports encryption and unknown compression methods.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError)


def unpack(archive: Path) -> Path:
    """Return a folder with the archive's content. It is named by the archive's hash."""
    try:
        _check_size(archive, archive.stat().st_size)
        with archive.open("rb") as stream:
            key = hashlib.file_digest(stream, "sha256").hexdigest()[:32]
    except OSError as error:
        raise InputError(f"Cannot read {archive}: {error.strerror}. Check the path.") from None
    return cached_folder("unpacked", key, lambda folder: _extract(archive, folder))


def inside(folder: Path, name: str) -> Path | None:
    """Return the path that an archive calls `name`, or None if it would leave `folder`."""
    path = PureWindowsPath(name)  # knows both kinds of slash, and drives
    if path.anchor or any(":" in part or not part.strip(". ") for part in path.parts):
        return None
    return folder.joinpath(*path.parts)


def _extract(archive: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(archive) as content:
            entries = content.infolist()
            if len(entries) > MAX_ENTRIES:
                raise InputError(
                    f"{archive} holds more than the limit of {MAX_ENTRIES} files. "
                    "Export it again with fewer resources."
                )
            # zipfile never returns more than an entry's declared size.
            _check_size(archive, sum(entry.file_size for entry in entries))
            for entry in entries:
                target = inside(folder, entry.filename)
                if target is None:
                    raise InputError(
                        f"{archive} holds {entry.filename!r}, which lies outside the archive's own "
                        "folder. Do not trust this file; ask its author for a new export."
                    )
                _extract_entry(content, entry, target)
    except _DAMAGE as error:
        raise InputError(
            f"{archive} is not a readable ZIP archive ({error}). Copy or export it again."
        ) from None
    except OSError as error:
        remedy = "Check the free disk space, or export it again."
        if len(str(error.filename)) >= _WINDOWS_PATH_LIMIT:
            remedy = (
                "A path in it may be too long: set PLANTLOOP_CACHE to a folder with a short one."
            )
        raise InputError(f"Cannot unpack {archive}: {error.strerror or error}. {remedy}") from None


def _extract_entry(content: zipfile.ZipFile, entry: zipfile.ZipInfo, target: Path) -> None:
    if entry.filename.endswith(("/", "\\")):
        target.mkdir(parents=True, exist_ok=True)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with content.open(entry) as source, target.open("wb") as copy:
        shutil.copyfileobj(source, copy)
    if entry.external_attr >> 16 & 0o100:  # some FMUs start a program of their own
        target.chmod(0o755)


def _check_size(archive: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{archive} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. "
            "Export it again with fewer resources or platforms."
        )
