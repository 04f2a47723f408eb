"""The process behind the C shim. It outlives its master for long enough to make the rig safe.

Requests arrive on standard input and replies leave on standard output, in the frames that
shim/protocol.h defines.
"""

import asyncio
import json
import os
import signal
import struct
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO

from fmus._errors import InputError, RunError
from fmus._hardware.instance import Instance
from fmus._hardware.tagmap import load_tag_map

_REQUEST = struct.Struct("=II")  # operation, number of items
_ITEM = struct.Struct("=dd")  # value reference, value
_REPLY = struct.Struct("=IIII")  # status, has control, number of items, length of the text
_OK, _WARNING, _ERROR = 0, 1, 3  # fmi2Status
_WATCH_PERIOD = 0.2


class Operation(IntEnum):
    INSTANTIATE = 0
    ENTER_INITIALISATION = 1
    EXIT_INITIALISATION = 2
    GET = 3
    GET_MESSAGE = 4
    SET = 5
    STEP = 6
    TERMINATE = 7
    RESCUE = 8


class Responder:
    """Answers the shim's requests."""

    def __init__(self, resources: Path) -> None:
        self.instance: Instance | None = None
        self._resources = resources
        self._names: dict[float, str] = {}

    async def answer(self, operation: int, items: Sequence[tuple[float, float]]) -> bytes:
        status, values, text = _OK, [], ""
        try:
            if self.instance is None:
                names = json.loads((self._resources / "variables.json").read_bytes())
                self._names = dict(enumerate(names))
                self.instance = Instance(load_tag_map(self._resources / "tags.toml"))
            if operation == Operation.GET:
                values = [self.instance.values.get(self._name(key), 0.0) for key, _ in items]
            elif operation == Operation.GET_MESSAGE:
                text = self.instance.message
            elif text := await self._perform(self.instance, operation, items):
                status = _WARNING
        except (InputError, RunError) as error:
            status, text = _ERROR, str(error)
        data = text.encode(errors="replace")
        has_control = self.instance is not None and self.instance.has_control
        header = _REPLY.pack(status, has_control, len(values), len(data))
        return header + b"".join(_ITEM.pack(0, value) for value in values) + data

    async def _perform(
        self, instance: Instance, operation: int, items: Sequence[tuple[float, float]]
    ) -> str:
        """Return the status message if it is news."""
        before = instance.message
        match operation:
            case Operation.ENTER_INITIALISATION:
                await instance.connect()
            case Operation.EXIT_INITIALISATION:
                await instance.start()
            case Operation.SET:
                for key, value in items:
                    instance.set(self._name(key), value)
            case Operation.STEP:
                await instance.step(items[0][1])
            case Operation.TERMINATE:
                await instance.terminate()
                return ""
            case Operation.RESCUE:
                await instance.rescue()
        return "" if instance.message == before else instance.message

    def _name(self, reference: float) -> str:
        if reference not in self._names:
            raise RunError(f"There is no variable with the value reference {reference:.0f}.")
        return self._names[reference]


def _relay(
    responder: Responder, loop: asyncio.AbstractEventLoop, pipes: Sequence[BinaryIO]
) -> None:
    """Serve requests until the pipe closes. This is a thread, as Windows cannot await a pipe."""
    requests, replies = pipes
    with suppress(OSError, struct.error):
        while True:
            operation, count = _REQUEST.unpack(requests.read(_REQUEST.size))
            items = list(_ITEM.iter_unpack(requests.read(count * _ITEM.size)))
            answer = asyncio.run_coroutine_threadsafe(responder.answer(operation, items), loop)
            replies.write(answer.result())
            replies.flush()


async def _serve(resources: Path, pipes: Sequence[BinaryIO]) -> None:
    loop, responder, master = asyncio.get_running_loop(), Responder(resources), os.getppid()
    stop = asyncio.Event()

    def request_stop(*_: object) -> None:
        loop.call_soon_threadsafe(stop.set)

    def relay() -> None:
        try:
            _relay(responder, loop, pipes)
        finally:
            request_stop()

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), request_stop)
    threading.Thread(target=relay, daemon=True).start()
    # A child that the master forked keeps the pipe open, so the parent is watched as well.
    while not stop.is_set() and os.getppid() == master:
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _WATCH_PERIOD)
        if responder.instance:
            responder.instance.link.raise_if_crashed()
    if responder.instance:
        await responder.instance.end("the master is gone, or this process was told to stop")
        if responder.instance.has_control:
            with suppress(OSError):
                print(f"plantloop: {responder.instance.describe_unconfirmed()}", file=sys.stderr)


def main() -> None:
    pipes = (os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    sys.stdout = sys.stderr  # a stray print must not break a frame
    if sys.platform != "win32":
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # a terminal must not stop us for printing
    asyncio.run(_serve(Path(sys.argv[1]), pipes))
    os._exit(0)  # the relay may be blocked in a read, which would hold up an orderly exit


if __name__ == "__main__":
    main()
