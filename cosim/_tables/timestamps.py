"""Dates and clock times as historians and spreadsheets write them.

A column has few forms, such as `11.11.1111 11:11`. Each is matched once, which shows where its
fields stand, and then the digits of all its cells are read together.
"""

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers._internal import Array
from cosim._tables.grid import Cells, Marks, distinct, in_chunks

DAY = 86_400
_MONTHS = {
    "jan": 1, "feb": 2, "mar": 3, "apr": 4, "may": 5, "jun": 6, "jul": 7, "aug": 8, "sep": 9,
    "oct": 10, "nov": 11, "dec": 12,
    "mrz": 3, "mai": 5, "okt": 10, "dez": 12, "ene": 1, "abr": 4, "ago": 8, "dic": 12,
}  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    rf"(?P<first>\d{{1,4}}|{_MONTH})[-/. ]\s*(?P<second>\d{{1,2}}|{_MONTH})[-/., ]\s*"
    r"(?P<third>\d{4}|\d{1,2})(?![\d:])[t, ]*"
)
_COMPACT_DATE = r"(?P<first>\d{4})(?P<second>\d\d)(?P<third>\d\d)[t_ ]"
_ZONE_NAME = r"z|utc|gmt|(?-i:[A-Z]{2,5})|[a-z]+(?:/[a-z_-]+)+"
_ZONE = (
    rf"(?P<label>{_ZONE_NAME})?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*"
    rf"(?:[\[(]?(?P<last_label>{_ZONE_NAME})[\])]?)?"
)
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_HALF = r"\s*(?:(?P<half>[ap])\.?\s?m(?![a-z])\.?)?\s*"
_CLOCK = rf"(?P<hour>\d{{1,9}}):(?P<minute>\d\d)(?::(?P<seconds>\d\d){_FRACTION})?"
_DOTTED_CLOCK = rf"(?P<hour>\d\d?)\.(?P<minute>\d\d)\.(?P<seconds>\d\d){_FRACTION}"
_COMPACT_CLOCK = rf"(?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<seconds>\d\d){_FRACTION})?"
_PATTERNS = (
    f"(?:{_DATE})?(?:{_CLOCK}{_HALF}{_ZONE})?",
    f"{_DATE}{_DOTTED_CLOCK}{_HALF}{_ZONE}",
    f"{_COMPACT_DATE}{_COMPACT_CLOCK}{_HALF}{_ZONE}",
)
_TO_FORM = str.maketrans("0123456789\u00a0\u202f−", "1111111111  -")
_LONGEST = 80


@dataclass(frozen=True)
class Timestamps:
    """Each array has an entry for each cell. A time is as the clock showed it, in s from 1970."""

    day_first: Array  # NaN where the cell cannot be read so
    month_first: Array
    offsets: Array  # from UTC; NaN where the cell gives none as a number
    labels: dict[str, Marks]  # the cells that name their zone instead
    has_dates: bool


def is_date(text: str) -> bool:
    """Whether `text` is a date with no clock time."""
    form = _form(text)
    return form is not None and form["hour"] is None


def is_clock(text: str) -> bool:
    """Whether `text` is a clock time with no date."""
    form = _form(text)
    return form is not None and form["first"] is None


def is_timestamp(text: str) -> bool:
    return _form(text) is not None


def parse_timestamps(cells: Cells) -> Timestamps:
    day_first, month_first, offsets = np.full((3, len(cells)), np.nan)
    labels: dict[str, Marks] = {}
    is_dated = np.zeros(len(cells), bool)
    done = 0
    for chunk in in_chunks(cells):
        width = min(max(map(len, chunk.tolist())), _LONGEST) + 1
        codes = chunk.astype(f"U{width}").view(np.uint32).reshape(-1, width)
        digits = codes - np.uint32(ord("0"))
        shapes = np.where(digits < 10, np.uint32(ord("1")), codes).view(f"U{width}").ravel()
        texts, which = distinct(shapes[:1] if (shapes == shapes[0]).all() else shapes)
        for index, form in enumerate(map(_form, texts)):
            if form is None:
                continue
            own = np.flatnonzero(np.broadcast_to(which == index, len(chunk)))
            fields, rows = _Fields(form, digits[own]), done + own
            seconds = fields.seconds()
            day_first[rows] = fields.midnight(is_day_first=True) + seconds
            month_first[rows] = fields.midnight(is_day_first=False) + seconds
            is_dated[rows] = form["first"] is not None
            if form["sign"]:
                offsets[rows] = fields.offset()
            elif label := form["label"] or form["last_label"]:
                labels.setdefault(label, np.zeros(len(cells), bool))[rows] = True
        done += len(chunk)
    if is_dated.any():  # among dates, a bare clock time could be of any day
        day_first[~is_dated] = month_first[~is_dated] = np.nan
    return Timestamps(day_first, month_first, offsets, labels, bool(is_dated.any()))


def _form(text: str) -> re.Match[str] | None:
    return _match(text.translate(_TO_FORM)) if 0 < len(text) <= _LONGEST else None


@functools.lru_cache(maxsize=1024)
def _match(form: str) -> re.Match[str] | None:
    matches = (re.fullmatch(pattern, form, re.IGNORECASE | re.ASCII) for pattern in _PATTERNS)
    return next(filter(None, matches), None)


class _Fields:
    """The fields of all the cells that have one form."""

    def __init__(self, form: re.Match[str], digits: NDArray[np.uint32]) -> None:
        self._form, self._digits = form, digits

    def seconds(self) -> Array:
        hour, minute, second = map(self._number, ("hour", "minute", "seconds"))
        if half := self._form["half"]:
            hour = hour % 12 + (12 if half.lower() == "p" else 0)
        fraction = self._number("fraction") / 10.0 ** len(self._form["fraction"] or "")
        total = 3600 * hour + 60 * minute + second + fraction
        return np.where((minute < 60) & (second < 60), total, np.nan)

    def offset(self) -> Array:
        sign = -1 if self._form["sign"] == "-" else 1
        return sign * (3600 * self._number("hours") + 60 * self._number("minutes"))

    def midnight(self, *, is_day_first: bool) -> Array | float:
        first, second = self._form["first"], self._form["second"]
        if first is None:
            return 0.0
        if first == "1111":
            order = ("first", "second", "third")
        elif first.isalpha() or not (is_day_first or second.isalpha()):
            order = ("third", "first", "second")
        else:
            order = ("third", "second", "first")
        if self._form[order[2]].isalpha():
            return np.nan
        year, month, day = map(self._number, order)
        year = year + (2000 if len(self._form[order[0]]) < 4 else 0)
        months: NDArray[Any] = (12 * (year - 1970) + month - 1).astype(np.int64).view("M8[M]")
        begins, ends = (
            (months + np.timedelta64(n, "M")).astype("M8[D]").view(np.int64) for n in (0, 1)
        )
        is_real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= ends - begins)
        return np.where(is_real, DAY * (begins + day - 1), np.nan)

    def _number(self, field: str) -> Array:
        text = self._form[field] or ""
        if text.isalpha():
            return np.full(len(self._digits), float(_MONTHS[text[:3].lower()]))
        first = max(self._form.start(field), 0)
        return self._digits[:, first : first + len(text)] @ 10.0 ** np.arange(len(text))[::-1]
