"""What a protocol driver offers, and the deadline that every call to one runs under."""

import asyncio
import importlib.util
import logging
import socket
import struct
import sys
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Protocol, TypeVar

from fmus._common.errors import InputError, RunError
from fmus._hardware.tagmap import TagMap
from fmus._hardware.tags import RawType

CONNECT_TIMEOUTS = 3  # connecting takes several round trips, so it gets this many timeouts
UNREACHABLE = "no server is there. Check `server.url`, and that the server runs"
NO_ANSWER = "no answer"  # as the refusal of a write, which may yet be carried out
_T = TypeVar("_T")


class LinkError(RunError):
    """The server cannot be reached, or has stopped answering."""


class ServiceError(LinkError):
    """The server has answered with a fault, so it can still be taken leave of."""


@dataclass(frozen=True)
class Reading:
    """A tag's raw value. `detail` is the server's own word on a quality other than good."""

    raw: float
    quality: Literal["good", "uncertain", "bad"] = "good"
    detail: str = ""
    stamp: datetime | None = None  # when the source last renewed the value
    age: float = 0.0  # of that stamp, by the server's own clock
    is_locked: bool = False  # the server says that it takes no write at present


@dataclass(frozen=True)
class TagInfo:
    """What is known of a tag without writing to it."""

    type: RawType
    is_writable: bool


class Driver(Protocol):
    """One connection at a time to the server of a tag map. Values are raw, and tags go by name."""

    info: dict[str, TagInfo]  # lacks a tag that the server has never shown to be a number

    def identify(self, name: str) -> str:
        """Name a tag of the connected server in the same way, however a tag map spells it."""

    async def connect(self) -> None: ...

    async def read(self) -> dict[str, Reading]: ...

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Try every value, and return the reason for each that was refused."""

    async def close(self) -> None:
        """Take leave of the server."""

    async def abort(self) -> None:
        """Drop the connection, if there is one, without waiting for the server."""


def require_library(protocol: str) -> None:
    """Check that the protocol's library is installed, and silence its log."""
    library = "asyncua" if protocol == "opcua" else "pymodbus"
    if importlib.util.find_spec(library) is None:
        raise InputError(f'A live rig needs {library}. Run: pip install "plantloop[live]"')
    # Faults are reported once, in our words; and the library's debug log would show passwords.
    logging.getLogger(library).setLevel(logging.CRITICAL + 1)


async def within(seconds: float, call: Coroutine[Any, Any, _T]) -> _T:
    """Await a driver's call; every way in which it fails or stalls becomes a LinkError."""
    # A task of its own, because the libraries both raise and swallow cancellations.
    task = asyncio.ensure_future(call)
    task.add_done_callback(lambda _: task.cancelled() or task.exception())
    try:
        await asyncio.wait([task], timeout=seconds)
    finally:
        is_late = task.cancel()
    if is_late:
        raise LinkError(f"no answer within {seconds:g} s")
    if task.cancelled():
        raise LinkError("the connection was closed")
    if error := task.exception():
        if isinstance(error, LinkError):
            raise error
        raise LinkError(str(error) or type(error).__name__) from None
    return task.result()


async def connect(driver: Driver, tag_map: TagMap) -> None:
    """Make one attempt to connect, and leave nothing open if it fails."""
    try:
        await within(CONNECT_TIMEOUTS * tag_map.server.timeout, driver.connect())
    except LinkError as error:
        await drop(driver, tag_map, error)
        raise LinkError(f"cannot connect to {tag_map.server.url}: {error}") from None


async def drop(driver: Driver, tag_map: TagMap, cause: LinkError) -> None:
    """End a connection that has failed. A PLC has few sessions, so one is closed if it can be."""
    await (disconnect(driver, tag_map) if isinstance(cause, ServiceError) else driver.abort())


async def disconnect(driver: Driver, tag_map: TagMap) -> None:
    """Close politely if the server allows it, and in any case."""
    with suppress(LinkError):
        await within(tag_map.server.timeout, driver.close())
    await driver.abort()


def peer(transport: asyncio.BaseTransport | None) -> str:
    """Return the server's address and port, whichever name led to it."""
    address = transport.get_extra_info("peername") if transport else None
    return f"{address[0]}:{address[1]}" if address else ""


def discard_unsent(transport: asyncio.BaseTransport | None) -> None:
    """Make closing drop what is queued. TCP would deliver an old setpoint when a cable returns."""
    if transport is not None:
        linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
        with suppress(OSError):
            transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, linger
            )
