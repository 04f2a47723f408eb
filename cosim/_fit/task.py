"""What a study's `[fit]` asks for, with every name resolved and the logs read."""

import contextlib
import dataclasses
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from controllers._internal import Array
from cosim._master import conversion
from cosim._modelica import translate_model
from cosim._study import Study
from cosim._study.data_sections import FitSection
from cosim._study.loading import blame
from cosim._study.schema import ComponentSection
from cosim._study.values import require_number
from cosim._tables import ROUNDING, Log, open_logs, table_warnings
from fmus._common.errors import InputError, suggest
from fmus._equations import Equations, Variable

_FEWEST_ROWS = 4


@dataclass(frozen=True)
class Experiment:
    """One log, in the model's units. Between two rows an input is `inputs + slopes·elapsed`."""

    name: str
    times: Array
    inputs: Array  # (rows, inputs)
    slopes: Array
    measured: Array  # (rows, outputs), NaN where missing
    fitted_rows: int  # the rest are held out


@dataclass(frozen=True)
class Task:
    component: str
    section: ComponentSection
    equations: Equations
    unknowns: list[Variable]  # with the study's start values and bounds
    outputs: list[Variable]
    experiments: list[Experiment]
    warnings: list[str]


def read_task(study: Study) -> Task:
    fit = study.fit
    if fit is None:
        raise InputError(
            "fit: the study has no [fit] section. Add one with parameters and outputs."
        )
    name = _choose_component(study, fit)
    section = study.components[name]
    if section.model is None:
        raise InputError(
            f"components.{name}: a fit needs Modelica source. Give `model`, not `fmu`."
        )
    with blame(f"components.{name}"):
        equations, _ = translate_model(
            section.source, section.model, section.parameters, study.libraries, events=False
        )
    settable = [item.name for item in (*equations.inputs, *equations.states)]
    for key in section.start.keys() - set(settable):
        raise InputError(f"components.{name}.start.{key}: unknown. {suggest(key, settable)}")
    for key, value in section.start.items():
        require_number(f"components.{name}.start.{key}", value)
    results = (*equations.states, *equations.algebraics, *equations.computed)
    outputs = [_find(f"fit.outputs.{key}", key, results) for key in fit.outputs]
    unknowns = [_unknown(key, fit, section, equations) for key in fit.parameters]
    task = Task(name, section, equations, unknowns, outputs, [], _ignored_changes(study, name))
    signals = [source.split(".", 1) for source in _sources(study, fit, name, equations)]
    tables = list(dict.fromkeys(table for table, _ in signals))
    if fit.more_logs and len(tables) > 1:
        raise InputError(
            f"fit.more_logs: each stands for one table, and the fit reads {', '.join(tables)}. "
            "Put each experiment in one file."
        )
    for index, each in enumerate([study, *(_with_log(study, tables[0], f) for f in fit.more_logs)]):
        prefix = f"fit.more_logs.{index - 1}: " if index else ""
        with blame(prefix[:-2]) if index else contextlib.nullcontext():
            logs = open_logs(each)
            task.warnings.extend(prefix + text for text in table_warnings(each, logs, signals))
            task.experiments.append(_experiment(each, fit, task, logs, signals))
    return task


def _with_log(study: Study, table: str, file: str) -> Study:
    """Another experiment is of another day, so the first one's date does not hold for it."""
    section = study.tables[table]
    start = None if isinstance(section.start, datetime) else section.start
    tables = {table: section.model_copy(update={"file": file, "start": start})}
    return study.model_copy(update={"tables": tables, "start_time": study.first_time})


def _ignored_changes(study: Study, component: str) -> list[str]:
    return [
        f"schedule.{index}: a fit does not follow the schedule. Put '{key}' in the table."
        for index, change in enumerate(study.schedule)
        for key in change.set
        if key.startswith((f"{component}.", f"components.{component}."))
    ]


def _choose_component(study: Study, fit: FitSection) -> str:
    if fit.component is None and len(study.components) == 1:
        return next(iter(study.components))
    if fit.component is None or fit.component not in study.components:
        hint = suggest(fit.component or "", study.components)
        raise InputError(f"fit.component: name the component to calibrate. {hint}")
    return fit.component


def _find(key: str, name: str, variables: tuple[Variable, ...]) -> Variable:
    by_name = {variable.name: variable for variable in variables}
    if name not in by_name:
        raise InputError(f"{key}: the model has no such variable. {suggest(name, by_name)}")
    return by_name[name]


