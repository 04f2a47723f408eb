"""A virtual rig's OPC UA server."""

import asyncio
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from asyncua import ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from cosim._rig.plant import VirtualPlant
from fmus._common.cache import cached_folder, digest
from fmus._common.errors import InputError
from fmus._hardware.driver import Reading
from fmus._hardware.opcua import VARIANT_TYPES, node_id, variant
from fmus._hardware.tagmap import LOOPBACK, Login, read_secret
from fmus._hardware.tags import RawType

_STATUS_CODES = {
    "good": StatusCodes.Good,
    "uncertain": StatusCodes.UncertainSensorNotAccurate,
    "bad": StatusCodes.BadSensorFailure,
}


class OpcUaServer:
    """Serves each tag as a variable under `Objects`, without encryption."""

    def __init__(self, plant: VirtualPlant) -> None:
        self._plant = plant
        self._server = Server(user_manager=_Users(plant.tag_map.server.login))
        self._names: dict[ua.NodeId, str] = {}

    async def start(self, port: int) -> int:
        if self._server.bserver:
            await self._server.bserver.start()
        else:
            await self._set_up(port)
            await self._server.start()
        assert self._server.bserver
        return self._server.bserver.port

    async def stop(self) -> None:
        assert self._server.bserver
        await self._server.bserver.stop()

    async def publish(self) -> None:
        tags = self._plant.tag_map.tags
        for node, name in self._names.items():
            value = _data_value(self._plant.readings[name], tags[name].type or "bool")
            await self._server.write_attribute_value(node, value)

    async def _set_up(self, port: int) -> None:
        server = self._server
        await server.init(await asyncio.to_thread(_standard_nodes))
        server.set_endpoint(f"opc.tcp://{LOOPBACK}:{port}")
        server.set_server_name("plantloop virtual rig")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        has_login = self._plant.tag_map.server.login is not None
        server.set_identity_tokens(
            [ua.UserNameIdentityToken if has_login else ua.AnonymousIdentityToken]
        )
        for name, tag in self._plant.tag_map.tags.items():
            node = await self._register(str(tag.node))
            if node not in self._names:
                await self._add_variable(node, name, tag.type or "bool")
        await self.publish()
        server.iserver.attribute_service = _Writes(server.iserver.aspace, self._plant, self._names)
        server.subscribe_server_callback(CallbackType.PreRead, self._before_read)
        server.subscribe_server_callback(CallbackType.PreWrite, self._before_request)

    async def _register(self, text: str) -> ua.NodeId:
        """Return the node's id, having made sure that its namespace exists."""
        if text.startswith("nsu="):
            await self._server.register_namespace(text.removeprefix("nsu=").partition(";")[0])
        namespaces = await self._server.get_namespace_array()
        node = node_id(text, namespaces)
        for index in range(len(namespaces), node.NamespaceIndex + 1):
            await self._server.register_namespace(f"urn:plantloop:virtual-rig:{index}")
        return node

    async def _add_variable(self, node: ua.NodeId, name: str, raw_type: RawType) -> None:
        if node in self._server.iserver.aspace:
            raise InputError(f"The node of '{name}' is one of OPC UA's own. Use ns=2 or above.")
        browse_name = ua.QualifiedName(name, node.NamespaceIndex)
        variable = await self._server.nodes.objects.add_variable(
            node, browse_name, variant(0.0, raw_type)
        )
        await variable.set_writable(
            name in self._plant.tag_map.written | self._plant.tag_map.inputs
        )
        self._names[node] = name

    async def _before_read(self, event: ServerItemCallback, dispatcher: object) -> None:
        await self._before_request(event, dispatcher)
        for item in event.request_params.NodesToRead if event.is_external else ():
            if item.AttributeId == AttributeIds.Value and item.NodeId in self._names:
                self._plant.show(self._names[item.NodeId])

    async def _before_request(self, event: ServerItemCallback, _: object) -> None:
        if event.is_external:
            await self._plant.receive_request()
            await self.publish()


class _Writes(AttributeService):
    """Hands writes to the plant, and is as particular about them as a PLC."""

    def __init__(
        self, space: AddressSpace, plant: VirtualPlant, names: dict[ua.NodeId, str]
    ) -> None:
        super().__init__(space)
        self._plant = plant
        self._names = names

    async def write(
        self, params: ua.WriteParameters, user: User | None = None
    ) -> list[ua.StatusCode]:
        if user is None or user.role == UserRole.Admin:  # the server's own bookkeeping
            return await super().write(params)
        return [ua.StatusCode(ua.UInt32(self._write(item))) for item in params.NodesToWrite]

    def _write(self, item: ua.WriteValue) -> int:
        name, value = self._names.get(item.NodeId), item.Value.Value
        if name is None or value is None or item.AttributeId != AttributeIds.Value:
            return StatusCodes.BadNotWritable
        if item.Value.SourceTimestamp or item.Value.ServerTimestamp:
            return StatusCodes.BadWriteNotSupported
        raw_type = self._plant.tag_map.tags[name].type or "bool"
        if value.is_array or value.VariantType != VARIANT_TYPES[raw_type]:
            return StatusCodes.BadTypeMismatch
        is_accepted = self._plant.write(name, float(value.Value))
        return StatusCodes.Good if is_accepted else StatusCodes.BadNotWritable


class _Users(UserManager):
    def __init__(self, login: Login | None) -> None:
        self._expected = (login.username, read_secret(login.password_env)) if login else None

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        return User(UserRole.User) if self._expected in (None, (username, password)) else None


def _standard_nodes() -> Path:
    """Return asyncua's shelf of OPC UA's own nodes, which take seconds to build at each start."""

    def fill(folder: Path) -> None:
        asyncio.run(Server().init(folder / "nodes"))
        (folder / "nodes").touch()  # asyncua looks for this name, but some dbm modules add a suffix

    return cached_folder("opcua", digest(version("asyncua"), sys.version), fill) / "nodes"


def _data_value(reading: Reading, raw_type: RawType) -> ua.DataValue:
    return ua.DataValue(
        None if reading.quality == "bad" else variant(reading.raw, raw_type),
        ua.StatusCode(ua.UInt32(_STATUS_CODES[reading.quality])),
        SourceTimestamp=cast(ua.DateTime, reading.stamp),
    )
