"""The process of a virtual rig. It takes a job, then commands."""

import asyncio
import os
import threading
from dataclasses import dataclass
from typing import Protocol

from cosim._master import Component, System, Wiring
from cosim._process import Parent
from cosim._rig.plant import COMPONENT, TICK, VirtualPlant
from cosim._study.virtual_rig import Fault, VirtualRigSettings
from fmus._common.errors import InputError, RunError
from fmus._hardware.driver import require_library
from fmus._hardware.tagmap import TagMap

_PUBLISH_PERIOD = 0.05
_ORPHAN_SECONDS = 3.0  # for the hardware FMU of a killed master to write its safe values


@dataclass(frozen=True)
class Job:
    component: Component
    tag_map: TagMap
    settings: VirtualRigSettings
    seed: int
    port: int


def wire_plant(component: Component, speed: float) -> Wiring:
    return Wiring({COMPONENT: component}, {}, {}, TICK * speed, "gauss-seidel")


class _Server(Protocol):
    async def start(self, port: int) -> int:
        """Listen, and return the port."""

    async def stop(self) -> None: ...

    async def publish(self) -> None:
        """Show the plant's latest readings to subscribers."""


def _create_server(plant: VirtualPlant) -> _Server:
    require_library(plant.tag_map.server.protocol)
    if plant.tag_map.server.protocol == "opcua":
        from cosim._rig.opcua_server import OpcUaServer

        return OpcUaServer(plant)
    from cosim._rig.modbus_server import ModbusServer

    return ModbusServer(plant)


async def _listen(server: _Server, port: int) -> int:
    try:
        return await server.start(port)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot listen on port {port}: {reason}. Choose another.") from None


async def _serve(plant: VirtualPlant, port: int, parent: Parent) -> None:
    server, loop, is_orphan = _create_server(plant), asyncio.get_running_loop(), asyncio.Event()
    port = await _listen(server, port)
    parent.reply(port)

    def obey(command: object) -> None:
        if isinstance(command, Fault):
            plant.inject(command)
        elif command == "clear":
            plant.clear_faults()
        parent.reply(plant.take_log() if command == "log" else plant.state())

    def relay() -> None:
        for command in parent.requests():
            loop.call_soon_threadsafe(obey, command)
        loop.call_soon_threadsafe(loop.call_later, _ORPHAN_SECONDS, is_orphan.set)

    threading.Thread(target=relay, daemon=True).start()
    is_listening = True
    while not is_orphan.is_set():
        plant.advance()
        await server.publish()
        if is_listening == bool(plant.active_fault("restart")):
            await (server.stop() if is_listening else _listen(server, port))
            is_listening = not is_listening
        await asyncio.sleep(_PUBLISH_PERIOD)


def main() -> None:
    parent = Parent()
    job: Job = next(parent.requests())
    try:
        with System(wire_plant(job.component, job.settings.speed)) as system:
            plant = VirtualPlant(system, job.tag_map, job.settings, job.seed)
            asyncio.run(_serve(plant, job.port, parent))
    except (InputError, RunError) as error:
        parent.reply(error)
    os._exit(0)  # the relay may be blocked in a read, which would hold up an orderly exit


if __name__ == "__main__":
    main()
