"""What became of one case. A Dask worker imports this, so it stays light."""

from typing import Literal, TypedDict

Status = Literal["completed", "refused", "failed", "crashed", "timed out"]

MEASURES = (
    *("final_profit", "optimum", "gap", "settling_time", "violation", "solver_failures"),
    *("loss", "loss_share", "peak_violation", "time_outside", "verdict"),
)
"""In an outcome, the verdict is its index."""
FINAL = "final."
"""Starts the name of a signal's value at the end of a run."""


class Outcome(TypedDict):
    status: Status
    message: str
    results: dict[str, float]


def failure(status: Status, message: str) -> Outcome:
    return {"status": status, "message": message, "results": {}}
