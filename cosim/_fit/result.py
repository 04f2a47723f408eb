"""What `fit` returns, and fit.json, which holds it."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from cosim._results.summary import FORMAT, read_json, write_json


@dataclass(frozen=True)
class FittedParameter:
    """One parameter's estimate. Values are in its `unit`.

    Attributes
    ----------
    value
        The estimate.
    low, high
        The ends of its 95 % confidence interval; ±inf if the data do not determine it.
    start
        Its value before the fit.
    unit
        Empty if none is stated.
    """

    value: float
    low: float
    high: float
    start: float
    unit: str


@dataclass(frozen=True)
class OutputError:
    """Root-mean-square errors of one output, in its `unit`.

    Attributes
    ----------
    before
        Over all rows, with the start values.
    fitted
        Over the rows that were fitted.
    validation
        Over the rows that were held out; NaN if none were.
    whole
        Over all rows.
    unit
        Empty if none is stated.
    """

    before: float
    fitted: float
    validation: float
    whole: float
    unit: str


@dataclass(frozen=True)
class FitResult:
    """A calibration.

    Attributes
    ----------
    component
        The study's component that was fitted.
    parameters
        The estimates, by name.
    errors
        By the name of the output.
    warnings
        Reasons to doubt the fit, as sentences.
    folder
        Holds parameters.toml, fit.json, curves.json and report.html.
    """

    component: str
    parameters: dict[str, FittedParameter]
    errors: dict[str, OutputError]
    warnings: list[str]
    folder: Path

    @property
    def overrides(self) -> dict[str, float]:
        """The estimates as `set` of `run` takes them."""
        prefix = f"components.{self.component}.parameters"
        return {f"{prefix}.{name}": item.value for name, item in self.parameters.items()}

    @property
    def report(self) -> Path:
        """The path of report.html."""
        return self.folder / "report.html"


def write_fit(result: FitResult) -> None:
    record = {key: value for key, value in asdict(result).items() if key != "folder"}
    write_json(result.folder / "fit.json", {"format": FORMAT, **record})


def read_fit(folder: Path) -> FitResult:
    """A number that was not finite comes back as NaN."""
    record = read_json(folder / "fit.json")

    def fields(entry: dict[str, Any]) -> dict[str, Any]:
        return {key: math.nan if value is None else value for key, value in entry.items()}

    return FitResult(
        record["component"],
        {name: FittedParameter(**fields(entry)) for name, entry in record["parameters"].items()},
        {name: OutputError(**fields(entry)) for name, entry in record["errors"].items()},
        record["warnings"],
        folder,
    )
