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
from cosim._setup.fmu_model.evaluation import Evaluator, FmuFunction, Jacobian
from cosim._setup.fmu_model.model import FmuModel
from cosim._setup.fmu_model.subject import Subject
from cosim._setup.plain_equations import plain_equations
from fmus._common.errors import RunError

_MOVES, _HOLD = 6, 4  # of the trial, and the samples of each
_MOVE = 0.4  # of an input's range, about its middle
_STIR = 0.03  # of a disturbance
_AGREES = 1e-4  # of a value's size
_SLOPES_AGREE = 0.01
_LATER = (30, 10**3, 10**5)  # samples
_PROBES = 4  # points at which the dependencies are looked for
_MOST_PARAMETERS = 200  # beyond this, only those that the study names can be scheduled


class UnfitError(Exception):
    """The FMU is no function of its states and inputs."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(reason)
        self.remedy = remedy


class _Trial(NamedTuple):
    points: Array
    values: Array
    constants: list[float]


def evaluate_states(subject: Subject) -> FmuModel:
    """Raise `UnfitError` if the FMU cannot be evaluated so."""
    info, member = subject.info, subject.member
    if member.interface == "co-simulation" and not info.rates:
        raise UnfitError("it lists no states")
    if len(info.rates) != info.state_count and member.interface == "model-exchange":
        raise UnfitError("it does not tell which variables its states are", "Export it again.")
    states = [info.variables[rate.state] for rate in info.rates]
    rates = [info.variables[rate.derivative] for rate in info.rates]
    results = [each for each in subject.results if each not in states]
    symbols = _parameters(subject)
    constants = [each for each in subject.constants if each not in symbols]
    parameters = np.array([subject.variable(each).start for each in symbols])

    unknowns = [*rates, *results]
    trial = _simulate(subject, [*states, *subject.varied], unknowns, constants)
    evaluator = Evaluator(member, subject.varied, symbols, results, trial.points)
    probes = trial.points[:: -(-len(trial.points) // _PROBES)]
    each_alone = np.eye(len(evaluator.knowns)) * [v.type == "real" for v in evaluator.knowns]
    differences = [evaluator.differences(point, parameters, each_alone) for point in probes]
    changes = np.nan_to_num([change for change, _ in differences], posinf=0, neginf=0)
    _check_agreement(subject, evaluator, parameters, trial, unknowns, changes)

    pattern = _pattern(subject, evaluator.knowns, unknowns, changes)
    is_exact = _has_exact_slopes(subject, evaluator, parameters, probes[-1], results, pattern)
    callback = FmuFunction(evaluator, Jacobian(evaluator, pattern, is_exact), len(symbols))
    copies = _copies(trial, pattern, len(states))

    def evaluate(x: ca.SX, u: ca.SX, p: ca.SX) -> ca.SX:
        point = ca.vertcat(x, u[[subject.inputs.index(each) for each in subject.varied]])
        values = ca.vertsplit(callback(point, p)) if unknowns else []
        values = [point[copies[row]] if row in copies else v for row, v in enumerate(values)]
        return ca.vertcat(*values, *trial.constants)

    first = trial.points[0].tolist()
    equations = plain_equations(
        subject.title,
        info.digest,
        [subject.variable(*pair) for pair in zip(states, first, strict=False)],
        [subject.variable(each) for each in subject.inputs],
        [subject.variable(each) for each in symbols],
        [subject.variable(each) for each in (*results, *constants)],
        evaluate,
    )
    return FmuModel(equations, callback)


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
    knowns: Sequence[VariableInfo],
    unknowns: Sequence[VariableInfo],
    constants: Sequence[VariableInfo],
) -> _Trial:
    """Run the FMU through a few moves, or until it fails, and note each sample."""
    moved = len(subject.section.inputs)
    shares = np.random.default_rng(0).uniform(-1, 1, (_MOVES, len(subject.varied)))
    moves = subject.start * (1 + _STIR * shares * [v.type == "real" for v in subject.varied])
    low, high = subject.lowest[:moved], subject.highest[:moved]
    moves[:, :moved] = (low + high) / 2 + _MOVE * (high - low) * shares[:, :moved]
    with subject.running() as instance:
        read = instance.reader([*knowns, *unknowns, *constants])
        write, rows = instance.writer(subject.varied), [read()]
        try:
            for move in moves.clip(subject.lowest, subject.highest).repeat(_HOLD, axis=0):
                write(move.tolist())
                instance.advance(instance.time + instance.member.step)
                rows.append(read())
        except RunError:
            if len(rows) == 1:
                raise
    points, values, fixed = np.split(
        np.array(rows, float), [len(knowns), len(knowns) + len(unknowns)], axis=1
    )
    kept = np.isfinite(points).all(axis=1) & np.isfinite(values).all(axis=1)
    if not kept.any():
        name = [*knowns, *unknowns][int(np.isfinite(rows[0]).argmin())].name
        raise RunError(f"In {subject.title}, '{name}' is not finite.")
    return _Trial(points[kept], values[kept], fixed[0].tolist())


def _check_agreement(
    subject: Subject,
    evaluator: Evaluator,
    parameters: Array,
    trial: _Trial,
    unknowns: Sequence[VariableInfo],
    changes: Array,
) -> None:
    # A rate near 0 is a difference of large terms, whose size shows in its slopes.
    tolerance = _AGREES * np.abs(trial.values).max(axis=0)
    tolerance += _SLOPES_AGREE * np.abs(changes).sum(axis=1).max(axis=0)

    def differing(row: int) -> str | None:
        agrees = np.abs(evaluator.values(trial.points[row], parameters) - trial.values[row])
        return (
            None if (agrees <= tolerance).all() else unknowns[(agrees <= tolerance).argmin()].name
        )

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
    knowns: Sequence[VariableInfo],
    unknowns: Sequence[VariableInfo],
    changes: Array,
) -> NDArray[np.bool_]:
    """Return what each unknown depends on: what the FMU declares, and what it has shown.

    One that declares nothing may depend on every known that has shown any effect.
    """
    info = subject.info
    pattern: NDArray[np.bool_] = (changes != 0).any(axis=0).T
    acts = pattern.any(axis=0)
    acts[len(info.rates) :] = True
    declared = [rate.depends_on for rate in info.rates]
    declared += [each.depends_on for each in unknowns[len(declared) :]]
    columns = {each.address: column for column, each in enumerate(knowns)}
    for row, names in zip(pattern, declared, strict=True):
        if names is None:
            row |= acts
        addresses = (info.variables[name].address for name in names or () if name in info.variables)
        row[[columns[address] for address in addresses if address in columns]] = True
    pattern[:, [each.type != "real" for each in knowns]] = False
    return pattern


def _has_exact_slopes(
    subject: Subject,
    evaluator: Evaluator,
    parameters: Array,
    point: Array,
    results: Sequence[VariableInfo],
    pattern: NDArray[np.bool_],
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
    each_alone = np.eye(pattern.shape[1])
    changes, steps = evaluator.differences(point, parameters, each_alone)
    expected = changes * (evaluator.steps / steps)[:, None]
    error = np.abs(evaluator.slopes(point, parameters, each_alone) - expected)
    return bool((error <= _SLOPES_AGREE * np.abs(expected).max(axis=0)).all())


def _copies(trial: _Trial, pattern: NDArray[np.bool_], states: int) -> dict[int, int]:
    """Find the results that only repeat a state, as most outputs do, and that state."""
    found = {}
    for row in range(states, len(pattern)):
        columns = np.flatnonzero(pattern[row])
        same = [c for c in columns.tolist() if (trial.points[:, c] == trial.values[:, row]).all()]
        if len(columns) == len(same) == 1 and same[0] < states:
            found[row] = same[0]
    return found
