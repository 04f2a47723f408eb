"""sweep.json: what a sweep's report needs besides the outcomes."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from cosim._results.summary import read_json
from cosim._sweep.journal import FORMAT, as_text
from cosim._sweep.plan import Campaign, Distribution, Plan
from fmus._common.errors import InputError

OUTLINE = "sweep.json"


@dataclass(frozen=True)
class Outline:
    name: str
    plan: Plan
    units: Mapping[str, str]  # of swept keys and of `final.` results
    duration: float
    sense: str | None  # of the objective, if there is a controller

    @classmethod
    def of(cls, campaign: Campaign) -> Self:
        study = campaign.first
        sense = study.controller.sense if study.controller else None
        return cls(study.name, campaign.plan, campaign.units, study.duration, sense)

    @classmethod
    def read(cls, folder: Path) -> Self:
        record = read_json(folder / OUTLINE)
        sample = {key: Distribution(**entry) for key, entry in record["plan"]["sample"].items()}
        plan = Plan(**record["plan"] | {"sample": sample})
        if _first_draw(plan) != record["first_draw"]:
            raise InputError(
                f"This NumPy draws other samples than the one that ran the sweep in {folder}. "
                "Rebuild the report with that version."
            )
        return cls(record["name"], plan, record["units"], record["duration"], record["sense"])

    def write(self, folder: Path) -> None:
        record = {"format": FORMAT, **asdict(self), "first_draw": _first_draw(self.plan)}
        # Not `write_json`, which would turn a swept limit of inf into null.
        (folder / OUTLINE).write_text(json.dumps(record, default=str), encoding="utf-8")


def _first_draw(plan: Plan) -> list[str]:
    """The samples are drawn again from the seed, and NumPy does not promise the same ones."""
    values = plan.case(0)
    drawn = (values[key] for key in plan.sample)
    return [f"{value:.9g}" if isinstance(value, float) else as_text(value) for value in drawn]
