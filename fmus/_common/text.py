"""The one place that turns a user's file into text, however it was saved."""

import codecs
import io
import itertools
import re
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from fmus._common.errors import InputError

MAX_SOURCE_BYTES = 16 * 2**20
_HEAD_BYTES, _BLOCK_BYTES = 4096, 2**20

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


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a user's file, or say why it cannot be read."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_bytes(path: Path, max_bytes: int = MAX_SOURCE_BYTES) -> bytes:
    with opened(path) as file:
        if path.stat().st_size > max_bytes:
            raise InputError(
                f"{path} is larger than the limit of {max_bytes // 2**20} MiB. Split the file."
            )
        return file.read()


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_SOURCE_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252 text; every line ends in a plain newline."""
    data = read_bytes(path, max_bytes)
    encoding = encoding or _detect_encoding(path, io.BytesIO(data))
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: not {encoding} text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise _not_text(path)
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


class LongText:
    """What `read_text` reads, a line at a time, for a file of any length."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        with opened(path) as file:
            self._encoding = encoding or _detect_encoding(path, file)

    def lines(self) -> Iterator[str]:
        return itertools.chain.from_iterable(map(io.StringIO, self.blocks()))

    def blocks(self) -> Iterator[str]:
        """Go through the text in pieces of whole lines. The first are short."""
        size = _HEAD_BYTES
        with opened(self.path) as file:
            try:
                with io.TextIOWrapper(file, self._encoding) as text:
                    while block := text.read(size):
                        if "\0" in block:
                            raise _not_text(self.path)
                        yield (block + text.readline()).lstrip("\ufeff")
                        size = min(16 * size, _BLOCK_BYTES)
            except (LookupError, UnicodeError):
                # That names the line at fault.
                read_text(self.path, encoding=self._encoding, max_bytes=sys.maxsize)
                raise _not_text(self.path) from None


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


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is not a text file. Save it as UTF-8 text.")


def _detect_encoding(path: Path, file: BinaryIO) -> str:
    head = file.read(_HEAD_BYTES)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        for block in _blocks(file):
            block.decode("utf-8")
    except UnicodeDecodeError:
        lines = 1
        for block in _blocks(file):
            if odd := _NOT_WESTERN.search(block):
                line = lines + block.count(b"\n", 0, odd.start())
                raise InputError(
                    f"{path}:{line}: the text is neither UTF-8 nor Windows-1252, and its code page "
                    "cannot be told. Save the file as UTF-8."
                ) from None
            lines += block.count(b"\n")
        return "cp1252"
    return "utf-8"


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Go through a file from its start, in pieces of whole lines."""
    file.seek(0)
    return iter(lambda: file.read(_BLOCK_BYTES) + file.readline(), b"")
