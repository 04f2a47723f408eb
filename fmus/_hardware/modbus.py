"""The Modbus TCP driver."""

import math
import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU

from fmus._hardware.driver import UNREACHABLE, LinkError, Reading, TagInfo, discard_unsent
from fmus._hardware.tagmap import TagMap
from fmus._hardware.tags import BIT_TABLES, STRUCT_CODES, Tag

_MOST_REGISTERS = 125  # in one request
_NEVER = 1e9


class ModbusDriver:
    """Reads adjacent tags in one request, and writes each tag in a request of its own."""

    def __init__(self, tag_map: TagMap) -> None:
        self._server = tag_map.server
        self._tags = tag_map.tags
        self._blocks = _adjacent_blocks(self._tags)
        self._client: AsyncModbusTcpClient | None = None
        # Modbus cannot be asked whether a write would be accepted; only the table is known.
        self.info = {
            name: TagInfo(tag.modbus_type, tag.table in ("holding", "coil"))
            for name, tag in self._tags.items()
        }

    async def connect(self) -> None:
        # Our own deadlines decide when the link is lost, and a write is never sent twice.
        self._client = AsyncModbusTcpClient(
            self._server.host, port=self._server.port, timeout=_NEVER, retries=0, reconnect_delay=0
        )
        if not await self._client.connect():
            raise LinkError(UNREACHABLE)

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
        first, end = tags[0].modbus_span.start, tags[-1].modbus_span.stop
        read = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[tags[0].table]
        reply = await read(first, count=end - first, device_id=self._server.unit)
        if not reply.isError():
            words = reply.bits if tags[0].table in BIT_TABLES else reply.registers
            return {
                name: Reading(
                    decode(
                        [words[at - first] for at in tag.modbus_span], tag, self._server.word_order
                    )
                )
                for name, tag in zip(names, tags, strict=True)
            }
        if len(names) == 1:
            return {names[0]: Reading(math.nan, "bad", _explain(reply))}
        # One bad register must not take its neighbours with it.
        return {name: (await self._read_block([name]))[name] for name in names}

    async def _write(self, tag: Tag, raw: float) -> ModbusPDU:
        assert self._client
        address, unit = tag.modbus_span.start, self._server.unit
        if tag.table == "coil":
            return await self._client.write_coil(address, bool(raw), device_id=unit)
        words = encode(raw, tag, self._server.word_order)
        if len(words) == 1:
            return await self._client.write_register(address, words[0], device_id=unit)
        return await self._client.write_registers(address, words, device_id=unit)


def encode(raw: float, tag: Tag, word_order: str | None) -> list[int]:
    """Return the registers, or the bit, that hold an already quantised value."""
    if tag.table in BIT_TABLES:
        return [int(raw)]
    data = struct.pack(">" + STRUCT_CODES[tag.modbus_type], raw)
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    return words[::-1] if word_order == "little" else words


def decode(words: Sequence[int], tag: Tag, word_order: str | None) -> float:
    if tag.table in BIT_TABLES:
        return float(words[0])
    data = struct.pack(f">{len(words)}H", *(words[::-1] if word_order == "little" else words))
    return float(struct.unpack(">" + STRUCT_CODES[tag.modbus_type], data)[0])


def _adjacent_blocks(tags: Mapping[str, Tag]) -> list[list[str]]:
    """Group tags that follow one another without a gap; a PLC may refuse to read a gap."""
    blocks: list[list[str]] = []
    for name, tag in sorted(tags.items(), key=lambda item: (item[1].table, item[1].address)):
        if blocks:
            first, last = tags[blocks[-1][0]], tags[blocks[-1][-1]]
            follows = last.table == tag.table and last.modbus_span.stop == tag.address
            if follows and tag.modbus_span.stop - first.modbus_span.start <= _MOST_REGISTERS:
                blocks[-1].append(name)
                continue
        blocks.append([name])
    return blocks


def _explain(reply: ModbusPDU) -> str:
    meaning = "unknown"
    with suppress(ValueError):
        meaning = ExcCodes(reply.exception_code).name.lower().replace("_", " ")
    return f"Modbus exception {reply.exception_code}, {meaning}"
