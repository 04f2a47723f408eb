"""results.csv: one row for each case, one column for each swept key and each result."""

import csv
import json
from pathlib import Path
from typing import Any

from cosim._sweep.journal import Journal
from cosim._sweep.outcome import MEASURES
from cosim._sweep.plan import Plan
from fmus._common.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_table(plan: Plan, journal: Journal, path: Path) -> None:
    found = dict.fromkeys(name for _, outcome in journal for name in outcome["results"])
    measures = MEASURES if found.keys() & MEASURES else ()
    names = list(dict.fromkeys([*measures, *found]))
    try:
        with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, ["case", *plan.case(0), "status", *names, "message"]))
            for case, outcome in journal:
                results = map(outcome["results"].get, names)
                row = [case, *plan.case(case).values(), outcome["status"], *results]
                writer.writerow(map(_cell, [*row, outcome["message"]]))
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. No result is lost: close any program that "
            "has the file open, and add --resume."
        ) from None


def as_text(value: Any) -> str:
    """Write a swept value as --set would take it."""
    return json.dumps(value) if isinstance(value, bool | list | tuple | dict) else str(value)


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from taking text for a formula."""
    if value is None or type(value) in (int, float):
        return value
    text = as_text(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
