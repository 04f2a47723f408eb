"""What went wrong or changed during a run: all of it in events.jsonl, and some in the summary."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from cosim._results.summary import Event, read_summary

FILE = "events.jsonl"
MOST_IN_SUMMARY = 1000
_FIRST = 100  # of those; the others are the latest


def time_of_day(unix_time: float) -> str:
    """Return ISO 8601 in this machine's time zone, with its offset from UTC."""
    return datetime.fromtimestamp(unix_time).astimezone().isoformat(timespec="milliseconds")


def read_events(folder: Path) -> list[Event]:
    """Return every event of a run. A line that a kill has torn is left out."""
    if not (folder / FILE).is_file():
        return read_summary(folder).get("events") or []
    events = []
    with (folder / FILE).open("rb") as file:
        for line in file:
            with suppress(ValueError):
                events.append(json.loads(line))
    return events


class EventLog:
    """Keeps the first and the latest events in `entries`, in bounded memory.

    A live run dates each event and files it at once. A simulation has a file only if it needs one.
    """

    def __init__(self, entries: list[Event], *, is_live: bool = False) -> None:
        self.entries = entries
        self.count = 0  # of those added here
        self.listener: Callable[[Event], None] | None = None
        self._is_live = is_live
        self._path: Path | None = None
        self._unfiled = list(entries)
        self._is_overflowing = False

    def file_into(self, folder: Path) -> None:
        self._path = path = folder / FILE
        if not self._is_live:  # a simulation that is resumed starts again
            path.unlink(missing_ok=True)
        elif path.is_file():
            self._unfiled.clear()

    def add(self, time_of_run: float, message: str, *, kind: str = "") -> None:
        event: Event = {"time": time_of_run, "message": message}
        if self._is_live:
            event["time_of_day"] = time_of_day(time.time())
        if kind:
            event["kind"] = kind
        self.count += 1
        self.entries.append(event)
        self._unfiled.append(event)
        if len(self.entries) > MOST_IN_SUMMARY:
            del self.entries[_FIRST]
            self._is_overflowing = True
        if self._is_live or self._is_overflowing:
            self.flush()
        if self.listener:
            self.listener(event)

    def flush(self) -> None:
        """File what is waiting. What cannot be written now is tried again with the next."""
        if self._path is None or not self._unfiled or not (self._is_live or self._is_overflowing):
            return
        lines = "".join(f"{json.dumps(event, ensure_ascii=False)}\n" for event in self._unfiled)
        with suppress(OSError):
            with self._path.open("a+b") as file:
                if size := file.tell():
                    file.seek(size - 1)
                    lines = lines if file.read(1) == b"\n" else f"\n{lines}"
                file.write(lines.encode(errors="replace"))
            self._unfiled.clear()
