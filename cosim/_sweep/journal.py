"""A sweep's folder: the journal, and results.csv with a row for each case.

Each outcome is appended to the journal as it arrives, so a killed sweep loses none.
"""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cosim._results.folder import claim_folder, exclusive
from cosim._results.summary import VERDICTS
from cosim._sweep.outcome import MEASURES, Outcome
from cosim._sweep.plan import Plan
from fmus._common.errors import InputError

FORMAT = 1
JOURNAL, TABLE, REPORT = "cases.jsonl", "results.csv", "report.html"
_WORTH_ANOTHER_TRY = ("crashed", "timed out")  # the machine may have been at fault
_FORMULA_STARTS = ("=", "+", "-", "@")


class Journal:
    """The outcomes so far. Only their places in the file are kept in memory."""

    def __init__(self, file: BinaryIO, cases: int) -> None:
        """`file` stands at its first outcome."""
        self._file = file
        self._offsets = np.full(cases, -1)
        self._is_settled = np.zeros(cases, dtype=bool)
        offset = file.tell()
        for line in file:
            if not line.endswith(b"\n"):
                break
            self._note(_parse(line), offset)
            offset += len(line)
        if file.writable():
            file.truncate(offset)  # drops the torn last line of a killed sweep

    def remaining(self) -> Iterator[int]:
        return (case for case, is_settled in enumerate(self._is_settled) if not is_settled)

    @property
    def settled(self) -> int:
        return int(self._is_settled.sum())

    def add(self, case: int, outcome: Outcome) -> None:
        record = {"case": case, **outcome}
        offset = self._file.seek(0, 2)
        self._file.write(f"{json.dumps(record)}\n".encode())
        self._file.flush()
        self._note(record, offset)

    def __iter__(self) -> Iterator[tuple[int, Outcome]]:
        """Yield each case's latest outcome, in the order of the cases."""
        for case in np.flatnonzero(self._offsets >= 0):
            self._file.seek(self._offsets[case])
            yield int(case), json.loads(self._file.readline())

    def _note(self, record: dict[str, Any], offset: int) -> None:
        if (case := record.get("case", -1)) in range(len(self._offsets)):
            self._offsets[case] = offset
            self._is_settled[case] = record["status"] not in _WORTH_ANOTHER_TRY


def choose_folder(
    out: str | Path | None, name: str, fingerprint: str, *, resume: bool, overwrite: bool
) -> Path:
    """Return a folder for a new sweep, or the one that holds the sweep with this fingerprint."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other. Give one.")
    has_sweep = out is not None and Path(out, JOURNAL).is_file()
    if not resume:
        if has_sweep and not overwrite:
            raise InputError(
                f"{out} already holds a sweep. Add --resume to go on with it, add --overwrite, "
                "or choose another --out."
            )
        return claim_folder(out, f"{name}-sweep", overwrite=overwrite)
    if folder := find_sweep(out, fingerprint):
        return folder
    raise InputError(
        f"{out or 'results'} holds no sweep of this study, with these files and values. "
        "Undo the change, check --out, or drop --resume."
    )


def find_sweep(out: str | Path | None, fingerprint: str) -> Path | None:
    """Return `out`, or else the newest folder in results/, if its sweep has this fingerprint."""
    journals = Path("results").glob(f"*/{JOURNAL}") if out is None else Path(out).glob(JOURNAL)
    for path in sorted(journals, key=lambda path: -path.stat().st_mtime):
        with path.open("rb") as file:
            if file.readline() == _header(fingerprint):
                return path.parent
    return None


@contextmanager
def open_journal(folder: Path, fingerprint: str, cases: int, *, resume: bool) -> Iterator[Journal]:
    with exclusive(folder), (folder / JOURNAL).open("r+b" if resume else "w+b") as file:
        if not resume:
            (folder / TABLE).unlink(missing_ok=True)
        file.write(_header(fingerprint))
        file.flush()
        yield Journal(file, cases)


@contextmanager
def read_journal(folder: Path, cases: int) -> Iterator[Journal]:
    """The sweep may still be going."""
    with (folder / JOURNAL).open("rb") as file:
        file.readline()
        yield Journal(file, cases)


def _header(fingerprint: str) -> bytes:
    return f"{json.dumps({'format': FORMAT, 'fingerprint': fingerprint})}\n".encode()


def _parse(line: bytes) -> dict[str, Any]:
    """A damaged line counts as none, and its case runs again."""
    try:
        return dict(json.loads(line))
    except (ValueError, TypeError):
        return {}


def write_table(plan: Plan, journal: Journal, path: Path) -> None:
    found = dict.fromkeys(name for _, outcome in journal for name in outcome["results"])
    measures = MEASURES if found.keys() & MEASURES else ()
    names = list(dict.fromkeys([*measures, *found]))
    try:
        with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, ["case", *plan.case(0), "status", *names, "message"]))
            for case, outcome in journal:
                values: dict[str, Any] = dict(outcome["results"])
                if "verdict" in values:
                    values["verdict"] = VERDICTS[int(values["verdict"])]
                results = map(values.get, names)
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
