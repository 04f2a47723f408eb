"""What a study's `[fit]` asks for, with every name resolved and the logs read."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllers._internal import Array
from cosim._master import conversion
from cosim._modelica import translate_model
from cosim._study import Study
from cosim._study.data_sections import FitSection
from cosim._study.loading import blame
from cosim._study.schema import ComponentSection
from cosim._tables import Log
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
    results = (*equations.states, *equations.algebraics, *equations.computed)
    outputs = [_find(f"fit.outputs.{key}", key, results) for key in fit.outputs]
    unknowns = [_unknown(key, fit, section, equations) for key in fit.parameters]
    task = Task(name, section, equations, unknowns, outputs, [])
    table = _only_table(study, fit, name, equations)
    with blame(f"tables.{table}"):
        experiments = [
            _experiment(study, fit, task, file)
            for file in (study.tables[table].file, *fit.more_logs)
        ]
    return dataclasses.replace(task, experiments=experiments)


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


def _only_table(study: Study, fit: FitSection, component: str, equations: Equations) -> str:
    """Return the table that feeds the component and holds its measurements."""
    sources = {f"fit.outputs.{name}": source for name, source in fit.outputs.items()}
    for destination, source in study.connections.items():
        owner, _, name = destination.partition(".")
        if owner not in study.components:
            raise InputError(f"connections.{destination}: {suggest(owner, study.components)}")
        if owner == component:
            _find(f"connections.{destination}", name, equations.inputs)
            sources[f"connections.{destination}"] = source
    table = next(iter(sources.values())).partition(".")[0]
    for key, source in sources.items():
        if source.partition(".")[0] != table or table not in study.tables:
            raise InputError(
                f"{key}: '{source}' will not do. A fit takes every input and output from one "
                f"table, as `table.column`. Tables: {', '.join(study.tables) or 'none'}."
            )
    for item in equations.inputs:
        given = f"{component}.{item.name}" in study.connections
        if not given and item.name not in study.components[component].start:
            raise InputError(
                f"connections: nothing sets '{component}.{item.name}'. Connect it to a column, or "
                "give it a constant value under `start`."
            )
    return table


def _experiment(study: Study, fit: FitSection, task: Task, file: str) -> Experiment:
    table = next(iter(fit.outputs.values())).partition(".")[0]
    log = Log(
        study.tables[table].model_copy(update={"file": file}), study.first_time, study.start_date
    )
    # Of rows with the same time, the last counts.
    rows = (
        (log.times >= study.first_time)
        & (log.times <= study.last_time)
        & (np.diff(log.times, append=np.inf) > 0)
    )
    times = log.times[rows]
    fitted_rows = round(len(times) * (1 - fit.validation))
    if fitted_rows < _FEWEST_ROWS:
        raise InputError(f"{file} has only {fitted_rows} rows to fit. Add rows.")

    def converted(source: str, variable: Variable, values: Array) -> Array:
        with blame(source):
            factor, offset = conversion(
                log.units[source.partition(".")[2]], variable.unit, is_logged=True
            )
        return factor * values + offset

    inputs = np.empty((len(times), len(task.equations.inputs)))
    for index, item in enumerate(task.equations.inputs):
        if source := study.connections.get(f"{task.component}.{item.name}"):
            values = np.array([log.value(source.partition(".")[2], time) for time in times])
            inputs[:, index] = converted(source, item, values)
        else:
            inputs[:, index] = task.section.start[item.name]
    measured = np.column_stack(
        [
            converted(source, item, log.column(source.partition(".")[2])[rows])
            for item, source in zip(task.outputs, fit.outputs.values(), strict=True)
        ]
    )
    for item in np.array(task.outputs)[np.isnan(measured[:fitted_rows]).all(axis=0)]:
        raise InputError(f"{file} has no value of '{item.name}' in the part to fit. Leave it out.")
    slopes = np.diff(inputs, axis=0) / np.diff(times)[:, None] * log.is_interpolated
    return Experiment(Path(file).name, times, inputs, slopes, measured, fitted_rows)
