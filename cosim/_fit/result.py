"""What `fit` returns."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class FittedParameter:
    """An estimate with its 95 % confidence interval, from `low` to `high`."""

    value: float
    low: float
    high: float
    start: float
    unit: str


@dataclass(frozen=True)
class OutputError:
    """Root-mean-square errors of one output. `validation` is NaN where nothing was held out."""

    before: float
    fitted: float
    validation: float
    whole: float
    unit: str


@dataclass(frozen=True)
class FitResult:
    """A calibration. `folder` holds parameters.toml, fit.json and report.html."""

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
