"""Fitting a study's component to its logs, and writing the result folder."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from controllers import SolverError
from controllers._internal import Array
from cosim._fit.estimation import Estimation, Solution
from cosim._fit.page import write_curves, write_page
from cosim._fit.result import FitResult, FittedParameter, OutputError, write_fit
from cosim._fit.task import Task, read_task
from cosim._fit.uncertainty import half_widths, inseparable
from cosim._results.folder import claim_folder, refuse_occupied
from cosim._study import load_study
from cosim._study.loading import blame
from fmus._common.errors import RunError
from fmus._equations import Variable

_POOR_VALIDATION = 2  # times the error on the fitted part


def fit(
    study: str | Path,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> FitResult:
    """Estimate the parameters that a study's `[fit]` names, from its logs.

    Parameters
    ----------
    study
        A study file, a result folder, or the name of a bundled study.
    set
        Values by dotted key, such as `{"duration": "2 h"}`, in place of the study's.
    out
        The result folder. Default: a new one under `results/`.
    overwrite
        Replace the results that `out` holds.

    Raises
    ------
    InputError
        If the study or a log is at fault.
    RunError
        If the model cannot be simulated over a log.
    """
    loaded = load_study(study, set)
    if out is not None:
        refuse_occupied(Path(out), overwrite=overwrite)
    with blame(str(loaded.path)):
        task = read_task(loaded)
    estimation = Estimation(task)
    try:
        solution = estimation.solve()
        before, after = map(estimation.predictions, (estimation.start, solution.values))
    except SolverError as error:
        raise RunError(
            f"The model cannot be simulated over the log: {error}. Check its start values and "
            "parameters, or narrow the bounds in [fit]."
        ) from None

    parameters = {
        item.name: _estimate(item, value, width)
        for item, value, width in zip(
            task.unknowns, solution.values.tolist(), half_widths(solution).tolist(), strict=False
        )
    }
    errors = _errors(task, before, after)
    warnings = [
        *task.warnings,
        *inseparable(solution, list(parameters)),
        *_doubts(task, solution, errors),
        *(
            f"The fitted model fails an assert: {m}"
            for m in estimation.failed_assertions(solution.values)
        ),
    ]
    folder = claim_folder(out, f"{loaded.name}-fit", overwrite=overwrite).absolute()
    result = FitResult(task.component, parameters, errors, warnings, folder)

    values = task.section.parameters | {name: item.value for name, item in parameters.items()}
    text = tomli_w.dumps({"format": 1, "parameters": values})
    (folder / "parameters.toml").write_text(text, encoding="utf-8")
    write_curves(loaded.name, task, folder, before, after)
    write_fit(result)
    write_page(folder)
    return result


def _estimate(unknown: Variable, value: float, width: float) -> FittedParameter:
    low, high = value - width, value + width
    if math.isfinite(width):
        low, high = max(low, unknown.minimum), min(high, unknown.maximum)
    return FittedParameter(value, low, high, unknown.start, unknown.unit)


def _errors(task: Task, before: list[Array], after: list[Array]) -> dict[str, OutputError]:
    measured = np.vstack([log.measured for log in task.experiments])
    fitted = np.concatenate([np.arange(len(e.times)) < e.fitted_rows for e in task.experiments])
    first, last = np.vstack(before) - measured, np.vstack(after) - measured
    return {
        output.name: OutputError(
            before=_rms(first[:, column]),
            fitted=_rms(last[fitted, column]),
            validation=_rms(last[~fitted, column]),
            whole=_rms(last[:, column]),
            unit=output.unit,
        )
        for column, output in enumerate(task.outputs)
    }


def _rms(errors: Array) -> float:
    present = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(present**2))) if len(present) else math.nan


def _doubts(task: Task, solution: Solution, errors: Mapping[str, OutputError]) -> list[str]:
    doubts = [] if solution.converged else ["The fit has not converged. Start nearer, or fit less."]
    for item, value, scale in zip(task.unknowns, solution.values, solution.scale, strict=False):
        if min(value - item.minimum, item.maximum - value) < 1e-4 * scale:
            doubts.append(f"{item.name} ends on a bound, where its interval does not hold.")
    doubts += [
        f"{name} is matched {error.validation / error.fitted:.1f} times worse where held out. "
        "The model may lack an effect."
        for name, error in errors.items()
        if error.validation > _POOR_VALIDATION * error.fitted > 0.01 * error.before
    ]
    return doubts
