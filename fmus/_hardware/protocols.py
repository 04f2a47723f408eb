"""Choosing the driver for a tag map's protocol. Only that protocol's library is imported."""

from fmus._hardware.driver import Driver, require_library
from fmus._hardware.tagmap import TagMap


def create_driver(tag_map: TagMap) -> Driver:
    """Return an unconnected driver, having checked its secrets and certificates."""
    require_library(tag_map.server.protocol)
    if tag_map.server.protocol == "opcua":
        from fmus._hardware.opcua import OpcUaDriver

        return OpcUaDriver(tag_map)
    from fmus._hardware.modbus import ModbusDriver

    return ModbusDriver(tag_map)
