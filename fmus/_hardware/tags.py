"""One variable on the rig: where it lives, how it is scaled, and the limits that guard it."""

import math
import re
import struct
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from fmus._common.schema import Number, PositiveSeconds, SecondsOrNever, Table

RawType = Literal[
    "bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64",
    "float32", "float64",
]  # fmt: skip
ModbusTable = Literal["holding", "input", "coil", "discrete"]
Limit = Annotated[float, Field(strict=True, ge=-math.inf)]  # may be infinite, but not NaN

STRUCT_CODES: dict[RawType, str] = {
    "bool": "?", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i",
    "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
BIT_TABLES = ("coil", "discrete")
_NODE_ID = re.compile(r"(ns=\d+;|nsu=[^;]+;)?(i=\d+|s=.+|g=[-0-9A-Fa-f]{36}|b=.+)")


def quantise(raw: float, raw_type: RawType) -> float:
    """Return the nearest number that `raw_type` holds; raise OverflowError if none is near."""
    number = raw if raw_type.startswith("float") else round(raw)
    code = ">" + STRUCT_CODES[raw_type]
    try:
        (held,) = struct.unpack(code, struct.pack(code, number))
    except struct.error:
        raise OverflowError from None
    if raw_type == "bool" and held != number:
        raise OverflowError
    return held  # type: ignore[no-any-return]


class Tag(Table):
    """An address on the server. The engineering value is `raw * scale + offset`."""

    node: str | None = None
    address: Annotated[int, Field(strict=True, ge=0, le=65535)] | None = None
    table: ModbusTable = "holding"
    type: RawType | None = None
    scale: Number = 1.0
    offset: Number = 0.0

    def to_value(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def to_raw(self, value: float) -> float:
        return (value - self.offset) / self.scale

    @property
    def modbus_type(self) -> RawType:
        return self.type or "bool"

    @property
    def modbus_span(self) -> range:
        """The addresses of the registers, or of the bit, that hold the value."""
        assert self.address is not None
        size = struct.calcsize(">" + STRUCT_CODES[self.modbus_type])
        return range(self.address, self.address + max(size // 2, 1))

    @field_validator("node")
    @classmethod
    def _check_node(cls, node: str | None) -> str | None:
        if node is not None and not _NODE_ID.fullmatch(node):
            raise ValueError(
                f"'{node}' is not a node id. Write it as \"ns=2;s=Tank.Level\", "
                '"ns=2;i=1001" or "nsu=urn:plc;s=Tank.Level".'
            )
        return node

    @model_validator(mode="after")
    def _check_encoding(self) -> Self:
        if self.scale == 0:
            raise ValueError("`scale` must not be 0.")
        if self.address is None:
            return self
        if self.table in BIT_TABLES:
            if self.modbus_type != "bool":
                raise ValueError(f"the table '{self.table}' holds bits. Remove `type`.")
        elif self.type in (None, "bool", "int8", "uint8"):
            raise ValueError('a register needs a `type` of 16 bits or more, such as "float32".')
        if self.modbus_span[-1] > 65535:
            raise ValueError("the value reaches past address 65535. Lower `address`.")
        return self


class SensorTag(Tag):
    """A value that is only read."""

    min: Limit = -math.inf
    max: Limit = math.inf
    trip_below: Limit = -math.inf
    trip_above: Limit = math.inf
    stale_after: SecondsOrNever | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min >= self.max:
            raise ValueError("`min` must be below `max`.")
        if self.trip_below >= self.trip_above:
            raise ValueError("`trip_below` must be below `trip_above`.")
        return self


class SetpointTag(Tag):
    """A value that an armed run writes. No limit has a default: each is the engineer's decision."""

    min: Limit
    max: Limit
    max_rate: Annotated[float, Field(strict=True, gt=0)]
    safe: Number

    def check_fits(self, raw_type: RawType) -> None:
        """Raise ValueError unless the server's type holds every value that may be written."""
        for key, value in (("min", self.min), ("max", self.max), ("safe", self.safe)):
            try:
                quantise(self.to_raw(value), raw_type)
            except OverflowError:
                raise ValueError(
                    f"`{key}` is {self.to_raw(value):g} after scaling, which does not fit "
                    f"{raw_type}. Mend `{key}`, `scale` or `offset`."
                ) from None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min >= self.max:
            raise ValueError("`min` must be below `max`.")
        if self.address is not None:
            self.check_fits(self.modbus_type)
        return self


class HeartbeatTag(Tag):
    """A counter, or a bit, that changes for as long as an armed run is in control."""

    period: PositiveSeconds = 1.0
