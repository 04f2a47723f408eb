"""A virtual rig's Modbus TCP server."""

import asyncio
from collections import Counter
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
    3: "holding", 6: "holding", 16: "holding", 22: "holding",
}  # fmt: skip
_LAST_READ = 4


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
        self._names: dict[tuple[int, ModbusTable, int], list[str]] = {}  # bits share a register
        for name, tag in self._tags.items():
            for address in tag.modbus_span:
                place = self._server.unit_of(tag), tag.table, address
                if tag.bit is not None or place not in self._names:
                    self._names.setdefault(place, []).append(name)

    def device_ids(self) -> list[int]:
        return sorted({unit for unit, *_ in self._names})

    async def async_getValues(  # noqa: N802
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        is_read = function <= _LAST_READ  # pymodbus also reads to answer some writes
        if is_read:
            await self._plant.receive_request()
        else:
            self._plant.advance()
        found = self._find(unit, function, address, count)
        if isinstance(found, ExcCodes):
            return found
        words = [0] * count
        for at, name in found:
            tag, reading = self._tags[name], self._plant.readings[name]
            if reading.quality != "good":
                return ExcCodes.DEVICE_FAILURE
            words[at - address] |= encode(reading.raw, tag, self._server)[tag.modbus_span.index(at)]
        for _, name in found if is_read else ():
            self._plant.show(name)
        return [bool(word) for word in words] if _TABLES[function] in BIT_TABLES else words

    async def async_setValues(  # noqa: N802
        self, unit: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        await self._plant.receive_request()
        found = self._find(unit, function, address, len(values))
        if isinstance(found, ExcCodes):
            return found
        for name, count in Counter(name for _, name in found).items():
            tag = self._tags[name]
            if count != len(tag.modbus_span):
                return ExcCodes.ILLEGAL_ADDRESS
            raw = decode([values[at - address] for at in tag.modbus_span], tag, self._server)
            is_other_bit = tag.bit is not None and raw == self._plant.readings[name].raw
            if not is_other_bit and not self._plant.write(name, raw):
                return ExcCodes.ILLEGAL_VALUE
        return None

    def _find(
        self, unit: int, function: int, address: int, count: int
    ) -> list[tuple[int, str]] | ExcCodes:
        """Return each address of a request, with each tag there."""
        if unit not in self.device_ids():
            return ExcCodes.GATEWAY_NO_RESPONSE
        if function not in _TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        try:
            return [
                (at, name)
                for at in range(address, address + count)
                for name in self._names[unit, _TABLES[function], at]
            ]
        except KeyError:
            return ExcCodes.ILLEGAL_ADDRESS
