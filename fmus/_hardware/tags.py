"""One variable on the rig: where it lives, how it is scaled, and the limits that guard it."""

import math
import re
import struct
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from fmus._common.schema import Number, PositiveSeconds, Seconds, SecondsOrNever, Table

RawType = Literal[
    "bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64",
    "float32", "float64",
]  # fmt: skip
ModbusTable = Literal["holding", "input", "coil", "discrete"]
Order = Literal["big", "little"]
UnitId = Annotated[int, Field(strict=True, ge=0, le=255)]
Limit = Annotated[float, Field(strict=True, ge=-math.inf)]  # may be infinite, but not NaN

STRUCT_CODES: dict[RawType, str] = {
    "bool": "?", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i",
    "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
_ROUNDING_SHARE = 0.01  # of its range, by which a PLC may round a setpoint and still have taken it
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
    unit: UnitId | None = None
    word_order: Order | None = None
    byte_order: Order | None = None
    bit: Annotated[int, Field(strict=True, ge=0, le=15)] | None = None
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

    @field_validator("unit", mode="before")
    @classmethod
    def _refuse_physical_unit(cls, unit: object) -> object:
        if isinstance(unit, str):
            raise ValueError("this is a Modbus unit id. To convert a value, use `scale`.")
        return unit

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
            if self.modbus_type != "bool" or self.bit is not None:
                raise ValueError(f"the table '{self.table}' holds bits. Remove `type` and `bit`.")
        elif self.bit is not None:
            if self.modbus_type != "bool":
                raise ValueError("`bit` picks one bit of a register. Remove `type`.")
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
    trip_delay: Seconds = 0.0
    stale_after: SecondsOrNever | None = None
    safe_after: SecondsOrNever | None = None
    may_stand_still: Annotated[bool, Field(strict=True)] = False

    @property
    def has_trip_limit(self) -> bool:
        return math.isfinite(self.trip_below) or math.isfinite(self.trip_above)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min >= self.max:
            raise ValueError("`min` must be below `max`.")
        if self.trip_below >= self.trip_above:
            raise ValueError("`trip_below` must be below `trip_above`.")
        return self


class RemoteTag(Tag):
    """A permissive: its setpoint is written only while it `equals` this."""

    equals: Number | Annotated[bool, Field(strict=True)] = 1


class SetpointTag(Tag):
    """A value that an armed run writes. No limit has a default: each is the engineer's decision."""

    min: Limit
    max: Limit
    max_rate: Annotated[float, Field(strict=True, gt=0)]
    safe: Number
    on_override: Literal["safe", "yield"] = "safe"
    take_back_after: SecondsOrNever = math.inf
    tolerance: Annotated[Number, Field(ge=0)] | None = None
    remote: RemoteTag | None = None
    advice: Tag | None = None

    @property
    def yields(self) -> bool:
        return self.on_override == "yield"

    def is_near(self, first: float, second: float) -> bool:
        """Tell whether two values differ by no more than a PLC's rounding."""
        span = self.max - self.min
        size = span if math.isfinite(span) else abs(second)
        tolerance = _ROUNDING_SHARE * size if self.tolerance is None else self.tolerance
        return math.isclose(first, second, rel_tol=1e-6, abs_tol=tolerance)

    def admits(self, value: float) -> bool:
        """Tell whether a ramp may start here: inside the range, or at the safe value."""
        inside = min(max(value, self.min), self.max)
        return math.isclose(value, inside, rel_tol=1e-6) or self.is_near(value, self.safe)

    def encode(self, value: float, raw_type: RawType) -> float:
        """Return the raw value nearest to `value`, which rounding must not carry over a limit."""
        value = min(max(value, min(self.min, self.safe)), max(self.max, self.safe))
        raw = self.to_raw(value)
        if not raw_type.startswith("float") and self.min <= value <= self.max:
            low, high = sorted(round(self.to_raw(end), 6) for end in (self.min, self.max))
            raw = min(max(raw, math.ceil(low)), math.floor(high))
        return quantise(raw, raw_type)

    def for_advice(self) -> "SetpointTag":
        """Return the tag `advice`, with this one's limits."""
        assert self.advice
        return self.model_copy(update=dict(self.advice) | {"advice": None})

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
        if "take_back_after" in self.model_fields_set and not self.yields:
            raise ValueError('`take_back_after` needs `on_override = "yield"`. Add that.')
        return self


class HeartbeatTag(Tag):
    """A counter, or a bit, that changes for as long as an armed run is in control."""

    period: PositiveSeconds = 1.0
