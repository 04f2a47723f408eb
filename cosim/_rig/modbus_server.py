"""A virtual rig's Modbus TCP server."""

import asyncio
from collections.abc import Sequence
from typing import cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from cosim._rig.plant import VirtualPlant
from fmus._hardware.modbus import decode, encode
from fmus._hardware.tagmap import LOOPBACK
from fmus._hardware.tags import BIT_TABLES, ModbusTable

_TABLES: dict[int, ModbusTable] = {
    1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input",
    3: "holding", 6: "holding", 16: "holding",
}  # fmt: skip


class ModbusServer:
    """Modbus knows no quality, so a bad or uncertain reading is answered with an exception."""

    def __init__(self, plant: VirtualPlant) -> None:
        self._registers = _Registers(plant)
        self._server: ModbusTcpServer | None = None

    async def start(self, port: int) -> int:
        placeholder = SimDevice(0, SimData(0, datatype=DataType.REGISTERS))
        self._server = ModbusTcpServer(placeholder, address=(LOOPBACK, port))
        self._server.context = self._registers  # type: ignore[assignment]
        if not await self._server.listen():
            raise OSError("the port is in use, or reserved")
        return int(cast(asyncio.Server, self._server.transport).sockets[0].getsockname()[1])

    async def stop(self) -> None:
        assert self._server
        self._server.close()

    async def publish(self) -> None:
        """There is nothing to do: Modbus clients only poll."""


class _Registers:
    """Stands where pymodbus keeps its data store, under that store's method names."""

    def __init__(self, plant: VirtualPlant) -> None:
        self._plant = plant
        self._server = plant.tag_map.server
        self._tags = plant.tag_map.tags
        self._names = {
            (tag.table, address): name
            for name, tag in reversed(self._tags.items())
            for address in tag.modbus_span
        }

    def device_ids(self) -> list[int]:
        return [self._server.unit]

    async def async_getValues(  # noqa: N802
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        await self._plant.receive_request()
        names = self._find(unit, function, address, count)
        if isinstance(names, ExcCodes):
            return names
        words = []
        for at, name in enumerate(names, address):
            tag, reading = self._tags[name], self._plant.readings[name]
            if reading.quality != "good":
                return ExcCodes.DEVICE_FAILURE
            words.append(
                encode(reading.raw, tag, self._server.word_order)[tag.modbus_span.index(at)]
            )
        return [bool(word) for word in words] if _TABLES[function] in BIT_TABLES else words

    async def async_setValues(  # noqa: N802
        self, unit: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        await self._plant.receive_request()
        names = self._find(unit, function, address, len(values))
        if isinstance(names, ExcCodes):
            return names
        for name in dict.fromkeys(names):
            tag = self._tags[name]
            if names.count(name) != len(tag.modbus_span):
                return ExcCodes.ILLEGAL_ADDRESS
            words = [values[at - address] for at in tag.modbus_span]
            if not self._plant.write(name, decode(words, tag, self._server.word_order)):
                return ExcCodes.ILLEGAL_VALUE
        return None

    def _find(self, unit: int, function: int, address: int, count: int) -> list[str] | ExcCodes:
        """Return the tag at each address of a request."""
        if unit != self._server.unit:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if function not in _TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        try:
            return [self._names[_TABLES[function], at] for at in range(address, address + count)]
        except KeyError:
            return ExcCodes.ILLEGAL_ADDRESS
