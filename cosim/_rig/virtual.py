"""Start a virtual rig in a process of its own, and steer it."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cosim._master import Component
from cosim._process import Child, ChildError
from cosim._rig.build import write_hardware_fmu
from cosim._rig.plant import LogEntry, RigState
from cosim._rig.ports import read_ports
from cosim._rig.server import Job, wire_plant
from cosim._rig.stand_in import at_port, check_fault, stand_in_tag_map
from cosim._study.virtual_rig import Fault, VirtualRigSettings
from fmus._common.errors import InputError, RunError
from fmus._common.schema import validate
from fmus._hardware.driver import require_library
from fmus._hardware.tagmap import TagMap


class VirtualRig:
    """A running virtual rig, as `serve_rig` yields it.

    Attributes
    ----------
    url : str
        The server's address.
    tag_map : TagMap
        The tag map that leads to it.
    process : subprocess.Popen
        The server's process.
    """

    def __init__(self, child: Child, job: Job) -> None:
        self._child = child
        self.process = child.process
        self.tag_map = at_port(job.tag_map, self._ask(job))
        self.url = self.tag_map.server.url

    def state(self) -> RigState:
        """Return the plant's time and true values."""
        state: RigState = self._ask("state")
        return state

    def log(self) -> list[LogEntry]:
        """Return the server's own log of writes, since the last call."""
        entries: list[LogEntry] = self._ask("log")
        return entries

    def inject(self, kind: str, tag: str | None = None, **details: object) -> None:
        """Start a fault.

        Parameters
        ----------
        kind
            As in a study's `virtual.faults`, such as "bad", "stuck" or "freeze".
        tag
            The plant's variable that is affected. A fault of the server has none.
        **details
            `at`, counted from now, and `duration`, both in plant seconds; and `value`.
        """
        fault = validate(Fault, {"kind": kind, "tag": tag, **details}, "fault")
        check_fault(fault, self.tag_map)
        self._ask(fault)

    def clear_faults(self) -> None:
        """End every fault."""
        self._ask("clear")

    def write_tags(self, path: str | Path) -> None:
        """Write the tag map that leads to this server. An existing file is never replaced."""
        text = f"# A virtual rig. Review every limit before a real one.\n{self.tag_map.to_toml()}"
        try:
            if not Path(path).is_file() or Path(path).read_bytes() != text.encode():
                with Path(path).open("xb") as file:
                    file.write(text.encode())
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another name."
            ) from None

    def _ask(self, command: object) -> Any:
        try:
            return self._child.call(command)
        except ChildError:
            raise
        except (InputError, RunError) as error:
            raise type(error)(f"Virtual rig: {error}") from None


def check_virtual_rig(
    plant: Path, settings: VirtualRigSettings, start: Mapping[str, object]
) -> TagMap:
    """Find what is wrong with the settings without starting anything, and return the tag map."""
    tag_map = stand_in_tag_map(read_ports(plant), settings, start)
    require_library(tag_map.server.protocol)
    return tag_map


@contextmanager
def start_server(
    component: Component, settings: VirtualRigSettings, seed: int, port: int
) -> Iterator[VirtualRig]:
    wire_plant(component, settings.speed)  # checks the start values and the parameters
    tag_map = check_virtual_rig(component.fmu, settings, component.start)
    job = Job(component, tag_map, settings, seed, port)
    child = Child("cosim._rig.server", "The virtual rig's process")
    try:
        yield VirtualRig(child, job)
    finally:
        child.close()


@contextmanager
def virtual_rig(
    plant_fmu: Path,
    settings: VirtualRigSettings,
    *,
    start: Mapping[str, object],
    parameters: Mapping[str, object],
    seed: int,
) -> Iterator[Path]:
    """Serve the plant on a free port, and yield a hardware FMU that leads to it."""
    with (
        start_server(Component(plant_fmu, parameters, start), settings, seed, port=0) as rig,
        tempfile.TemporaryDirectory(prefix="plantloop-rig-") as folder,
    ):
        try:
            yield write_hardware_fmu(plant_fmu, rig.tag_map, Path(folder) / "virtual-rig.fmu")
        finally:
            rig.state()  # if the plant's simulation failed, that is the cause, not the lost link
