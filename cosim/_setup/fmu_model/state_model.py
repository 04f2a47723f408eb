"""The model of an FMU whose states can be set: dx/dt and the results, straight from the FMU.

That holds only if they are a function of the states and the inputs. So the FMU is first simulated,
and must give the same values when it is set to each point of that path, in another order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._internal import Array
from cosim._master import VariableInfo
from cosim._master.importers.pointwise import PointwiseExchange
from cosim._setup.fmu_model.access import Access, UnfitError
from cosim._setup.fmu_model.evaluation import Evaluator, FmuFunction, Jacobian
from cosim._setup.fmu_model.model import FmuModel
from cosim._setup.fmu_model.subject import Subject
from cosim._setup.plain_equations import plain_equations
from fmus._common.errors import RunError

_MOVES, _HOLD = 6, 4  # of the trial, and the samples of each
_AGREES = 1e-4  # of a value's size
_ROUNDING = 1e-14
_SLOPES_AGREE = 0.01
_LATER = (30, 10**3, 10**5)  # samples
_PROBES = 4  # points at which the dependencies are looked for
_MOST_PARAMETERS = 200  # beyond this, only those that the study names can be scheduled


class _Trial(NamedTuple):
    """Rows of the FMU's own simulation."""

    points: Array
    values: Array
    results: Array  # at the points themselves, where `values` are a short step later
    constants: list[float]


def evaluate_states(subject: Subject, access: Access) -> FmuModel:
    """Raise `UnfitError` if the FMU cannot be evaluated so."""
    info, states = subject.info, access.states
    results = [each for each in subject.results if each not in states]
    symbols = _parameters(subject)
    constants = [each for each in subject.constants if each not in symbols]
    parameters = np.array([subject.variable(each).start for each in symbols])
    unknowns = [*(f"der({each.name})" for each in states), *(each.name for each in results)]

    trial = _simulate(subject, access, results, constants)
    evaluator = Evaluator(access, subject.varied, symbols, results, trial.points)
    changes = _changes(evaluator, parameters, access, trial)
    _check_agreement(subject, evaluator, parameters, trial, unknowns, changes)

    pattern = _pattern(subject, access, evaluator.knowns, results, changes)
    is_exact = _has_exact_slopes(subject, evaluator, parameters, trial.points[-1], results)
    copies, kept = _copies(trial, pattern, access), _needed(subject, pattern, states)
    pattern[:, [index for index in range(len(states)) if index not in kept]] = False
    callback = FmuFunction(evaluator, Jacobian(evaluator, pattern, is_exact), len(symbols))
    first = trial.points[0, : len(states)].tolist()

    def evaluate(x: ca.SX, u: ca.SX, p: ca.SX) -> ca.SX:
        given = dict(zip(kept, x.elements(), strict=True))
        whole = (given.get(index, value) for index, value in enumerate(first))
        point = ca.vertcat(*whole, u[[subject.inputs.index(each) for each in subject.varied]])
        values = ca.vertsplit(callback(point, p)) if unknowns else []
        values = [point[copies[row]] if row in copies else v for row, v in enumerate(values)]
        return ca.vertcat(*(values[row] for row in kept), *values[len(states) :], *trial.constants)

    equations = plain_equations(
        subject.title,
        info.digest,
        [subject.variable(states[index], first[index]) for index in kept],
        [subject.variable(each) for each in subject.inputs],
        [subject.variable(each) for each in symbols],
        [subject.variable(each) for each in (*results, *constants)],
        evaluate,
    )
    return FmuModel(equations, callback)


