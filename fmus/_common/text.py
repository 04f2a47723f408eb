"""The one place that turns a user's file into text, however it was saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from fmus._common.errors import InputError

MAX_SOURCE_BYTES = 16 * 2**20

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Whole words of high bytes, as in Cyrillic or Asian code pages, or UTF-8 with a damaged byte.
_NOT_WESTERN = re.compile(rb"[\x81-\x9f\xa1-\xff]{4}|[\xc2\xc3][\xa0-\xbf]")


def read_bytes(path: Path, max_bytes: int = MAX_SOURCE_BYTES) -> bytes:
    """Read a user's file, or say why it cannot be read."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(
                f"{path} is larger than the limit of {max_bytes // 2**20} MiB. Split the file."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_SOURCE_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252 text; every line ends in a plain newline."""
    data = read_bytes(path, max_bytes)
    encoding = encoding or _detect_encoding(path, data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: not {encoding} text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file; a syntax error names its line."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. Mend the TOML there: text needs straight quotes, a number a "
            "decimal point, and a path forward slashes."
        ) from None
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply. Flatten them.") from None


def _detect_encoding(path: Path, data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if odd := _NOT_WESTERN.search(data):
            line = data.count(b"\n", 0, odd.start()) + 1
            raise InputError(
                f"{path}:{line}: the text is neither UTF-8 nor Windows-1252, and its code page "
                "cannot be told. Save the file as UTF-8."
            ) from None
        return "cp1252"
    return "utf-8"
