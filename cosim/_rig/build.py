"""From a plant's FMU and a tag map to a hardware FMU, and back to its tag map."""

from collections.abc import Sequence
from pathlib import Path

from cosim._master import VariableInfo, describe
from cosim._rig.ports import read_ports
from fmus._common.errors import InputError
from fmus._hardware.description import RigVariable
from fmus._hardware.origin import outdated
from fmus._hardware.package import write_package
from fmus._hardware.tagmap import TagMap, load_tag_map


def write_hardware_fmu(
    plant: Path,
    tag_map: TagMap,
    out: Path,
    platforms: Sequence[str] = (),
    source: Path | None = None,
) -> Path:
    ports = [_as_scalar(port) for port in read_ports(plant).values()]
    write_package(describe(plant).name, ports, tag_map, out, platforms, source)
    return out


def tag_map_of(path: Path) -> TagMap:
    """Read a tag map from its own file, or from the hardware FMU that was built with it."""
    if path.suffix.lower() != ".fmu":
        return load_tag_map(path)
    info = describe(path)
    if not info.is_hardware:
        raise InputError(f"{path} is not a hardware FMU. Give one, or a tag map.")
    return load_tag_map(info.folder / "resources" / "tags.toml")


def forgotten_rebuild(path: Path) -> str:
    """Say so if `path` is a hardware FMU whose tag map has been edited since."""
    if path.suffix.lower() != ".fmu":
        return ""
    problem = outdated(describe(path).folder / "resources", path)
    return problem and f"{path} {problem}"


def _as_scalar(port: VariableInfo) -> RigVariable:
    start = float(port.start or 0) if port.causality == "input" else None
    return RigVariable(
        name=port.name,
        causality=port.causality,
        type=port.type,
        description=port.description,
        unit=port.unit,
        start=start,
        minimum=port.minimum,
        maximum=port.maximum,
        is_difference=port.is_difference,
    )
