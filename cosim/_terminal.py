"""What commands show in the terminal. Users' text is never read as markup."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.markup import escape
from rich.table import Table
from rich.text import Text

_WIDE = 400  # a pipe or a file has no width, and a wrapped table cannot be searched


def say(text: str, *, style: str | None = None, stderr: bool = False) -> None:
    Console(stderr=stderr).print(Text(text, style=style or ""), soft_wrap=True)


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if Console().is_terminal else _WIDE).print(table)


def show_figures(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Show a table with few rows, on its side if the terminal is too narrow for it."""
    columns = list(zip(header, *rows, strict=True))
    width = sum(3 + max(map(len, column)) for column in columns)
    if Console().is_terminal and width >= Console().width:
        show_table(columns[0], columns[1:])
    else:
        show_table(header, rows)


@contextmanager
def progress_bar(label: str, *, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done."""
    console = Console(stderr=True)
    if not shown:
        yield lambda share: None
    elif console.is_terminal or console.is_jupyter:
        from rich.progress import Progress

        with Progress(console=console, transient=True) as progress:
            task = progress.add_task(escape(label), total=1)
            yield lambda share: progress.update(task, completed=share)
    else:
        yield _Lines(label).update


class _Lines:
    """Progress for a log file: a line every ten seconds."""

    _INTERVAL = 10.0

    def __init__(self, label: str) -> None:
        self._label = label
        self._due = -math.inf

    def update(self, share: float) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + self._INTERVAL
            say(f"{self._label}: {share:.0%}", stderr=True)