def _changes(evaluator: Evaluator, parameters: Array, access: Access, trial: _Trial) -> Array:
    """Return what a step in each known does at a few points: (points, knowns, unknowns)."""
    probes = trial.points[:: -(-len(trial.points) // _PROBES)]
    each_alone = np.eye(len(evaluator.knowns)) * [v.type == "real" for v in evaluator.knowns]
    found = [evaluator.differences(point, parameters, each_alone)[0] for point in probes]
    changes: Array = np.nan_to_num(found, posinf=0, neginf=0)
    if access.is_stepped:  # rounding would make a running total seem to depend on itself
        rates = changes[..., : len(access.states)]
        sizes = np.abs(trial.points[:, : len(access.states)]).max(axis=0)
        rates[np.abs(rates) < _ROUNDING * sizes / access.member.step] = 0
    return changes


def _parameters(subject: Subject) -> list[VariableInfo]:
    """Return the parameters that stay symbols, and so can be scheduled."""
    if any(each.causality == "calculatedParameter" for each in subject.constants):
        return []  # a formula would go on using what was calculated from their first values
    found = [
        each
        for each in subject.info.variables.values()
        if each.causality == "parameter" and each.type == "real" and each.start is not None
    ]
    named = {*subject.member.parameters, *subject.constants}
    found = [each for each in found if len(found) <= _MOST_PARAMETERS or each in named]
    return [each for each in found if each not in subject.results]


def _simulate(
    subject: Subject,
    access: Access,
    results: Sequence[VariableInfo],
    constants: Sequence[VariableInfo],
) -> _Trial:
    """Run the FMU through a few moves, or until it fails, and note each sample."""
    count, short = len(access.states), access.member.step
    rates = [subject.info.variables[rate.derivative] for rate in subject.info.rates]
    knowns = [*access.states, *subject.varied]
    watched = [*knowns, *(access.states if access.is_stepped else rates), *results]
    rows: list[list[Array]] = []
    with subject.simulation([*watched, *constants]) as run:
        fixed = run.read()[len(watched) :]
        try:
            for move in [subject.start, *subject.moves(_MOVES).repeat(_HOLD, axis=0)]:
                if rows:
                    run.write(move.tolist())
                    run.advance()
                before = after = np.array(run.read()[: len(watched)], float)
                if access.is_stepped:
                    run.step(short)
                    after = np.array(run.read()[: len(watched)], float)
                    after[len(knowns) :][:count] = (after - before)[:count] / short
                rows.append([before, after])
        except RunError:
            if len(rows) < 2:
                raise
    kept = np.isfinite(rows).all(axis=(1, 2))
    if not kept.any():
        name = watched[int(np.isfinite(rows[0]).all(axis=0).argmin())].name
        raise RunError(f"In {subject.title}, '{name}' is not finite.")
    before, after = np.array(rows)[kept].swapaxes(0, 1)
    size = len(knowns)
    return _Trial(before[:, :size], after[:, size:], before[:, size + count :], fixed)


def _check_agreement(
    subject: Subject,
    evaluator: Evaluator,
    parameters: Array,
    trial: _Trial,
    unknowns: Sequence[str],
    changes: Array,
) -> None:
    # A rate near 0 is a difference of large terms, whose size shows in its slopes.
    tolerance = _AGREES * np.abs(trial.values).max(axis=0)
    tolerance += _SLOPES_AGREE * np.abs(changes).sum(axis=1).max(axis=0)

    def differing(row: int) -> str | None:
        values = evaluator.values(trial.points[row], parameters)
        agrees = np.abs(values - trial.values[row]) <= tolerance
        return None if agrees.all() else unknowns[int(agrees.argmin())]

    evaluator.renew()
    if name := differing(0):
        said = f" ({evaluator.failure})" if evaluator.failure else ""
        raise UnfitError(
            f"it cannot be set to a state and asked for '{name}'{said}", "Export it again."
        )
    if isinstance(instance := evaluator.instance(parameters), PointwiseExchange):
        for samples in _LATER:
            instance.jump_to(subject.info.start_time + samples * subject.section.sample_time)
            if name := differing(0):
                raise UnfitError(
                    f"'{name}' changes with time, so there is no steady state to optimise",
                    "Make what changes an input, and list it under `disturbances`.",
                )
        evaluator.renew()
    for row in np.random.default_rng(0).permutation(len(trial.points)).tolist():
        if name := differing(row):
            raise UnfitError(
                f"'{name}' does not follow from its states and inputs alone",
                "Export it without delays, sampling, hysteresis or signals of time.",
            )


def _pattern(
    subject: Subject,
    access: Access,
    knowns: Sequence[VariableInfo],
    results: Sequence[VariableInfo],
    changes: Array,
) -> NDArray[np.bool_]:
    """Return what each unknown depends on: what the FMU declares, and what it has shown.

    One that declares nothing may depend on every known that has shown any effect.
    """
    info = subject.info
    pattern: NDArray[np.bool_] = (changes != 0).any(axis=0).T
    acts = pattern.any(axis=0) | (np.arange(len(knowns)) >= len(access.states))
    declared = [*(rate.depends_on for rate in info.rates), *(each.depends_on for each in results)]
    if access.is_stepped:
        declared = [None] * len(pattern)
    columns = {each.address: column for column, each in enumerate(knowns)}
    for row, names in zip(pattern, declared, strict=True):
        if names is None:
            row |= acts
        addresses = (info.variables[name].address for name in names or () if name in info.variables)
        row[[columns[address] for address in addresses if address in columns]] = True
    pattern[:, [each.type != "real" for each in knowns]] = False
    return pattern


def _needed(
    subject: Subject, pattern: NDArray[np.bool_], states: Sequence[VariableInfo]
) -> list[int]:
    """Return the states that the study names, or that act on its results. The rest stand still."""
    count = len(states)
    named = [each in subject.results or each.name in subject.section.start for each in states]
    needed = np.array(named, bool) | pattern[count:, :count].any(axis=0)
    while (more := pattern[:count, :count][needed].any(axis=0) & ~needed).any():
        needed |= more
    return list(np.flatnonzero(needed).tolist())


def _has_exact_slopes(
    subject: Subject,
    evaluator: Evaluator,
    parameters: Array,
    point: Array,
    results: Sequence[VariableInfo],
) -> bool:
    """Whether the FMU gives directional derivatives of all that is needed, and they are right."""
    types = {each.address.fmi_type for each in (*evaluator.knowns, *results)}
    if not (
        subject.member.capabilities.gives_derivatives
        and subject.member.interface == "model-exchange"
        and types <= {"Real", "Float64"}
        and all(each.causality == "output" or each.is_state for each in results)
        and all(each.variability == "continuous" for each in (*evaluator.knowns, *results))
    ):
        return False
    each_alone = np.eye(len(point))
    changes, steps = evaluator.differences(point, parameters, each_alone)
    expected = changes * (evaluator.steps / steps)[:, None]
    error = np.abs(evaluator.slopes(point, parameters, each_alone) - expected)
    return bool((error <= _SLOPES_AGREE * np.abs(expected).max(axis=0)).all())


def _copies(trial: _Trial, pattern: NDArray[np.bool_], access: Access) -> dict[int, int]:
    """Find the rows of the results that only repeat a state, as most outputs do, and that state."""
    count, found = len(access.states), {}
    states = trial.points[1:, :count]
    for row, values in enumerate(trial.results[1:].T, start=count):
        same = np.flatnonzero((values == states.T).all(axis=1) & pattern[row, :count])
        if len(same) == 1 and (access.is_stepped or pattern[row].sum() == 1):
            found[row] = int(same[0])
    return found
