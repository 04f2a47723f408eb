"""Answer the shim's requests, in the frames that shim/protocol.h defines."""

import asyncio
import json
import struct
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO

from fmus._common.errors import InputError, RunError
from fmus._hardware.instance import Instance
from fmus._hardware.tagmap import load_tag_map

_REQUEST = struct.Struct("=II")  # operation, number of items
_ITEM = struct.Struct("=dd")  # value reference, value
_REPLY = struct.Struct("=IIII")  # status, has control, number of items, length of the text
_OK, _WARNING, _ERROR = 0, 1, 3  # fmi2Status

_Items = Sequence[tuple[float, float]]


class ShimCall(IntEnum):
    INSTANTIATE = 0
    ENTER_INITIALISATION = 1
    EXIT_INITIALISATION = 2
    GET = 3
    GET_MESSAGE = 4
    SET = 5
    STEP = 6
    TERMINATE = 7
    RESCUE = 8
    ABANDON = 9


class Responder:
    """Runs in a thread, as Windows cannot await a pipe. What involves the rig runs on `loop`."""

    def __init__(self, resources: Path, loop: asyncio.AbstractEventLoop) -> None:
        self.instance: Instance | None = None
        self._resources = resources
        self._loop = loop
        self._names: dict[float, str] = {}

    def serve(self, requests: BinaryIO, replies: BinaryIO) -> None:
        """Return when the pipe closes."""
        with suppress(OSError, struct.error):
            while True:
                operation, count = _REQUEST.unpack(requests.read(_REQUEST.size))
                items = list(_ITEM.iter_unpack(requests.read(count * _ITEM.size)))
                replies.write(self._answer(operation, items))
                replies.flush()

    def _answer(self, operation: int, items: _Items) -> bytes:
        status, values, text = _OK, [], ""
        try:
            instance = self.instance = self.instance or self._instantiate()
            if operation == ShimCall.GET:
                values = [instance.values.get(self._name(key), 0.0) for key, _ in items]
            elif operation == ShimCall.GET_MESSAGE:
                text = instance.message
            elif text := self._perform(instance, operation, items):
                status = _WARNING
        except (InputError, RunError) as error:
            status, text = _ERROR, str(error)
        data = text.encode(errors="replace")
        has_control = self.instance is not None and self.instance.has_control
        header = _REPLY.pack(status, has_control, len(values), len(data))
        return header + b"".join(_ITEM.pack(0, value) for value in values) + data

    def _instantiate(self) -> Instance:
        self._names = dict(enumerate(json.loads((self._resources / "variables.json").read_bytes())))
        return Instance(load_tag_map(self._resources / "tags.toml"), self._resources)

    def _perform(self, instance: Instance, operation: int, items: _Items) -> str:
        """Return the status message if it is news."""
        before = instance.message
        match operation:
            case ShimCall.SET:
                self._await(instance.set({self._name(key): value for key, value in items}))
            case ShimCall.ENTER_INITIALISATION:
                self._await(instance.connect())
            case ShimCall.EXIT_INITIALISATION:
                self._await(instance.start())
            case ShimCall.STEP:
                self._await(instance.step(items[0][1]))
            case ShimCall.TERMINATE:
                self._await(instance.terminate())
            case ShimCall.RESCUE:
                self._await(instance.rescue())
            case ShimCall.ABANDON:
                self._await(instance.terminate(is_normal=False))
        return "" if instance.message == before else instance.message

    def _await(self, call: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(call, self._loop).result()

    def _name(self, reference: float) -> str:
        if reference not in self._names:
            raise RunError(f"There is no variable with the value reference {reference:.0f}.")
        return self._names[reference]
