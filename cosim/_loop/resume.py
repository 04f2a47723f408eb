"""What --resume reads from the folder of an interrupted run, and a run's recorded samples."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controllers import Sample
from cosim._master import describe
from cosim._results.columns import fed_column
from cosim._results.signals import UNIX_TIME, SignalReader, last_row
from cosim._results.summary import read_summary
from cosim._setup import Control, Setup
from cosim._setup.plant import hardware_names
from cosim._setup.schedule import Phase, phase_at
from cosim._study import Study, load_study
from cosim._study.released import LATER_TUNINGS
from fmus._common.errors import InputError


class Past:
    """The rows that an interrupted run has recorded."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = read_summary(folder)
        if self.summary["status"] == "completed":
            raise InputError(f"{folder} holds a completed run, so there is nothing to resume.")
        self.last_row = last_row(folder)
        self.unix_time = self.last_row.get(UNIX_TIME, math.nan)
        """Of the last row. Where the rows have no time of day, the file's own tells it."""
        if self.last_row and math.isnan(self.unix_time):
            self.unix_time = (folder / "signals.csv").stat().st_mtime

    def study(self, source: str | Path, overrides: Mapping[str, Any] | None) -> Study:
        """Return the folder's study, after checking that the given one does not contradict it."""
        stored = load_study(self.folder / "study.toml")

        def difference(*, as_released: bool) -> str | None:
            given = load_study(source, overrides, as_released=as_released)
            return _first_difference(given.as_table(), stored.as_table(), "")

        if (key := difference(as_released=False)) and (older := difference(as_released=True)):
            if key.removeprefix("controller.") in LATER_TUNINGS.values():
                key = older  # the table may be none of the user's doing
            raise InputError(
                f"{key} differs from the run in {self.folder}. Resume with "
                f"`plantloop run {self.folder} --resume`, or start a new run."
            )
        # The run has settled whether to follow its FMUs' own start time.
        return stored.model_copy(update={"start_time": stored.start_time or 0.0})

    def require_models(self, setup: Setup) -> None:
        """A hardware FMU is no model, and may have been built again from a mended tag map."""
        rigs = hardware_names(setup.plant.components)
        for name, digest in setup.digests.items():
            if name not in rigs and self.summary["models"].get(name) != digest:
                raise InputError(
                    f"The model of '{name}' has changed since the run in {self.folder}. "
                    "Restore it, or start a new run."
                )

    def start_values(self, setup: Setup) -> dict[str, dict[str, float]]:
        """Return the last states and free inputs of each simulated component of a live run."""
        starts: dict[str, dict[str, float]] = {}
        for name, component in setup.plant.components.items():
            info = describe(component.fmu)
            if info.is_hardware or not self.last_row:
                continue
            starts[name] = {}
            for key, variable in info.variables.items():
                signal, is_input = f"{name}.{key}", variable.causality == "input"
                if info.is_foreign or (variable.variability == "discrete" and not is_input):
                    raise InputError(
                        f"components.{name}: a live run cannot be resumed with a component that "
                        "has discrete variables or comes from another tool. Start a new run."
                    )
                is_free = is_input and signal not in setup.study.connections
                if (variable.is_state or is_free) and math.isfinite(
                    self.last_row.get(signal, math.nan)
                ):
                    starts[name][key] = self.last_row[signal]
        return starts


def recorded_samples(
    folder: Path,
    control: Control,
    phases: list[Phase],
    first_time: float,
    after: float = -math.inf,
    latest: int | None = None,
) -> Iterator[Sample]:
    """Yield the samples that a run's controller was given after a time; at most the `latest`.

    Its state follows from them, so replaying them restores it, a user's own classes included.
    """
    design, period = control.design, control.design.section.sample_time
    if latest and (last := last_row(folder)):
        after = max(after, last["time"] - latest * period)
    reader = SignalReader(folder, after)
    for block in reader.blocks():
        counts = (block[:, 0] - first_time) / period
        is_sample = np.abs(counts - np.round(counts)) < 1e-4
        for values in block[is_sample & (block[:, 0] > after + 1e-4 * period)]:
            row = dict(zip(reader.columns, values.tolist(), strict=True))
            outputs, inputs, disturbances, readback = (
                np.array([row.get(f"controller.{kind}.{item.name}", np.nan) for item in group])
                for kind, group in (
                    ("measured", design.outputs),
                    ("applied", design.inputs),
                    ("measured", design.disturbances),
                    ("readback", design.inputs),
                )
            )
            if np.isnan(inputs).any():  # the run was behind the clock, and took no sample
                continue
            phase = phase_at(phases, row["time"] + 1e-4 * period)
            told = readback if control.ports.readbacks.signals else None
            columns = (f"controller.{fed_column(design.section, n)}" for n in design.feeds.names)
            fed = np.array([row.get(column, np.nan) for column in columns])
            parameters, limits = design.feeds.applied(fed, phase.parameters, phase.limits)
            yield Sample(row["time"], outputs, inputs, disturbances, parameters, limits, told)


def _first_difference(given: Any, stored: Any, key: str) -> str | None:
    """The stored study has its defaults filled in, so it may hold more."""
    if not (isinstance(given, dict) and isinstance(stored, dict)):
        return None if given == stored else key.lstrip(".")
    found = (_first_difference(v, stored.get(k), f"{key}.{k}") for k, v in given.items())
    return next(filter(None, found), None)
