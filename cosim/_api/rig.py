"""`plantloop rig build`, `check` and `serve` as Python functions. Heavy imports wait for a call."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim._rig.virtual import VirtualRig
    from fmus._hardware.check import TagStatus


def build_rig(
    plant: str | Path,
    tags: str | Path,
    *,
    out: str | Path | None = None,
    platforms: Sequence[str] = (),
) -> Path:
    """Write a hardware FMU, which stands for a live rig in a study, and return its path.

    Parameters
    ----------
    plant
        The FMU of the simulated plant, whose inputs and outputs the hardware FMU gets.
    tags
        The tag map.
    out
        The file to write. Default: `<plant>-hardware.fmu` in the working folder.
    platforms
        Systems besides this one to add binaries for, such as "win64".
    """
    from cosim._rig.build import write_hardware_fmu
    from cosim._rig.ports import check_tags_match, read_ports
    from fmus._common.errors import InputError
    from fmus._hardware.tagmap import load_tag_map

    plant, tag_map = Path(plant), load_tag_map(Path(tags))
    check_tags_match(tag_map, read_ports(plant), tags)
    out = Path(out or f"{plant.stem}-hardware.fmu")
    if out.suffix.lower() != ".fmu" or (out.exists() and out.samefile(plant)):
        raise InputError(f"Will not write {out}. Give a name of its own that ends in .fmu.")
    return write_hardware_fmu(plant, tag_map, out, platforms, Path(tags))


def check_rig(tags: str | Path) -> "list[TagStatus]":
    """Connect to a rig, and read each tag once. Never writes.

    Parameters
    ----------
    tags
        A tag map, or a hardware FMU.

    Raises
    ------
    RunError
        If the rig cannot be read.
    """
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    from cosim._rig.build import forgotten_rebuild, tag_map_of
    from fmus._common.errors import RunError
    from fmus._hardware.check import check_tags

    tag_map = tag_map_of(Path(tags))
    if problem := forgotten_rebuild(Path(tags)):
        raise RunError(problem)
    # A notebook's thread already runs an event loop.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, check_tags(tag_map)).result()


def serve_rig(
    plant: str | Path,
    tags: str | Path | None = None,
    *,
    protocol: str | None = None,
    port: int = 0,
    speed: float = 1.0,
    noise: Mapping[str, float] | None = None,
    faults: Sequence[Mapping[str, object]] = (),
    start: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
    seed: int = 0,
) -> "AbstractContextManager[VirtualRig]":
    """Serve a simulated plant on loopback as a `VirtualRig`, for the length of a `with` block.

    Parameters
    ----------
    plant
        The plant's FMU.
    tags
        A tag map whose addresses and limits to serve. Default: one made from the plant.
    protocol
        "opcua" or "modbus". Default: the tag map's, or else OPC UA.
    port
        0 takes any free one.
    speed
        Plant seconds per second.
    noise
        Standard deviations by sensor, each in its variable's unit.
    faults
        Mappings such as `{"kind": "bad", "tag": "T", "at": "5 min", "duration": 30}`, with
        times in plant time.
    start
        Start values of the plant's inputs and states, by name.
    parameters
        Values of the plant's parameters, by name.
    seed
        Of the noise.
    """
    from cosim._master import Component
    from cosim._rig.virtual import start_server
    from cosim._study.virtual_rig import VirtualRigSettings
    from fmus._common.errors import InputError
    from fmus._common.schema import validate

    if not 0 <= port <= 65535:
        raise InputError(f"There is no port {port}. Give a number from 0 to 65535.")
    given = {"protocol": protocol, "speed": speed, "noise": noise or {}, "faults": faults}
    settings = validate(VirtualRigSettings, given | {"tags": tags and str(tags)}, "virtual rig")
    return start_server(Component(Path(plant), parameters or {}, start or {}), settings, seed, port)
