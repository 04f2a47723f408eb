"""What a live run learns from before its first sample: another run, or a historian's log."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from controllers import Problem, Sample
from controllers._internal import Array
from cosim._loop.resume import recorded_samples
from cosim._master import VariableInfo
from cosim._master.links import Port, port_conversion
from cosim._results.checkpoint import (
    Checkpoint,
    read_arrays,
    read_checkpoint,
    write_arrays,
    write_checkpoint,
)
from cosim._results.summary import Summary, read_summary
from cosim._setup import Control, Setup
from cosim._study.data_sections import TableSection
from cosim._tables import Log
from fmus._common.errors import InputError
from fmus._common.text import read_toml

FILE = "lesson.npz"
_MOST_SAMPLES = 20_000  # the latest
_GAP = 10  # time constants between its last sample and the run's first: the plant has moved on
_FIELDS = ("time", "outputs", "inputs", "disturbances")


class Lesson:
    """Read and checked before anything is written. `nodes` are the tags' names, by signal."""

    def __init__(
        self, source: str | Path, setup: Setup, nodes: Mapping[str, str], summary: Summary
    ) -> None:
        if setup.control is None:
            raise InputError("the study has no [controller] that could learn. Leave it out.")
        self.source = str(source)
        self._setup, self._control = setup, setup.control
        self._checkpoint: Checkpoint | None = None
        if self.source in setup.plant.logs:
            samples = _logged_samples(setup.plant.logs[self.source], setup, setup.control, nodes)
        elif Path(source).is_dir():
            samples = self._from_run(Path(source), summary)
        else:
            samples = _logged_samples(
                Log(TableSection(file=self.source)), setup, setup.control, nodes
            )
        self._samples = deque(samples, maxlen=_MOST_SAMPLES)
        if not self._samples:
            raise InputError(f"{source} holds no sample to learn from. Name a longer one.")

    def __len__(self) -> int:
        return len(self._samples)

    def keep_in(self, folder: Path, problem: Problem) -> None:
        """Leave it where the run's controller finds it, also after a restart."""
        arrays = {key: np.array([getattr(s, key) for s in self._samples]) for key in _FIELDS}
        gap = math.ceil(_GAP * problem.time_constant / problem.sample_time) * problem.sample_time
        arrays["time"] += self._setup.study.first_time - gap - arrays["time"][-1]
        if self._samples[0].readback is not None:
            arrays["readback"] = np.array([sample.readback for sample in self._samples])
        write_arrays(folder / FILE, arrays)
        if self._checkpoint:
            write_checkpoint(folder, self._checkpoint._replace(time=-math.inf))

    def _from_run(self, folder: Path, ours: Summary) -> Iterator[Sample]:
        theirs = read_summary(folder)
        for role in ("inputs", "measurements", "disturbances"):
            found, needed = (
                list((each.get("loop") or {}).get(role, {})) for each in (theirs, ours)
            )
            if sorted(found) != sorted(needed):
                raise InputError(
                    f"the {role} of the run in {folder} are {', '.join(found) or 'none'}, and this "
                    f"study's are {', '.join(needed) or 'none'}. Name a run of the same loop."
                )
        section = self._control.design.section
        controller = read_toml(folder / "study.toml").get("controller", {})
        if controller.get("sample_time") != section.sample_time:
            raise InputError(
                f"the run in {folder} has another `sample_time` than {section.sample_time:g} s. "
                "Give both the same."
            )
        is_same_model = theirs["models"].get("controller") == ours["models"]["controller"]
        if is_same_model and str(theirs["loop"]) == str(ours["loop"]):
            self._checkpoint = read_checkpoint(folder)
        phases = [dataclasses.replace(self._setup.phases[0], start=-math.inf)]
        first_time = theirs.get("start_time", 0.0)
        return recorded_samples(folder, self._control, phases, first_time, latest=_MOST_SAMPLES)


def kept_samples(folder: Path, setup: Setup) -> Iterator[Sample]:
    """Yield the lesson that a run was started with, if any."""
    arrays, phase = read_arrays(folder / FILE), setup.phases[0]
    for row in range(len(arrays.get("time", ()))):
        time, outputs, inputs, disturbances = (arrays[key][row] for key in _FIELDS)
        readback = arrays["readback"][row] if "readback" in arrays else None
        conditions = (inputs, disturbances, phase.parameters)
        yield Sample(float(time), outputs, *conditions, phase.limits, readback)


def _logged_samples(
    log: Log, setup: Setup, control: Control, nodes: Mapping[str, str]
) -> Iterator[Sample]:
    """Sample a log. A reading counts for one sample; inputs and disturbances hold."""
    design, ports, phase = control.design, control.ports, setup.phases[0]
    period = design.section.sample_time
    count = math.floor((log.span[1] - log.span[0]) / period + 1e-9)
    times = log.span[0] - log.zero + period * np.arange(max(count - _MOST_SAMPLES, 0), count + 1)

    def sampled(name: str, signal: str, at: Array, lasts: float = math.inf) -> Array:
        spellings = (name, signal, signal.partition(".")[2], nodes.get(signal, ""))
        column = next((each for each in spellings if each and each in log.units), None)
        if column is None:
            listed = " or ".join(f"'{each}'" for each in dict.fromkeys(spellings) if each)
            raise InputError(f"the log has no column {listed}. Give one of its columns that name.")
        wiring = setup.plant.wiring
        logged = VariableInfo(
            column, "output", unit=log.units[column] or wiring.variables[signal].unit
        )
        ends = Port("", logged), Port("", VariableInfo(name, "input", unit=ports.units[name]))
        factor, offset = port_conversion(*ends, wiring.members)
        known_at, values = log.series(column)
        row = np.maximum(np.searchsorted(known_at, at + 1e-6) - 1, 0)
        return np.where(np.abs(at - known_at[row]) < lasts, factor * values[row] + offset, np.nan)

    def group(signals: Mapping[str, str], at: Array) -> Array:
        return np.array([sampled(*each, at) for each in signals.items()]).reshape(-1, len(at)).T

    outputs = np.full((len(times), len(design.outputs)), np.nan)
    for row, output in enumerate(design.outputs):
        if entry := design.section.measurements.get(output.name):
            outputs[:, row] = sampled(output.name, entry.source, times, period - 1e-6)
    inputs = group(ports.inputs.signals, times - period / 2)  # over the interval that has ended
    disturbances = group(ports.disturbances.signals, times)
    unmeasured = [not output.measured for output in design.outputs]
    for time, y, u, d in zip(times.tolist(), outputs, inputs, disturbances, strict=True):
        if not np.isnan(y).all():
            y = design.formulas.complete(y, u, d, phase.parameters)
            y[unmeasured] = np.nan
            yield Sample(time, y, u, d, phase.parameters, phase.limits)
