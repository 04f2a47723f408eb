"""The tag map of a virtual rig: the user's, moved to loopback, or one made from the plant."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim._master import VariableInfo
from cosim._rig.ports import check_tags_match
from cosim._study.virtual_rig import WRITE_FAULTS, Fault, VirtualRigSettings
from fmus._common.errors import InputError, suggest
from fmus._common.schema import validate
from fmus._hardware.tagmap import FORMAT, LOOPBACK, SCHEMES, Protocol, TagMap, load_tag_map

_GROUPS = ("inputs", "disturbances", "outputs")
_LARGEST = {"real": 3e38, "integer": 2**31 - 1}  # that float32 and int32 hold


def stand_in_tag_map(
    ports: Mapping[str, VariableInfo], settings: VirtualRigSettings, start: Mapping[str, object]
) -> TagMap:
    """Return a checked map whose server is on loopback, whichever one the user's map names."""
    if settings.tags is None:
        data, protocol = _tags_from_plant(ports, start), settings.protocol or "opcua"
    else:
        given = load_tag_map(Path(settings.tags))
        check_tags_match(given, ports, settings.tags)
        data = given.model_dump(exclude_unset=True, exclude_none=True)
        protocol = settings.protocol or given.server.protocol
    server = data["server"]
    server.update(url=f"{SCHEMES[protocol]}://{LOOPBACK}", speed=settings.speed)
    server.pop("security", None)
    if protocol == "modbus":
        server.pop("login", None)
        server.setdefault("word_order", "big")
        for name, tag in (data.get("disturbances", {}) | data.get("outputs", {})).items():
            if not settings.noise.get(name):  # with no time stamp, a steady value would look stale
                tag.setdefault("stale_after", math.inf)
    _fill_in_addresses(data, ports, protocol)
    tag_map = validate(TagMap, data, settings.tags or "the virtual rig's tag map")
    for name in settings.noise:
        if name not in tag_map.sensors:
            raise InputError(
                f"noise: there is no sensor '{name}'. {suggest(name, tag_map.sensors)}"
            )
    for fault in settings.faults:
        check_fault(fault, tag_map)
    return tag_map


def at_port(tag_map: TagMap, port: int) -> TagMap:
    url = f"{SCHEMES[tag_map.server.protocol]}://{LOOPBACK}:{port}"
    return tag_map.model_copy(update={"server": tag_map.server.model_copy(update={"url": url})})


def check_fault(fault: Fault, tag_map: TagMap) -> None:
    allowed = [*tag_map.inputs, *(() if fault.kind in WRITE_FAULTS else tag_map.sensors)]
    if fault.tag is not None and fault.tag not in allowed:
        raise InputError(
            f"faults: '{fault.kind}' cannot hit '{fault.tag}'. {suggest(fault.tag, allowed)}"
        )


def _tags_from_plant(
    ports: Mapping[str, VariableInfo], start: Mapping[str, object]
) -> dict[str, Any]:
    """The model's bounds become the limits, and an input's start value its safe value."""
    inputs = {}
    for name, port in ports.items():
        if port.causality == "input":
            low, high = _limits(port)
            safe = start.get(name, port.start or 0.0)
            safe = float(safe) if isinstance(safe, bool) else safe
            inputs[name] = {"min": low, "max": high, "max_rate": math.inf, "safe": safe}
    outputs: dict[str, Any] = {name: {} for name in ports if name not in inputs}
    return {"format": FORMAT, "server": {}, "heartbeat": {}, "inputs": inputs, "outputs": outputs}


def _limits(port: VariableInfo) -> tuple[float, float]:
    if port.type == "boolean":
        return 0, 1
    largest = _LARGEST[port.type]
    beyond = math.inf if port.type == "real" else largest
    return (
        port.minimum if port.minimum > -largest else -beyond,
        port.maximum if port.maximum < largest else beyond,
    )


def _fill_in_addresses(
    data: dict[str, Any], ports: Mapping[str, VariableInfo], protocol: Protocol
) -> None:
    """Give an address in this protocol, and a type, to each tag that has none."""
    real = "float64" if protocol == "opcua" else "float32"
    types = {
        "real": real,
        "integer": "int32",
        "boolean": "bool" if protocol == "opcua" else "uint16",
    }
    tags = [
        (f"ns=2;s={name}", types[ports[name].type], tag)
        for group in _GROUPS
        for name, tag in data.get(group, {}).items()
    ]
    tags += [
        (f"ns=2;s={name}.{key}", "uint16" if key == "remote" else real, tag[key])
        for name, tag in data.get("inputs", {}).items()
        for key in ("remote", "advice")
        if key in tag
    ]
    if "heartbeat" in data:
        tags.append(("ns=2;i=1", "uint16", data["heartbeat"]))
    widest = 4  # registers of a 64-bit value
    free = max((tag["address"] + widest for *_, tag in tags if "address" in tag), default=0)
    for node, raw_type, tag in tags:
        if "address" not in tag:
            tag.setdefault("type", raw_type)
        if protocol == "opcua":
            tag.setdefault("node", node)
        elif "address" not in tag:
            if tag["type"] in ("bool", "int8", "uint8"):
                tag["type"] = "int16"
            tag["address"] = free
            free += int(tag["type"][-2:]) // 16
