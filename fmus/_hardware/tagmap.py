"""The tag map: the file that says which server is the rig, and which tag is which variable."""

import itertools
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

import tomli_w
from pydantic import Field, field_validator, model_validator

from fmus._common.errors import InputError
from fmus._common.schema import Number, PositiveSeconds, SecondsOrNever, Table, validate
from fmus._common.text import read_toml
from fmus._hardware.tags import HeartbeatTag, Order, SensorTag, SetpointTag, Tag, UnitId

FORMAT = 1
HEARTBEAT = "(heartbeat)"  # the heartbeat's name among the tags; no variable is called so
LOOPBACK = "127.0.0.1"

Protocol = Literal["opcua", "modbus"]
SCHEMES: dict[Protocol, str] = {"opcua": "opc.tcp", "modbus": "modbus"}
DEFAULT_PORTS: dict[Protocol, int] = {"opcua": 4840, "modbus": 502}
_VariableName = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]


def remote_of(name: str) -> str:
    """Return the name, among the tags, of an input's permissive."""
    return f"{name} (remote)"


def advice_of(name: str) -> str:
    """Return the name, among the tags, of where an input's moves are proposed."""
    return f"{name} (advice)"


class Login(Table):
    """An OPC UA user. The password stays in the environment."""

    username: str
    password_env: _VariableName

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, data: object) -> object:
        if isinstance(data, dict) and "password" in data:
            raise ValueError(
                "a password must not stand in a file. Put it in an environment variable, and "
                "give that variable's name as `password_env`."
            )
        return data


class Security(Table):
    """Signing and encryption for OPC UA. The files stay outside the FMU."""

    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    mode: Literal["Sign", "SignAndEncrypt"] = "SignAndEncrypt"
    certificate: str
    private_key: str
    private_key_password_env: _VariableName | None = None
    server_certificate: str


class Server(Table):
    """The PLC or gateway."""

    url: str
    timeout: Annotated[PositiveSeconds, Field(le=30)] = 2.0
    poll: Annotated[PositiveSeconds, Field(le=10)] = 0.2
    speed: Annotated[Number, Field(gt=0)] = 1.0
    login: Login | None = None
    security: Security | None = None
    unit: UnitId = 1
    word_order: Order | None = None
    byte_order: Order = "big"
    multiple_writes: Annotated[bool, Field(strict=True)] = False

    def unit_of(self, tag: Tag) -> int:
        return self.unit if tag.unit is None else tag.unit

    @property
    def protocol(self) -> Protocol:
        return "modbus" if urlsplit(self.url).scheme == SCHEMES["modbus"] else "opcua"

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or DEFAULT_PORTS[self.protocol]

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("a URL must not hold a user or a password. Use [server.login].")
        parts = urlsplit(url)
        if parts.scheme not in SCHEMES.values() or not parts.hostname or parts.port == 0:
            raise ValueError('write it as "opc.tcp://HOST:4840" or "modbus://HOST:502".')
        return url

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self.protocol == "modbus" and (self.login or self.security):
            raise ValueError("Modbus has no login and no encryption. Remove them, or use OPC UA.")
        # Speed multiplies every rate limit, so it must never reach a real rig.
        if self.speed != 1 and self.host not in (LOOPBACK, "localhost", "::1"):
            raise ValueError("only a virtual rig on this machine has a `speed`. Remove it.")
        return self


class Safety(Table):
    """How long each kind of trouble is borne, in wall-clock seconds."""

    stale_after: SecondsOrNever = 30.0
    safe_after: PositiveSeconds = 10.0
    master_timeout: PositiveSeconds = 10.0
    reconnect_for: PositiveSeconds = 60.0
    good_share: Annotated[Number, Field(ge=0, lt=1)] = 0.5
    on_stop: Literal["safe", "hold"] = "safe"


