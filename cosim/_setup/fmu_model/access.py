"""Which variables an FMU's states are, and the way in which they are set."""

import dataclasses
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from controllers._internal import Array
from cosim._master import VariableInfo
from cosim._master.component import Assignments, Member, table_of
from cosim._master.importers.pointwise import (
    Pointwise,
    PointwiseExchange,
    PointwiseStart,
    PointwiseSteps,
)
from cosim._setup.fmu_model.simulation import Simulation
from cosim._setup.fmu_model.subject import Subject
from fmus._common.errors import RunError

_MOST_CANDIDATES = 2000
_SHORT_STEPS = (-4, -3, -2, -1)  # as powers of ten below a sample, tried in turn
_SAME_RATE = 0.05
_NUDGE = 0.1  # of how far a variable has moved


class UnfitError(Exception):
    """The FMU is no function of states that can be set, and of its inputs."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(reason)
        self.remedy = remedy


class Access(NamedTuple):
    kind: type[Pointwise]
    member: Member
    states: Sequence[VariableInfo]

    @property
    def is_stepped(self) -> bool:
        """Whether a rate is the change over the member's step."""
        return self.kind is PointwiseSteps


def as_listed(subject: Subject) -> Access:
    """The states and derivatives of the model description, set as the standard allows."""
    info, member = subject.info, subject.member
    states = [info.variables[rate.state] for rate in info.rates]
    if member.interface == "model-exchange":
        if len(states) != info.state_count:
            raise UnfitError("it does not tell which variables its states are", "Export it again.")
        return Access(PointwiseExchange, member, states)
    if not states or not all(table_of(each, info) for each in states):
        raise UnfitError("its states have no start values")
    return Access(PointwiseStart, member, states)


def by_stepping(subject: Subject) -> Access:
    """The variables that the FMU goes on from when they are set between two steps.

    The standard does not promise that, but most FMUs that are written by hand have it.
    """
    info = subject.info
    candidates = [info.variables[rate.state] for rate in info.rates] or [
        each
        for each in dict.fromkeys([*subject.results, *info.variables.values()])
        if (each.type, each.variability) == ("real", "continuous")
        and each.causality in ("output", "local")
    ]
    if not 0 < len(candidates) <= _MOST_CANDIDATES:
        raise UnfitError("it lists no states")
    with subject.simulation(candidates) as run:
        moves = subject.moves(3)
        path = np.zeros((len(moves), len(candidates)))

        def move_about() -> None:
            for row, move in zip(path, moves, strict=True):
                run.write(move.tolist())
                run.advance()
                row[:] = np.nan_to_num(run.read())

        run.mark(move_about)
        step = _short_step(run, np.ptp(path, axis=0))
        states = candidates if info.rates else _find_states(run, step, candidates, path)
        values = dict(zip(candidates, path[-1].tolist(), strict=True))
        try:  # here, where an FMU that takes it badly does no harm
            _after(run, step, setting={each: values[each] for each in states})
        except RunError:
            states = []
    if not states:
        raise UnfitError("it has no states that can be set")
    return Access(PointwiseSteps, dataclasses.replace(subject.member, step=step), states)


def _after(
    run: Simulation, step: float, count: int = 1, setting: Assignments | None = None
) -> Array:
    with run.from_mark():
        run.instance.assign(setting or {})
        for _ in range(count):
            run.step(step)
        return np.array(np.nan_to_num(run.read()), float)


def _short_step(run: Simulation, moved: Array) -> float:
    """Return the shortest step over which the change is proportional to the step."""
    member = run.instance.member
    decade = math.floor(math.log10(run.sample_time))
    steps = [10.0 ** (decade + power) for power in _SHORT_STEPS]
    if member.capabilities.needs_equal_steps:
        steps = [member.step]
    elif member.capabilities.internal_step:
        steps = [member.capabilities.internal_step]
    start = _after(run, 0, 0)
    for step in steps:
        try:
            short = _after(run, step) - start
            is_equal = member.capabilities.needs_equal_steps
            long = (_after(run, step, 3) if is_equal else _after(run, 3 * step)) - start
        except RunError:
            continue
        floor = 1e-3 * moved * step / run.sample_time + 1e-12 * np.abs(start)
        is_even = np.abs(long / 3 - short) <= _SAME_RATE * np.abs(short) + floor
        # Not all, since an output may be a step behind the states.
        if (is_even & (short != 0)).any() and is_even[moved > 0].sum() >= (moved > 0).sum() / 3:
            return step
    raise UnfitError("its rates of change cannot be told from short steps")


def _find_states(
    run: Simulation, step: float, candidates: Sequence[VariableInfo], path: Array
) -> list[VariableInfo]:
    """Nudge each variable that moves. A state keeps the nudge, and any other is computed anew."""
    plain, moved, found = _after(run, step), np.ptp(path, axis=0), {}
    for index in np.flatnonzero(moved).tolist():
        if (name := path[:, index].tobytes()) in found:  # another name of the same variable
            continue
        nudge = _NUDGE * (path[:, index].mean() - path[-1, index] or moved[index])
        with suppress(RunError):
            nudged = _after(run, step, setting={candidates[index]: float(path[-1, index] + nudge)})
            if (nudged[index] - plain[index]) / nudge > 0.5:
                found[name] = candidates[index]
    return list(found.values())
