"""Which readings a historian has marked as not to be trusted."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from controllers._internal import Array
from cosim._tables.grid import Marks

_GOOD = re.compile(r"good|gut\b|bueno|bon\b")
_BAD = re.compile(r"bad|uncertain|questionable|suspect|schlecht|unsicher|malo|mauvais")
# These say as much of a reading, but in a column of machine states they say nothing of it.
_ALSO_GOOD = re.compile(r"(?:ok|valid|normal|g|none|no (?:error|fault))$")
_ALSO_BAD = re.compile(
    r"[bu]$|.*(?:invalid|fail|fault|error|timeout|stale|no ?data|not |offline|out of serv)"
)
_CODE = re.compile(r"-?\d{1,10}|0x[\da-f]{1,8}")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_CLASSIC_GOOD, _CLASSIC_UNUSED = 0xC0, 0x80  # the two quality bits of OPC DA
_UA_SEVERITY = 0xC0000000  # the two bits of an OPC UA status that are 0 when it is good
_PLACEHOLDERS = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
_HUGE = 1e30  # such as the largest 32-bit float


class QualityColumn(NamedTuple):
    position: int
    is_certain: bool  # if not, its cells must show that they are qualities
    is_shared: bool = False  # by several columns of readings, none of which it names


def is_verdict(cell: str) -> bool:
    return bool(_GOOD.match(cell.lower()) or _BAD.match(cell.lower()))


def judge(
    labels: Sequence[str],
    heading: Collection[str],
    column: QualityColumn,
    good: Sequence[str | int],
) -> list[bool | None]:
    """Return whether each label of a column marks a good reading; None where that is not known."""
    labels = [label.lower().removesuffix(".0") for label in labels]
    if good:
        allowed = {"", *(str(label).lower() for label in good)}
        return [label in allowed or _code(label) in good for label in labels]
    by_code = _judge_codes({code for label in labels if (code := _code(label)) is not None})
    is_constant = len(set(labels) - {""}) == 1
    is_quality = column.is_certain or bool(by_code) or any(map(is_verdict, labels))

    def verdict(label: str) -> bool | None:
        if not label or _GOOD.match(label) or _ALSO_GOOD.match(label):
            return True
        if _BAD.match(label) or _ALSO_BAD.match(label):
            return False if is_quality else None
        if not is_quality and (column.is_shared or _code(label) is None):
            return True
        if label in _TRUTH and {"valid", "validity", "good", "questionable"} & set(heading):
            return _TRUTH[label] != ("questionable" in heading)
        return by_code.get(_code(label), True if is_constant else None)

    return list(map(verdict, labels))


def placeholders(values: Array) -> Marks:
    """Mark the numbers that loggers write for no value, where they stand far from the readings."""
    usual = np.isin(values, _PLACEHOLDERS)
    huge = np.abs(values) >= _HUGE
    readings = values[~usual & ~huge & ~np.isnan(values)]
    if not len(readings):
        return np.zeros(len(values), bool)
    is_apart = np.abs(readings).max() < _HUGE**0.5
    marked: Marks = (usual & (values < 2 * readings.min())) | (huge & is_apart)
    return marked


def _code(label: str) -> int | None:
    return int(label, 16 if "x" in label else 10) if _CODE.fullmatch(label) else None


def _judge_codes(codes: set[int]) -> dict[int | None, bool]:
    """Return nothing unless the codes show their scheme: 0 is bad in OPC DA, and good in UA."""
    if _CLASSIC_GOOD in codes and all(
        0 <= code < 256 and code & _CLASSIC_GOOD != _CLASSIC_UNUSED for code in codes
    ):
        return {code: code >= _CLASSIC_GOOD for code in codes}
    if 0 in codes and any(code & _UA_SEVERITY for code in codes):
        return {code: not code & _UA_SEVERITY for code in codes}
    return {}