class TagMap(Table):
    """A whole tag map. `disturbances` are inputs of the plant that the rig only measures."""

    format: int
    server: Server
    safety: Safety = Field(default_factory=Safety)
    heartbeat: HeartbeatTag | None = None
    inputs: dict[str, SetpointTag] = Field(default_factory=dict)
    disturbances: dict[str, SensorTag] = Field(default_factory=dict)
    outputs: dict[str, SensorTag] = Field(default_factory=dict)

    @property
    def sensors(self) -> dict[str, SensorTag]:
        return self.disturbances | self.outputs

    @property
    def written(self) -> dict[str, Tag]:
        """The tags that an armed run writes."""
        setpoints = dict(
            (advice_of(name), tag.for_advice()) if tag.advice else (name, tag)
            for name, tag in self.inputs.items()
        )
        return {**setpoints, **({HEARTBEAT: self.heartbeat} if self.heartbeat else {})}

    @property
    def permissives(self) -> dict[str, Tag]:
        return {remote_of(name): tag.remote for name, tag in self.inputs.items() if tag.remote}

    @property
    def tags(self) -> dict[str, Tag]:
        return {**self.inputs, **self.written, **self.permissives, **self.sensors}

    def key(self, name: str) -> str:
        """Return the dotted key of a tag's table, for messages."""
        for each in self.inputs:
            if name in (remote_of(each), advice_of(each)):
                return f"inputs.{each}.{'remote' if name == remote_of(each) else 'advice'}"
        groups = ("inputs", "disturbances", "outputs")
        return next((f"{g}.{name}" for g in groups if name in getattr(self, g)), "heartbeat")

    def places(self, tag: Tag) -> set[str]:
        """Name what a tag occupies on the server; two tags overlap if they share a place."""
        if self.server.protocol == "opcua":
            return {str(tag.node)}
        table = f"{self.server.unit_of(tag)}/{tag.table}"
        bits = range(16) if tag.bit is None else [tag.bit]
        return {f"{table}/{address}.{bit}" for address in tag.modbus_span for bit in bits}

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(exclude_unset=True, exclude_none=True))

    @model_validator(mode="after")
    def _check_tags(self) -> Self:
        for problem in itertools.chain(self._address_problems(), self._problems_between_tags()):
            raise ValueError(problem)
        return self

    def _address_problems(self) -> Iterator[str]:
        for name, tag in self.tags.items():
            if self.server.protocol == "opcua":
                if tag.node is None:
                    yield f"{self.key(name)}: an OPC UA tag needs a `node`. Add it."
            elif tag.address is None:
                yield f"{self.key(name)}: a Modbus tag needs an `address`, counted from 0. Add it."
            elif name in self.written and tag.table not in ("holding", "coil"):
                yield f"{self.key(name)}: the table '{tag.table}' is read-only. Use 'holding'."
            elif len(tag.modbus_span) > 1 and not (tag.word_order or self.server.word_order):
                yield (
                    f'server.word_order: {self.key(name)} spans several registers. Say "big" if '
                    'the first holds the high word, else "little".'
                )

    def _problems_between_tags(self) -> Iterator[str]:
        if not self.inputs and not self.sensors:
            yield "there are no tags. Add [inputs.NAME] and [outputs.NAME] tables."
        for name, count in Counter([*self.inputs, *self.disturbances, *self.outputs]).items():
            if count > 1:
                yield f"'{name}' is listed twice. Keep one of its tables."
        places = {name: self.places(tag) for name, tag in {**self.inputs, **self.written}.items()}
        for first, second in itertools.combinations(places, 2):
            if places[first] & places[second]:
                yield f"{self.key(first)} and {self.key(second)} overlap on the server. Move one."


def load_tag_map(path: Path) -> TagMap:
    """Read and check a tag map; the paths in it become absolute."""
    data = read_toml(path)
    if data.get("format") != FORMAT:
        raise InputError(
            f"{path}: format: this version reads tag maps that begin with `format = {FORMAT}`. "
            "Add that line, or upgrade plantloop if the file is newer."
        )
    tag_map = validate(TagMap, data, path)
    if (security := tag_map.server.security) is None:
        return tag_map
    for key in ("certificate", "private_key", "server_certificate"):
        if "-----BEGIN" in getattr(security, key):
            raise InputError(f"{path}: server.security.{key}: give a file's path, not its content.")
        file = path.parent / Path(getattr(security, key)).expanduser()
        data["server"]["security"][key] = str(file.absolute())
    return validate(TagMap, data, path)


def read_secret(variable: str) -> str:
    """Return the secret that an environment variable holds."""
    if not os.environ.get(variable):
        # The name is left out: a user may have typed the secret itself in its place.
        raise InputError(
            "The environment variable that the tag map names for a password is not set. "
            "Set it in the shell that starts the run."
        )
    return os.environ[variable]
