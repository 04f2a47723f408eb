"""Scoring a run whose best operation is no steady state: against the best plan with hindsight."""

from pathlib import Path

import casadi as ca
import numpy as np

from controllers._internal import Array
from cosim._results.signals import SignalReader
from cosim._results.summary import PlanSummary, Summary, Tracking
from cosim._scoring.best_plan import MAX_UNKNOWNS, BestPlan, Stretch, find_best_plan
from cosim._scoring.optimum import NoOptimumError
from cosim._scoring.plant_equations import PlantEquations
from cosim._setup import Control, Setup
from cosim._setup.control_problem import ControlDesign
from cosim._setup.schedule import phase_at

_MOST_DRAWN = 2000  # rows of the best plan that the summary keeps
# Over less than a cycle, a run that must start and end as it did has little left to do better.
_LEAST_HORIZONS, _LEAST_SAMPLES = 2, 48


def score_with_hindsight(
    summary: Summary, folder: Path, setup: Setup, control: Control, horizon: int
) -> None:
    """Enter the loss over the whole run, and the gap over its last quarter or two horizons.

    Each has its own best plan, which starts and ends as the run did.
    """
    equations, sign = PlantEquations.of(setup.plant, control), control.design.sign
    if equations is None:
        raise NoOptimumError(
            "the best plan needs the plant's equations, and a component is an FMU, is very large, "
            "or has events."
        )
    run = _read(folder, setup, control, equations)
    changes = np.flatnonzero(np.diff(run.move, prepend=-1))
    if (samples := len(changes) - 1) < 2:
        raise NoOptimumError("the run is too short for a plan.")
    length = max(round(samples / 4), _LEAST_HORIZONS * horizon, _LEAST_SAMPLES)
    first = changes[max(samples - length, 0)]
    late = Stretch._make(column[first:] for column in run)
    whole = find_best_plan(equations, run, sign)
    last = find_best_plan(equations, late, sign) if first else whole

    summary["best_plan"] = _described(run, whole, control)
    summary["optimum"] = best = float(last.objective.mean())
    summary["final_profit"] = profit = float(late.objective[:-1].mean())
    shortfall = sign * (whole.objective - run.objective[:-1])
    summary["loss"] = float(shortfall @ np.diff(run.time))
    tracking = summary["tracking"]
    for row, output in enumerate(control.design.outputs):
        if output.name in tracking:
            rows = (late.output_min == late.output_max)[:-1, row]
            misses = np.array([late.outputs[:-1], last.outputs]) - late.output_min[:-1]
            error, least = np.sqrt(np.mean(misses[:, rows, row] ** 2, axis=1)).tolist()
            tracking[output.name] = Tracking(error=error, best=least)
    if is_sum_of_squares(control.design):
        # A share of a best that is nearly 0 would say nothing.
        tracking["objective"] = Tracking(error=profit**0.5, best=max(best, 0.0) ** 0.5)
    elif best and (total := abs(whole.objective.mean())):
        summary["gap"] = sign * (best - profit) / abs(best)
        summary["loss_share"] = float(shortfall.mean() / total)


def is_sum_of_squares(design: ControlDesign) -> bool:
    """Tell whether the objective is a tracking error: squares of differences, least at 0."""
    y, u, d, p = design.objective.sx_in()
    is_fed = [item.name in design.feeds.names for item in design.parameters]
    fed = [p[row] for row in np.flatnonzero(is_fed).tolist()]
    given = [p[row] if is_fed[row] else item.start for row, item in enumerate(design.parameters)]
    free = ca.vertcat(y, u, d, *fed)
    value = design.objective(y, u, d, ca.vertcat(ca.SX(0, 1), *given))
    if design.sign > 0 or not ca.is_quadratic(value, free):
        return False
    terms = ca.Function("terms", [free], [value, *ca.hessian(value, free)])
    constant, hessian, gradient = (each.full() for each in terms(0))
    # J = ½·(v, 1)ᵀ·form·(v, 1). Squares leave it semidefinite, and at some v it is 0.
    form = np.block([[hessian, gradient], [gradient.T, 2 * constant]])
    least = 2 * constant - gradient.T @ np.linalg.pinv(hessian) @ gradient
    rounding = 1e-9 * np.abs(form).max()
    return bool(hessian.any() and np.linalg.eigvalsh(form)[0] > -rounding and least < rounding)


def _read(folder: Path, setup: Setup, control: Control, equations: PlantEquations) -> Stretch:
    study, ports, section = setup.study, control.ports, control.design.section
    reader, blocks = SignalReader(folder), []
    for block in reader.blocks():
        blocks.append(block)
        if 4 * sum(map(len, blocks)) > MAX_UNKNOWNS:
            raise NoOptimumError("the run has too many rows for a plan. Lengthen `step`.")
    columns = dict(zip(reader.columns, np.vstack(blocks).T, strict=True))
    time = columns["time"]
    steps = np.round((time - study.first_time) / study.step).astype(np.intp)
    phases = [phase_at(setup.phases, each + study.step / 2) for each in time.tolist()]
    values = np.column_stack([columns[signal] for signal in ports.signals])
    input_min, input_max, max_move, *limits = (
        np.array([getattr(phase.limits, name) for phase in phases])
        for name in vars(phases[0].limits)
    )
    scheduled = np.array([phase.parameters for phase in phases])
    parameters, *limits = control.design.feeds.arrays(ports.feeds(values), scheduled, *limits)
    conditions = np.array([equations.conditions(*each) for each in zip(phases, time, strict=True)])
    conditions[:, conditions.shape[1] - parameters.shape[1] :] = parameters

    unknowns = []
    for name, variable, is_state in zip(
        equations.names, equations.variables, equations.is_state, strict=True
    ):
        if is_state and name not in columns:
            raise NoOptimumError(f"the state {name} was not recorded. Add it to `record`.")
        unknowns.append(columns.get(name, np.full(len(time), variable.start)))
    inputs: Array = ports.split(values)[1]
    is_waiting = time < study.first_time + section.start_time - study.step / 2
    input_min[is_waiting] = input_max[is_waiting] = inputs[is_waiting]
    return Stretch(
        time,
        np.array(unknowns).reshape(-1, len(time)).T,
        inputs,
        conditions,
        ports.truth(values, parameters)[0],
        columns["controller.profit"],
        steps // round(section.sample_time / study.step),
        input_min,
        input_max,
        max_move,
        *limits,
    )


def _described(run: Stretch, plan: BestPlan, control: Control) -> PlanSummary:
    rows = slice(None, len(plan.objective), -(-len(plan.objective) // _MOST_DRAWN))
    design, outputs = control.design, plan.outputs[rows].T.tolist()
    pairs = zip(design.outputs, outputs, control.ports.is_scored, strict=True)
    return PlanSummary(
        time=run.time[rows].tolist(),
        inputs=dict(zip(design.section.inputs, plan.inputs[rows].T.tolist(), strict=True)),
        outputs={output.name: values for output, values, is_scored in pairs if is_scored},
        objective=plan.objective[rows].tolist(),
    )
