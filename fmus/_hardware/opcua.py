"""The OPC UA driver."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from fmus._common.errors import InputError
from fmus._common.text import read_bytes
from fmus._hardware.driver import (
    CONNECT_TIMEOUTS,
    UNREACHABLE,
    LinkError,
    Reading,
    TagInfo,
    discard_unsent,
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
_SESSION_MILLISECONDS = 30_000  # a PLC has few sessions, so an abandoned one must expire soon
_NEVER = 1e9
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


class OpcUaDriver:
    """Reads and writes all tags in one request each, with a fresh client for each connection."""

    def __init__(self, tag_map: TagMap) -> None:
        self.info: dict[str, TagInfo] = {}
        self._tag_map = tag_map
        server = tag_map.server
        self._password = read_secret(server.login.password_env) if server.login else ""
        self._identity = _Identity.load(server.security) if server.security else None
        self._client: Client | None = None
        self._nodes: dict[str, ua.NodeId] = {}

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
            await self._identity.secure(client)
        try:
            await client.connect()
        except Exception as error:  # a refused handshake surfaces as almost any exception
            raise LinkError(_explain(error)) from None
        namespaces = await client.get_namespace_array()
        self._nodes = {
            name: node_id(str(tag.node), namespaces) for name, tag in self._tag_map.tags.items()
        }
        await self._learn_tags()

    async def read(self) -> dict[str, Reading]:
        *values, clock = await self._read(AttributeIds.Value, _SERVER_CLOCK)
        now = _content(clock)
        return {name: _reading(value, now) for name, value in zip(self._nodes, values, strict=True)}

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        assert self._client
        # A bare value of the node's own type: PLCs refuse a timestamp, a status and a Double.
        data = [
            ua.DataValue(variant(value, self.info[name].type), StatusCode=None)
            for name, value in values.items()
        ]
        nodes = [self._nodes[name] for name in values]
        results = await self._client.uaclient.write_attributes(nodes, data)
        return {
            name: result.name
            for name, result in zip(values, results, strict=True)
            if not result.is_good()
        }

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

    async def _read(self, attribute: AttributeIds, *more: ua.NodeId) -> list[ua.DataValue]:
        assert self._client
        request = ua.ReadParameters(
            TimestampsToReturn=ua.TimestampsToReturn.Source,
            NodesToRead=[
                ua.ReadValueId(node, ua.UInt32(attribute))
                for node in (*self._nodes.values(), *more)
            ],
        )
        return await self._client.uaclient.read(request)

    async def _learn_tags(self) -> None:
        values = await self._read(AttributeIds.Value)
        data_types = await self._read(AttributeIds.DataType)
        access_levels = await self._read(AttributeIds.UserAccessLevel)
        for name, value, data_type, access in zip(
            self._nodes, values, data_types, access_levels, strict=True
        ):
            if raw_type := _raw_type(value, _content(data_type)):
                level = _content(access)
                is_writable = isinstance(level, int) and level >> ua.AccessLevel.CurrentWrite & 1
                self.info[name] = TagInfo(raw_type, bool(is_writable))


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
