"""A point in time as a study names it: a reading of the run's clock, or a date and time."""

import datetime
import math
import re
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from fmus._common.schema import parse_seconds

_LOOKS_LIKE_A_DATE = re.compile(r"\s*\d+[-/.]\d+[-/.]\d")


def parse_moment(value: object) -> float | datetime.datetime:
    """Return seconds, or a date and time; that has a time zone only if `value` has an offset."""
    if isinstance(value, datetime.date):  # TOML's own dates, which need no quotes
        value = value.isoformat()
    if isinstance(value, str) and _LOOKS_LIKE_A_DATE.match(value):
        try:
            return datetime.datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(
                f"'{value}' is not a date and time. Write the year first, as \"2025-05-06 02:00\" "
                'or "2025-05-06 02:00+02:00".'
            ) from None
    seconds = parse_seconds(value)
    if type(seconds) is bool or not isinstance(seconds, int | float) or not math.isfinite(seconds):
        raise ValueError('write seconds, a text such as "2 h", or a date and time.')
    return float(seconds)


def _as_toml(moment: float | datetime.datetime) -> float | str:
    return moment.isoformat(" ") if isinstance(moment, datetime.datetime) else moment


Moment = Annotated[
    float | datetime.datetime,
    PlainValidator(parse_moment),
    PlainSerializer(_as_toml),
    WithJsonSchema({"type": ["number", "string"]}),
]
