"""The inputs and outputs of a plant FMU, which its hardware FMU and its virtual rig must have."""

from collections.abc import Mapping
from pathlib import Path

from cosim._master import VariableInfo, describe
from fmus._common.errors import InputError, suggest
from fmus._hardware.tagmap import TagMap


def read_ports(plant: Path) -> dict[str, VariableInfo]:
    info = describe(plant)
    if info.is_hardware:
        raise InputError(f"{plant} is a hardware FMU. Give the FMU of the simulated plant.")
    ports = {
        name: variable
        for name, variable in info.variables.items()
        if variable.causality in ("input", "output")
    }
    for name, port in ports.items():
        if port.type == "string":
            raise InputError(f"{plant}: '{name}' is text, and a tag holds a number. Remove it.")
    return ports


def check_tags_match(tag_map: TagMap, ports: Mapping[str, VariableInfo], source: object) -> None:
    """Refuse a tag map unless it has one tag, of the right kind, for each input and output."""
    kinds = dict.fromkeys([*tag_map.inputs, *tag_map.disturbances], "input")
    kinds |= dict.fromkeys(tag_map.outputs, "output")
    for name, kind in kinds.items():
        where = f"{source}: {tag_map.key(name)}"
        if name not in ports:
            raise InputError(f"{where}: the plant has no {kind} '{name}'. {suggest(name, ports)}")
        if (causality := ports[name].causality) != kind:
            raise InputError(f"{where}: this is an {causality}. Move it to [{causality}s.{name}].")
    for name, port in ports.items():
        if name not in kinds:
            raise InputError(
                f"{source}: the plant's {port.causality} '{name}' has no tag. "
                f'Add a table [{port.causality}s."{name}"].'
            )