def _unknown(
    name: str, fit: FitSection, section: ComponentSection, equations: Equations
) -> Variable:
    key, entry = f"fit.parameters.{name}", fit.parameters[name]
    variable = _find(key, name, tuple(p for p in equations.parameters if p.type == "real"))
    unknown = dataclasses.replace(
        variable,
        start=float(section.parameters.get(name, variable.start)),
        minimum=variable.minimum if entry.min is None else entry.min,
        maximum=variable.maximum if entry.max is None else entry.max,
    )
    if (
        not unknown.minimum <= unknown.start <= unknown.maximum
        or unknown.minimum == unknown.maximum
    ):
        raise InputError(
            f"{key}: it starts at {unknown.start:g}, and its bounds are {unknown.minimum:g} to "
            f"{unknown.maximum:g}. Widen them, or set its value under the component's `parameters`."
        )
    return unknown


def _sources(study: Study, fit: FitSection, component: str, equations: Equations) -> list[str]:
    """Return the `table.column` of each of the component's measurements and connected inputs."""
    sources = {f"fit.outputs.{name}": source for name, source in fit.outputs.items()}
    for destination, source in study.connections.items():
        owner, _, name = destination.partition(".")
        if owner not in study.components:
            raise InputError(f"connections.{destination}: {suggest(owner, study.components)}")
        if owner == component:
            _find(f"connections.{destination}", name, equations.inputs)
            sources[f"connections.{destination}"] = source
    for key, source in sources.items():
        if "." not in source or source.partition(".")[0] not in study.tables:
            raise InputError(
                f"{key}: '{source}' will not do. A fit takes each input and output from one table "
                f"or another, as `table.column`. Tables: {', '.join(study.tables) or 'none'}."
            )
    for item in equations.inputs:
        given = f"{component}.{item.name}" in study.connections
        if not given and item.name not in study.components[component].start:
            raise InputError(
                f"connections: nothing sets '{component}.{item.name}'. Connect it to a column, or "
                "give it a constant value under `start`."
            )
    return list(sources.values())


def _experiment(
    study: Study, fit: FitSection, task: Task, logs: dict[str, Log], signals: list[list[str]]
) -> Experiment:
    """The experiment has a row wherever one of its signals has."""
    name = ", ".join(dict.fromkeys(Path(study.tables[table].file).name for table, _ in signals))
    times = np.unique(np.concatenate([logs[table].row_times(column) for table, column in signals]))
    times = times[np.diff(times, prepend=-np.inf) > ROUNDING]
    times = times[(times >= study.first_time - ROUNDING) & (times <= study.last_time + ROUNDING)]
    fitted_rows = round(len(times) * (1 - fit.validation))
    if fitted_rows < _FEWEST_ROWS:
        raise InputError(
            f"{name} has only {fitted_rows} rows to fit from {study.first_time:.10g} s to "
            f"{study.last_time:.10g} s. Add rows, or check `duration` and the table's times."
        )

    def find(source: str, variable: Variable) -> tuple[Log, str, float, float]:
        table, column = source.split(".", 1)
        with blame(source):
            units = conversion(logs[table].units[column], variable.unit, is_logged=True)
        return logs[table], column, *units

    inputs = np.empty((len(times), len(task.equations.inputs)))
    slopes = np.zeros_like(inputs[1:])
    for index, item in enumerate(task.equations.inputs):
        if source := study.connections.get(f"{task.component}.{item.name}"):
            log, column, factor, offset = find(source, item)
            inputs[:, index] = [factor * log.value(column, t) + offset for t in times.tolist()]
            slopes[:, index] = np.diff(inputs[:, index]) / np.diff(times) * log.is_interpolated
        else:
            inputs[:, index] = task.section.start[item.name]
    measured = np.full((len(times), len(task.outputs)), np.nan)
    for index, (item, source) in enumerate(zip(task.outputs, fit.outputs.values(), strict=True)):
        log, column, factor, offset = find(source, item)
        read_at, values = log.series(column)
        last = np.searchsorted(read_at, times + ROUNDING, side="right") - 1  # of rows at one time
        is_read = (last >= 0) & (read_at[last] >= times - ROUNDING)
        measured[is_read, index] = factor * values[last[is_read]] + offset
        if not is_read[:fitted_rows].any():
            raise InputError(
                f"{name} has no value of '{item.name}' in the part to fit. Leave it out."
            )
    return Experiment(name, times, inputs, slopes, measured, fitted_rows)
