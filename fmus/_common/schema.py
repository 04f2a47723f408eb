"""What the TOML files that users write have in common: strict tables, times, and error wording."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from fmus._common.errors import InputError, suggest
from fmus._common.units import SECONDS_PER_UNIT

_TIME = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z]*)\s*")


def parse_seconds(value: object) -> object:
    """Turn a text such as "2 min" into seconds; leave any other value as it is."""
    if not isinstance(value, str):
        return value
    match = _TIME.fullmatch(value)
    if not match:
        raise ValueError(f"'{value}' is not a time. Write seconds, or a text such as \"2 min\".")
    number, unit = match[1], match[2] or "s"
    if unit not in SECONDS_PER_UNIT:
        raise ValueError(f"'{unit}' is not a unit of time. Use {', '.join(SECONDS_PER_UNIT)}.")
    return float(number) * SECONDS_PER_UNIT[unit]


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_AS_TIME = (BeforeValidator(parse_seconds), WithJsonSchema({"type": ["number", "string"]}))
Seconds = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0), *_AS_TIME]
PositiveSeconds = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0), *_AS_TIME]
SecondsOrNever = Annotated[float, Field(strict=True, gt=0), *_AS_TIME]  # TOML's inf means never


class Table(BaseModel):
    """A TOML table that refuses an unknown key, and offers the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        if isinstance(data, Mapping) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), known)}")
        return data


_TableT = TypeVar("_TableT", bound=BaseModel)


def validate(table: type[_TableT], data: Mapping[str, Any], source: object) -> _TableT:
    """Check `data`. The error names `source` and the key, and never repeats a refused value."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        if first["type"] == "missing":
            problem = "this key is required. Add it."
        elif first["type"] in ("model_type", "dict_type"):
            problem = "must be a table of keys and values."
        elif first["type"] == "value_error":
            problem = first["msg"].removeprefix("Value error, ")
        else:
            problem = first["msg"].replace("Input should", "must") + "."
        raise InputError(": ".join(filter(None, (str(source), key, problem)))) from None
