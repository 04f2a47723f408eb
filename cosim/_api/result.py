"""What `run` and `compare` return."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cosim._report import measures_table, profit_figure_html
from cosim._results.events import read_events
from cosim._results.signals import SignalReader
from cosim._results.summary import Event, read_summary

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """A result folder. In a notebook it draws itself.

    Parameters
    ----------
    folder
        One that any run has written. It holds signals.csv, summary.json, study.toml and
        report.html.

    Attributes
    ----------
    summary : dict
        The content of summary.json, such as `gap`, `final_profit` and `verdict`. Shares are
        fractions, and times are seconds.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).absolute()
        self.summary = read_summary(self.folder)

    @functools.cached_property
    def signals(self) -> "pd.DataFrame":
        """All rows, those of rotated files too, with the column `time` in seconds.

        `summary["units"]` gives the unit of each other column.
        """
        import pandas as pd

        reader = SignalReader(self.folder)
        blocks = list(reader.blocks())
        return pd.DataFrame(np.vstack(blocks) if blocks else None, columns=reader.columns)

    @functools.cached_property
    def events(self) -> list[Event]:
        """Every event, as a dictionary with `time` in seconds and `message`.

        The summary holds at most 1000 of them.
        """
        return read_events(self.folder)

    @property
    def report(self) -> Path:
        """The path of report.html."""
        return self.folder / "report.html"

    def __repr__(self) -> str:
        header, rows = measures_table([self.summary])
        cells = ", ".join(f"{name}: {cell}" for name, cell in zip(header, rows[0], strict=True))
        return f"<Result {self.folder} ({cells})>"

    def _repr_html_(self) -> str:
        return profit_figure_html(self.folder)


class Comparison(Mapping[str, Result]):
    """The `Result` of one study under each of several methods, by the method's name.

    Attributes
    ----------
    folder : Path
        Holds report.html, and a result folder for each method.
    """

    def __init__(self, folder: Path, results: Mapping[str, Result]) -> None:
        self.folder = folder.absolute()
        self._results = dict(results)

    @property
    def report(self) -> Path:
        """The path of the page that overlays the methods."""
        return self.folder / "report.html"

    def __getitem__(self, method: str) -> Result:
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Comparison {self.folder} ({', '.join(self)})>"
