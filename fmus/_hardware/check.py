"""Look at every tag of a rig, without writing."""

import asyncio
from dataclasses import dataclass

from fmus._common.errors import RunError
from fmus._hardware.driver import (
    LinkError,
    Reading,
    TagInfo,
    connect,
    disconnect,
    within,
)
from fmus._hardware.guard import Guard
from fmus._hardware.protocols import create_driver
from fmus._hardware.tagmap import HEARTBEAT, TagMap
from fmus._hardware.trouble import quality_problem


@dataclass(frozen=True)
class TagStatus:
    """One tag of a rig, as the server shows it.

    Attributes
    ----------
    name
        The plant's variable.
    address
        The OPC UA node, or the Modbus table and address.
    type
        The data type, if it is known.
    raw
        The number on the server.
    value
        That number after the tag map's scaling, in the variable's unit.
    quality
        "good", "uncertain" or "bad".
    is_writable
        Whether the server lets us write it.
    problem
        Empty if an armed run could rely on the tag.
    """

    name: str
    address: str
    type: str | None
    raw: float
    value: float
    quality: str
    is_writable: bool
    problem: str


async def check_tags(tag_map: TagMap) -> list[TagStatus]:
    driver = create_driver(tag_map)
    try:
        await connect(driver, tag_map)
        readings = await within(tag_map.server.timeout, driver.read())
    except LinkError as error:
        raise RunError(f"The rig cannot be read: {error}.") from None
    finally:
        await disconnect(driver, tag_map)
    guard = Guard(tag_map, driver.info)
    guard.observe(readings, asyncio.get_running_loop().time())
    return [
        _status(tag_map, guard, name, readings[name], driver.info.get(name))
        for name in tag_map.tags
    ]


def _status(
    tag_map: TagMap, guard: Guard, name: str, reading: Reading, info: TagInfo | None
) -> TagStatus:
    tag = tag_map.tags[name]
    if sensor := guard.sensors.get(name):
        problem = sensor.beyond_trip_limit(tag.to_value(reading.raw)) or sensor.missing.reason
    else:
        problem = quality_problem(reading, tag) or guard.obstacle(name)
    return TagStatus(
        name="heartbeat" if name == HEARTBEAT else name,
        address=str(tag.node)
        if tag_map.server.protocol == "opcua"
        else f"{tag.table} {tag.address}",
        type=info.type if info else None,
        raw=reading.raw,
        value=tag.to_value(reading.raw),
        quality=reading.quality,
        is_writable=bool(info and info.is_writable),
        problem=problem,
    )
