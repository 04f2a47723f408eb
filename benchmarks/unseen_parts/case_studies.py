"""The studies in `cases/`: plants with one difficulty each, and optima found independently."""

import tempfile
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cosim
from cosim._results.summary import VERDICTS

from .scores import Scores, score

FOLDER = Path(__file__).with_name("cases")


@dataclass(frozen=True)
class CaseStudy:
    """An entry of `cases/expected.toml`, which explains the fields."""

    name: str
    profit: str
    optimum: float | list[float]
    starts: list[dict[str, float]]
    noise: dict[str, float]
    drifting: str | None = None
    limits: dict[str, dict[str, float]] = field(default_factory=dict)
    target: list[float] = field(default_factory=lambda: [1, 3])

    def runs(self) -> list[dict[str, Any]]:
        """The overrides of each run: every start without noise, and then with it."""
        noisy = {f"controller.measurements.{key}.noise": size for key, size in self.noise.items()}
        return [
            {f"components.plant.start.{key}": value for key, value in start.items()}
            | {"seed": seed, **noise}
            for noise in ({}, noisy)
            for seed, start in enumerate(self.starts)
        ]

    def run(self, overrides: dict[str, Any], method: str) -> tuple[Scores, pd.DataFrame]:
        """The scores, and signals.csv."""
        study, changes = FOLDER / f"{self.name}.toml", overrides | {"controller.method": method}
        with tempfile.TemporaryDirectory() as folder:
            result = cosim.run(study, set=changes, out=folder, report=False, score=False)
            return self.score(result.signals, result.summary["solver_failures"]), result.signals

    def score(self, signals: pd.DataFrame, failures: int) -> Scores:
        plant = signals.rename(columns=lambda name: name.removeprefix("plant."))
        verdicts = signals.get("controller.verdict", pd.Series()).dropna()
        return score(
            signals["time"].to_numpy(),
            plant.eval(self.profit, engine="python").to_numpy(),
            np.polyval(self.optimum, plant[self.drifting]) if self.drifting else self.optimum,
            [
                (plant[name].to_numpy() - limit) / abs(limit) * (1 if side == "max" else -1)
                for name, sides in self.limits.items()
                for side, limit in sides.items()
            ],
            VERDICTS[int(verdicts.iloc[-1])] if len(verdicts) else None,
            failures,
        )


def case_studies() -> dict[str, CaseStudy]:
    entries = tomllib.loads((FOLDER / "expected.toml").read_text(encoding="utf-8"))
    return {name: CaseStudy(name, **entry) for name, entry in entries.items()}
