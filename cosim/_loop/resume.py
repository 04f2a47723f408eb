"""What --resume reads from the folder of an interrupted run.

Nothing but the result files is kept. A controller's state follows from the samples that it has
seen, so replaying them restores it, a user's own classes included.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controllers import Sample
from cosim._master import describe
from cosim._results.signals import SignalReader
from cosim._results.summary import read_summary
from cosim._setup import Control, Setup
from cosim._setup.schedule import phase_at
from cosim._study import Study, load_study
from fmus._common.errors import InputError


class Past:
    """The rows that an interrupted run has recorded."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = read_summary(folder)
        if self.summary["status"] == "completed":
            raise InputError(f"{folder} holds a completed run, so there is nothing to resume.")
        self.last_row: dict[str, float] = {}
        reader = SignalReader(folder)
        for block in reader.blocks():
            self.last_row = dict(zip(reader.columns, block[-1].tolist(), strict=True))

    def study(self, given: Study) -> Study:
        """Return the folder's study, after checking that `given` does not contradict it."""
        stored = load_study(self.folder / "study.toml")
        if key := _first_difference(given.as_table(), stored.as_table(), ""):
            raise InputError(
                f"{key} differs from the run in {self.folder}. Resume with "
                f"`plantloop run {self.folder} --resume`, or start a new run."
            )
        # The run has settled whether to follow its FMUs' own start time.
        return stored.model_copy(update={"start_time": stored.start_time or 0.0})

    def require_models(self, models: Mapping[str, str]) -> None:
        for name, digest in models.items():
            if self.summary["models"].get(name) != digest:
                raise InputError(
                    f"The model of '{name}' has changed since the run in {self.folder}. "
                    "Restore it, or start a new run."
                )

    def samples(self, setup: Setup, control: Control) -> Iterator[Sample]:
        """Yield the samples that the controller saw before the last row."""
        design, study = control.design, setup.study
        stride = round(design.section.sample_time / study.step)
        reader = SignalReader(self.folder)
        for block in reader.blocks():
            is_sample = np.round((block[:, 0] - study.first_time) / study.step) % stride == 0
            for values in block[is_sample & (block[:, 0] < self.last_row["time"])]:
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
                time = study.time_at(study.step_at(row["time"]))
                phase = phase_at(setup.phases, time)
                told = readback if control.ports.readbacks.signals else None
                yield Sample(
                    time, outputs, inputs, disturbances, phase.parameters, phase.limits, told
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
                if (variable.is_state or is_free) and signal in self.last_row:
                    starts[name][key] = self.last_row[signal]
        return starts


def _first_difference(given: Any, stored: Any, key: str) -> str | None:
    """The stored study has its defaults filled in, so it may hold more."""
    if not (isinstance(given, dict) and isinstance(stored, dict)):
        return None if given == stored else key.lstrip(".")
    found = (_first_difference(v, stored.get(k), f"{key}.{k}") for k, v in given.items())
    return next(filter(None, found), None)
