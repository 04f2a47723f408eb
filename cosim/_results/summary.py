"""summary.json: what it holds, and reading and writing it."""

import functools
import importlib.metadata
import json
import math
import platform
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict, cast

import numpy as np

from fmus._common.errors import InputError
from fmus._common.text import read_text

FORMAT = 1
_PATIENCE = 5.0  # seconds for which another program may keep a file from being replaced
_PACKAGES = ("plantloop", "casadi", "fmpy", "numpy", "scipy")
VERDICTS = ("converged", "learning", "doubtful")
"""`controller.verdict` in signals.csv holds the index into these."""

Timing = Literal["total", "prepare", "loop", "controller_median", "controller_p99"]


class Event(TypedDict):
    time: float
    message: str
    time_of_day: NotRequired[str]  # of a live run, as ISO 8601
    kind: NotRequired[str]  # of what the controller has noticed, such as "sensor_frozen"


class FindingSummary(TypedDict):
    """A `controllers.Finding`, and the unit of the variable that it names."""

    kind: str
    name: str
    value: float | None
    deviation: float | None
    effect: float | None
    significant: bool
    unit: str


class LiveChange(TypedDict):
    """Prices and limits that a command has set. They are text, as JSON has no infinity."""

    at: float
    set: dict[str, str]


class LiveSummary(TypedDict):
    armed: bool
    worst_lag: NotRequired[float]  # plant seconds
    paused: NotRequired[bool]
    step: NotRequired[float]  # plant seconds
    step_seconds: NotRequired[float]  # the same on the wall clock
    clock_zero: NotRequired[float]  # the Unix time at which the run's clock showed 0
    lost_time: NotRequired[float]  # plant seconds without rows, between a stop and --resume
    trip_limits: NotRequired[dict[str, tuple[float, float]]]  # by column
    changes: NotRequired[list[LiveChange]]
    start: NotRequired[list[list[float]]]  # the inputs, disturbances, readings and feeds at first


class Course(TypedDict):
    """An optimum that moves, at the times between which it is interpolated."""

    time: list[float]
    optimum: list[float]
    inputs: dict[str, list[float]]


class PhaseSummary(TypedDict):
    """The stretch from one scheduled change to the next."""

    start: float
    optimum: float | None
    optimal_inputs: dict[str, float]
    course: Course | None  # if there is one, the two entries above are those at its start
    settling_time: float | None
    limits: dict[str, tuple[float | None, float | None]]


class Series(TypedDict):
    time: list[float]
    values: list[float]


class PlanSummary(TypedDict):
    """Inputs hold from each time on. In the controller's own plan the last time only ends it."""

    time: list[float]
    inputs: dict[str, list[float]]
    outputs: dict[str, list[float]]
    objective: NotRequired[list[float]]
    forecasts: NotRequired[dict[str, Series]]


class Tracking(TypedDict):
    """Root mean squares at the run's end: its own, and the best plan's."""

    error: float
    best: float | None


class Contours(TypedDict):
    """The steady objective over two inputs, with one row of `profit` for each `y`."""

    inputs: list[str]
    x: list[float]
    y: list[float]
    profit: list[list[float]]


class Summary(TypedDict):
    """The content of summary.json. Times are seconds, and NaN is written as null."""

    format: int
    name: str
    status: Literal["running", "completed", "interrupted", "failed"]
    message: str | None
    method: str | None
    seed: int
    start_time: NotRequired[float]  # of the first row; 0 where it is missing
    start_date: NotRequired[str | None]
    duration: float
    end_time: float | None  # of the last row
    sense: str
    final_profit: float | None
    optimum: float | None
    no_optimum: str | None  # why there is no gap
    gap: float | None
    loss: float | None  # the shortfall's integral over the whole run: the objective's unit × s
    loss_share: float | None  # of the optimum's integral
    settling_time: float | None
    violation: float | None
    violations: dict[str, float]
    peak_violation: float | None
    time_outside: float | None
    verdict: str | None  # the controller's own, at the end
    verdict_reason: str | None
    findings: list[FindingSummary]
    solver_failures: int
    missed_deadlines: int
    live: LiveSummary | None
    timings: dict[Timing, float | None]
    versions: dict[str, str]
    models: dict[str, str]  # a digest of each
    events: list[Event]
    phases: list[PhaseSummary]
    loop: dict[str, dict[str, str]] | None  # by role, the plant's signal for each variable
    units: dict[str, str]  # by column
    contours: Contours | None
    tracking: dict[str, Tracking]  # by setpoint, and "objective" for a sum of squares
    plan: PlanSummary | None  # the controller's latest
    best_plan: PlanSummary | None  # with hindsight, over the whole run


def read_summary(folder: Path) -> Summary:
    """Return the folder's summary.json."""
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(
            f"{folder} is not a result folder: it has no summary.json. "
            "Name the folder that a run wrote."
        )
    return cast(Summary, read_json(path))


def read_json(path: Path) -> dict[str, Any]:
    """Return a result file's content, refusing a format that this version does not know."""
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}:{error.lineno}: the file is damaged ({error.msg}). Run the study again."
        ) from None
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no 'format' number. Name the folder that a run wrote.")
    if version > FORMAT:
        raise InputError(
            f"{path} has result format {version}, and this plantloop reads up to format {FORMAT}. "
            "Upgrade plantloop."
        )
    return dict(content)


@contextmanager
def as_written(folder: Path) -> Iterator[None]:
    """Refuse a folder whose files turn out, inside, to lack what was written into them."""
    try:
        yield
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"A file in {folder} has been changed or damaged ({error!r}). Run the study again."
        ) from None


def write_summary(folder: Path, summary: Summary, patience: float = _PATIENCE) -> None:
    write_json(folder / "summary.json", summary, patience)


def write_json(path: Path, content: Mapping[str, Any], patience: float = _PATIENCE) -> None:
    """Replace the file in one step, so that a reader never meets half of it."""
    draft = path.with_name(f"{path.name}.partial")
    text = json.dumps(_as_json(content), indent=1, ensure_ascii=False, allow_nan=False)
    draft.write_text(text + "\n", encoding="utf-8")
    deadline = time.monotonic() + patience
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError:  # on Windows, while any program has it open
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)


@functools.cache
def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return found | {"python": platform.python_version()}


class Durations:
    """Quantiles of many durations, to 1 % and in bounded memory."""

    _BINS_PER_E = 100

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[round(self._BINS_PER_E * math.log(max(seconds, 1e-9)))] += 1

    def quantile(self, share: float) -> float | None:
        remaining = share * self._counts.total()
        for bin_, count in sorted(self._counts.items()):
            remaining -= count
            if remaining <= 0:
                return math.exp(bin_ / self._BINS_PER_E)
        return None


def _as_json(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
