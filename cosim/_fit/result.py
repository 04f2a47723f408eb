"""What `fit` returns."""

from dataclasses import dataclass
from pathlib import Path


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
        Holds parameters.toml, fit.json and report.html.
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
