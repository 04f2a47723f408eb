"""The OPC UA driver."""

import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors._base import UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from fmus._common.errors import InputError
from fmus._common.text import read_bytes
from fmus._hardware.driver import (
    CONNECT_TIMEOUTS,
    UNREACHABLE,
    LinkError,
    Reading,
    ServiceError,
    TagInfo,
    discard_unsent,
    peer,
    within,
)
from fmus._hardware.tagmap import Security, TagMap, read_secret
from fmus._hardware.tags import RawType

VARIANT_TYPES: dict[RawType, ua.VariantType] = {
    "bool": ua.VariantType.Boolean,
    "int8": ua.VariantType.SByte,
    "uint8": ua.VariantType.Byte,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
_RAW_TYPES = {variant.value: raw_type for raw_type, variant in VARIANT_TYPES.items()}
_SERVER_CLOCK = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_CurrentTime))
_NAMESPACES = ua.NodeId(ua.Int32(ObjectIds.Server_NamespaceArray))
_SESSION_MILLISECONDS = 30_000  # a PLC has few sessions, so an abandoned one must expire soon
_MOST_READ = ua.NodeId(
    ua.Int32(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
)
_MOST_WRITTEN = ua.NodeId(
    ua.Int32(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)
)
_NEVER = 1e9
_TOO_LARGE = ("BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge")
_LOST_SESSION = ("BadSession", "BadSecureChannel", "BadConnection", "BadNotConnected", "BadTimeout")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


class OpcUaDriver:
    """Reads and writes all tags in as few requests as the server allows."""

    def __init__(self, tag_map: TagMap) -> None:
        self.info: dict[str, TagInfo] = {}
        self._tag_map = tag_map
        server = tag_map.server
        self._password = read_secret(server.login.password_env) if server.login else ""
        self._identity = _Identity.load(server.security) if server.security else None
        self._client: Client | None = None
        self._nodes: dict[str, ua.NodeId] = {}
        self._peer = ""
        self._reads, self._writes = _Batches(), _Batches()
        self._yielding = [name for name, tag in tag_map.inputs.items() if tag.yields]

    def identify(self, name: str) -> str:
        return f"{self._peer} {self._nodes[name].to_string()}"

    async def connect(self) -> None:
        server = self._tag_map.server
        parts = urlsplit(server.url)
        url = server.url if parts.port else parts._replace(netloc=f"{parts.netloc}:4840").geturl()
        # Our own deadlines decide when the link is lost, so the client's are longer.
        timeout = (CONNECT_TIMEOUTS + 1) * server.timeout
        client = self._client = Client(url, timeout=timeout, watchdog_intervall=_NEVER)
        client.name = client.description = "plantloop"
        client.session_timeout = _SESSION_MILLISECONDS
        if server.login:
            client.set_user(server.login.username)
            client.set_password(self._password)
        if self._identity:
            await self._identity.recognise(Client(url, timeout=timeout), server.timeout)
            await self._identity.secure(client)
        try:
            await client.connect()
        except Exception as error:  # a refused handshake surfaces as almost any exception
            raise LinkError(_explain(error)) from None
        protocol = client.uaclient.protocol
        self._peer = peer(protocol.transport if protocol else None)
        for batches, node in ((self._reads, _MOST_READ), (self._writes, _MOST_WRITTEN)):
            (limit,) = map(_content, await self._read([node]))
            if isinstance(limit, int) and limit > 0:
                batches.size = min(batches.size, limit)
        (namespaces,) = map(_content, await self._read([_NAMESPACES]))
        known = namespaces if isinstance(namespaces, list) else []
        self._nodes = {
            name: node_id(str(tag.node), known) for name, tag in self._tag_map.tags.items()
        }
        await self._learn_tags()

    async def read(self) -> dict[str, Reading]:
        # First, so that the values are as fresh as can be when a write follows.
        nodes = [self._nodes[name] for name in self._yielding]
        levels = await self._read(nodes, AttributeIds.UserAccessLevel)
        *values, clock = await self._read([*self._nodes.values(), _SERVER_CLOCK])
        now = _content(clock)
        found = {name: _reading(each, now) for name, each in zip(self._nodes, values, strict=True)}
        for name, level in zip(self._yielding, levels, strict=True):
            found[name] = replace(found[name], is_locked=_allows_writing(level) is False)
        return found

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        # A bare value of the node's own type: PLCs refuse a timestamp, a status and a Double.
        items = [
            (self._nodes[name], ua.DataValue(variant(value, self.info[name].type), StatusCode=None))
            for name, value in values.items()
        ]
        results = await self._writes.send(self._write, items)
        return {name: result for name, result in zip(values, results, strict=True) if result}

    async def close(self) -> None:
        if self._client:
            await self._client.disconnect()

    async def abort(self) -> None:
        client, self._client = self._client, None
        if client:
            if protocol := client.uaclient.protocol:
                discard_unsent(protocol.transport)
            client.disconnect_socket()
            with suppress(LinkError):
                await within(1, client.disconnect())  # ends the client's background tasks

    async def _write(self, items: list[tuple[ua.NodeId, ua.DataValue]]) -> list[str]:
        """Return each refusal. One value must not take the others with it."""
        assert self._client
        nodes, data = [node for node, _ in items], [value for _, value in items]
        try:
            results = await self._client.uaclient.write_attributes(nodes, data)
        except UaStatusCodeError as error:
            status = _status_name(error)
            if status.startswith(_LOST_SESSION):
                raise ServiceError(str(error)) from None
            if len(items) == 1:
                return [status]
            if status in _TOO_LARGE:
                raise
            return [(await self._write([item]))[0] for item in items]
        return ["" if result.is_good() else result.name for result in results]

    async def _read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def service(items: list[ua.ReadValueId]) -> list[ua.DataValue]:
            assert self._client
            stamps = ua.TimestampsToReturn.Source
            return await self._client.uaclient.read(
                ua.ReadParameters(TimestampsToReturn=stamps, NodesToRead=items)
            )

        try:
            items = [ua.ReadValueId(node, ua.UInt32(attribute)) for node in nodes]
            return await self._reads.send(service, items)
        except UaStatusCodeError as error:
            raise ServiceError(str(error)) from None

    async def _learn_tags(self) -> None:
        nodes = list(self._nodes.values())
        values = await self._read(nodes)
        data_types = await self._read(nodes, AttributeIds.DataType)
        access_levels = await self._read(nodes, AttributeIds.UserAccessLevel)
        for name, value, data_type, access in zip(
            self._nodes, values, data_types, access_levels, strict=True
        ):
            if raw_type := _raw_type(value, _content(data_type)):
                self.info[name] = TagInfo(raw_type, bool(_allows_writing(access)))


class _Batches:
    """Splits a request to the server's limit. Not every server states it, so it is also found."""

    def __init__(self) -> None:
        self.size = 2**31

    async def send(
        self, service: Callable[[list[_Item]], Awaitable[list[_Result]]], items: Sequence[_Item]
    ) -> list[_Result]:
        results: list[_Result] = []
        while batch := list(items[len(results) : len(results) + self.size]):
            try:
                answers = await service(batch)
            except UaStatusCodeError as error:
                if len(batch) == 1 or _status_name(error) not in _TOO_LARGE:
                    raise
                self.size = (len(batch) + 1) // 2
                continue
            if len(answers) != len(batch):
                raise ServiceError(f"the server answered {len(answers)} of {len(batch)} items")
            results += answers
        return results


def _status_name(error: UaStatusCodeError) -> str:
    return str(ua.StatusCode(error.code).name)


def _allows_writing(access: ua.DataValue) -> bool | None:
    level = _content(access)
    return bool(level >> ua.AccessLevel.CurrentWrite & 1) if isinstance(level, int) else None


def node_id(text: str, namespaces: list[str]) -> ua.NodeId:
    """Parse a node id. An unknown namespace URI gives the null id, which reads as bad."""
    if text.startswith("nsu="):
        uri, identifier = text.removeprefix("nsu=").split(";", 1)
        if uri not in namespaces:
            return ua.NodeId()
        text = f"ns={namespaces.index(uri)};{identifier}"
    return ua.NodeId.from_string(text)


def variant(raw: float, raw_type: RawType) -> ua.Variant:
    value = bool(raw) if raw_type == "bool" else raw if "float" in raw_type else int(raw)
    return ua.Variant(value, VARIANT_TYPES[raw_type])


def _content(data: ua.DataValue) -> object:
    return data.Value.Value if data.Value else None


def _raw_type(value: ua.DataValue, data_type: object) -> RawType | None:
    """The value tells the type even of a subtype; a bad value is null, and leaves the attribute."""
    if value.Value and value.Value.Value is not None:
        return None if value.Value.is_array else _RAW_TYPES.get(value.Value.VariantType.value)
    if isinstance(data_type, ua.NodeId) and data_type.NamespaceIndex == 0:
        return (
            _RAW_TYPES.get(data_type.Identifier) if isinstance(data_type.Identifier, int) else None
        )
    return None


def _reading(data: ua.DataValue, server_time: object) -> Reading:
    status, number, stamp = data.StatusCode or ua.StatusCode(), _content(data), data.SourceTimestamp
    if status.is_bad():
        return Reading(math.nan, "bad", status.name)
    if not isinstance(number, int | float):
        return Reading(math.nan, "bad", "not a single number")
    if not status.is_good():
        return Reading(float(number), "uncertain", status.name)
    is_dated = stamp is not None and stamp.year > 1601  # OPC UA's null time
    if stamp and is_dated and isinstance(server_time, datetime):
        return Reading(float(number), stamp=stamp, age=(server_time - stamp).total_seconds())
    return Reading(float(number), stamp=stamp)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and not isinstance(error, ConnectionResetError):
        return UNREACHABLE
    reason = f" ({error})" if str(error) else ""
    if "BadTooManySessions" in reason:
        return f"the server has no session free{reason}. Close another client, or wait a minute"
    if any(refusal in reason for refusal in _LOGIN_REFUSALS):
        return f"the server refused the login{reason}. Check [server.login] and the password"
    return (
        f"the server refused the session{reason}. Check that [server.security] matches the "
        "server, and that it trusts our certificate"
    )


@dataclass(frozen=True, repr=False)
class _Identity:
    """Certificates and key as DER, read once so that reconnecting needs no file."""

    settings: Security
    certificate: x509.Certificate
    private_key: bytes
    server_certificate: x509.Certificate

    @classmethod
    def load(cls, settings: Security) -> "_Identity":
        return cls(
            settings,
            _load_certificate(Path(settings.certificate)),
            _load_private_key(Path(settings.private_key), settings.private_key_password_env),
            _load_certificate(Path(settings.server_certificate)),
        )

    async def recognise(self, client: Client, seconds: float) -> None:
        """Refuse a server with another certificate, which would only ignore our handshake."""
        try:
            endpoints = await within(seconds, client.connect_and_get_server_endpoints())
        except LinkError:
            client.disconnect_socket()
            return  # the handshake itself will tell
        expected = self.server_certificate.public_bytes(serialization.Encoding.DER)
        shown = [each.ServerCertificate for each in endpoints if each.ServerCertificate]
        if shown and not any(chain.startswith(expected) for chain in shown):
            raise LinkError(
                "the server's certificate is not the one in server.security.server_certificate. "
                "If it has been renewed, export it from the PLC again"
            )

    async def secure(self, client: Client) -> None:
        # A server refuses a client whose URI is not the one in its certificate.
        with suppress(x509.ExtensionNotFound, IndexError):
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            client.application_uri = names.value.get_values_for_type(
                x509.UniformResourceIdentifier
            )[0]
        der = serialization.Encoding.DER
        await client.set_security(
            getattr(security_policies, f"SecurityPolicy{self.settings.policy}"),
            CertProperties(self.certificate.public_bytes(der), "der"),
            CertProperties(self.private_key, "der"),
            server_certificate=CertProperties(self.server_certificate.public_bytes(der), "der"),
            mode=ua.MessageSecurityMode[self.settings.mode],
        )


def _load_certificate(path: Path) -> x509.Certificate:
    data = read_bytes(path)
    load = x509.load_pem_x509_certificate if b"-----" in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError:
        raise InputError(f"{path} is not a certificate. Export it as PEM or DER.") from None


def _load_private_key(path: Path, password_variable: str | None) -> bytes:
    data = read_bytes(path)
    password = read_secret(password_variable).encode() if password_variable else None
    is_pem = b"-----" in data
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(data, password)
    except (ValueError, TypeError):
        raise InputError(
            f"Cannot open the private key {path}. It must be PEM or DER, and "
            "`private_key_password_env` must be given if, and only if, it is encrypted."
        ) from None
    return key.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
