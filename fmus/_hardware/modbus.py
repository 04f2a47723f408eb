"""The Modbus TCP driver."""

import math
import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU

from fmus._hardware.driver import UNREACHABLE, LinkError, Reading, TagInfo, discard_unsent, peer
from fmus._hardware.tagmap import Server, TagMap
from fmus._hardware.tags import BIT_TABLES, STRUCT_CODES, Tag

_MOST_REGISTERS = 125  # in one request
_WRITE_COIL, _WRITE_REGISTER, _MASK_WRITE = 5, 6, 22
_NEVER = 1e9


class ModbusDriver:
    """Reads adjacent tags in one request, and writes each tag in a request of its own."""

    def __init__(self, tag_map: TagMap) -> None:
        self._server = tag_map.server
        self._tags = tag_map.tags
        self._places = {name: sorted(tag_map.places(tag)) for name, tag in self._tags.items()}
        self._blocks = _adjacent_blocks(self._tags, self._server)
        self._peer = ""
        self._lacking: set[tuple[int, int]] = set()  # units, and functions that they do not know
        self._client: AsyncModbusTcpClient | None = None
        # Modbus cannot be asked whether a write would be accepted; only the table is known.
        self.info = {
            name: TagInfo(tag.modbus_type, tag.table in ("holding", "coil"))
            for name, tag in self._tags.items()
        }

    def identify(self, name: str) -> str:
        return " ".join([self._peer, *self._places[name]])

    async def connect(self) -> None:
        # Our own deadlines decide when the link is lost, and a write is never sent twice.
        self._client = AsyncModbusTcpClient(
            self._server.host, port=self._server.port, timeout=_NEVER, retries=0, reconnect_delay=0
        )
        if not await self._client.connect():
            raise LinkError(UNREACHABLE)
        self._peer = peer(self._client.ctx.transport)

    async def read(self) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for block in self._blocks:
            readings |= await self._read_block(block)
        return readings

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        refusals = {}
        for name, raw in values.items():
            reply = await self._write(self._tags[name], raw)
            if reply.isError():
                refusals[name] = _explain(reply)
        return refusals

    async def close(self) -> None:
        if self._client:
            self._client.close()

    async def abort(self) -> None:
        client, self._client = self._client, None
        if client:
            discard_unsent(client.ctx.transport)
            client.close()

    async def _read_block(self, names: Sequence[str]) -> dict[str, Reading]:
        assert self._client
        tags = [self._tags[name] for name in names]
        first, end = tags[0].modbus_span.start, max(tag.modbus_span.stop for tag in tags)
        read = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[tags[0].table]
        reply = await read(first, count=end - first, device_id=self._server.unit_of(tags[0]))
        if not reply.isError():
            words = reply.bits if tags[0].table in BIT_TABLES else reply.registers
            return {
                name: Reading(
                    decode([words[at - first] for at in tag.modbus_span], tag, self._server)
                )
                for name, tag in zip(names, tags, strict=True)
            }
        if len(names) == 1:
            return {names[0]: Reading(math.nan, "bad", _explain(reply))}
        # One bad register must not take its neighbours with it.
        return {name: (await self._read_block([name]))[name] for name in names}

    async def _write(self, tag: Tag, raw: float) -> ModbusPDU:
        """Use the narrowest function that the device knows. Some take only 15 and 16."""
        assert self._client
        client, address, unit = self._client, tag.modbus_span.start, self._server.unit_of(tag)
        words = encode(raw, tag, self._server)
        if tag.bit is not None:
            others = 0xFFFF ^ encode(1, tag, self._server)[0]
            if (unit, _MASK_WRITE) not in self._lacking:
                reply = await client.mask_write_register(
                    address=address, and_mask=others, or_mask=words[0], device_id=unit
                )
                if self._knows(unit, _MASK_WRITE, reply):
                    return reply
            reply = await client.read_holding_registers(address, device_id=unit)
            if reply.isError():
                return reply
            words[0] |= reply.registers[0] & others
        is_coil = tag.table == "coil"
        single = _WRITE_COIL if is_coil else _WRITE_REGISTER
        if len(words) == 1 and not (
            self._server.multiple_writes or (unit, single) in self._lacking
        ):
            reply = await (
                client.write_coil(address, bool(raw), device_id=unit)
                if is_coil
                else client.write_register(address, words[0], device_id=unit)
            )
            if self._knows(unit, single, reply):
                return reply
        reply = await (
            client.write_coils(address, [bool(raw)], device_id=unit)
            if is_coil
            else client.write_registers(address, words, device_id=unit)
        )
        if reply.isError():  # a device in the wrong state says "illegal function" to every write
            self._lacking.discard((unit, single))
        return reply

    def _knows(self, unit: int, function: int, reply: ModbusPDU) -> bool:
        if reply.isError() and reply.exception_code == ExcCodes.ILLEGAL_FUNCTION:
            self._lacking.add((unit, function))
        return (unit, function) not in self._lacking


def encode(raw: float, tag: Tag, server: Server) -> list[int]:
    """Return the registers, or the bit, that hold an already quantised value."""
    if tag.table in BIT_TABLES:
        return [int(raw)]
    if tag.bit is not None:
        return _reordered([int(raw) << tag.bit], tag, server)
    data = struct.pack(">" + STRUCT_CODES[tag.modbus_type], raw)
    return _reordered(struct.unpack(f">{len(data) // 2}H", data), tag, server)


def decode(words: Sequence[int], tag: Tag, server: Server) -> float:
    if tag.table in BIT_TABLES:
        return float(words[0])
    words = _reordered(words, tag, server)
    if tag.bit is not None:
        return float(words[0] >> tag.bit & 1)
    data = struct.pack(f">{len(words)}H", *words)
    return float(struct.unpack(">" + STRUCT_CODES[tag.modbus_type], data)[0])


def _reordered(words: Sequence[int], tag: Tag, server: Server) -> list[int]:
    """Turn the device's order of words and bytes into big-endian, or back."""
    if (tag.byte_order or server.byte_order) == "little":
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return list(words[::-1] if (tag.word_order or server.word_order) == "little" else words)


def _adjacent_blocks(tags: Mapping[str, Tag], server: Server) -> list[list[str]]:
    """Group tags that follow one another without a gap; a PLC may refuse to read a gap."""

    def place(name: str) -> tuple[int, str, int]:
        return server.unit_of(tags[name]), tags[name].table, tags[name].modbus_span.start

    blocks: list[list[str]] = []
    for name in sorted(tags, key=place):
        if blocks:
            first, last, span = blocks[-1][0], blocks[-1][-1], tags[name].modbus_span
            follows = (
                place(last)[:2] == place(name)[:2] and span.start <= tags[last].modbus_span.stop
            )
            if follows and span.stop - tags[first].modbus_span.start <= _MOST_REGISTERS:
                blocks[-1].append(name)
                continue
        blocks.append([name])
    return blocks


def _explain(reply: ModbusPDU) -> str:
    meaning = "unknown"
    with suppress(ValueError):
        meaning = ExcCodes(reply.exception_code).name.lower().replace("_", " ")
    return f"Modbus exception {reply.exception_code}, {meaning}"
