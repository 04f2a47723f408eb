"""The plant's steady states, found by simulating a second copy of it until it rests."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple, Self

import numpy as np

from controllers import SolverError
from controllers._internal import Array
from cosim._master import Source, System
from cosim._setup import Control
from cosim._setup.plant import Plant
from cosim._setup.schedule import Phase
from fmus._common.errors import RunError

_TOLERANCE = 1e-8
_MOST_ROUNDS = 30
_GROWTH = 1.4  # not a whole number, so that an oscillation cannot pass for rest
_LONGEST_ROUND = 10  # horizons, unless the plant creeps towards rest
_GROWTH_WHILE_CREEPING = 2.3
_MOST_SWINGS = 4  # long rounds in which an oscillation has not died down
_VISIBLE_SWING = 1e-4  # of a signal: less may be the noise of an integrator
_DIFFERENCE = 1e-4  # of an input's range


class SteadyPoint(NamedTuple):
    """The objective and the outputs at rest, in the controller's units."""

    objective: float
    outputs: Array


class _OscillationError(RunError):
    pass


class _StoppedTable:
    """A table whose clock stands still."""

    def __init__(self, table: Source) -> None:
        self._table = table
        self.time = 0.0

    @property
    def units(self) -> Mapping[str, str]:
        return self._table.units

    def value(self, column: str, time: float) -> float:
        return self._table.value(column, self.time)


class SteadyPlant:
    """A context manager. It treats every FMU as a black box, so it serves any plant."""

    def __init__(self, plant: Plant, control: Control, horizon: float) -> None:
        """`horizon` is a rough settling time, in seconds."""
        self._control = control
        self.horizon = 2.0 ** round(math.log2(horizon))  # so that like runs share a cached optimum
        self._tables = {name: _StoppedTable(log) for name, log in plant.logs.items()}
        self._wiring = plant.wire(plant.components, self._tables)
        self._stack = ExitStack()
        self._system: System | None = None
        self._defaults: dict[str, float] = {}
        # Coupled FMUs usually reach their steady state in long steps too; some diverge.
        self._strides: list[float | None] = (
            [None, plant.study.step] if self._wiring.links else [None]
        )
        self._is_smooth = self._wiring.takes_long_steps and not any(
            item.variability == "discrete" and item.causality != "input"
            for item in self._wiring.variables.values()
        )
        # While an earlier state is kept, some tools' FMUs take each step as a trial, and stay put.
        members = self._wiring.members.values()
        self._restarts = any(each.info.is_foreign for each in members) and all(
            each.can_restore and not each.capabilities.is_once_per_process for each in members
        )
        # A reading that has a `truth` may drift for ever.
        true = [place for places in control.ports.true_places for place in places]
        self._counts = np.isin(np.arange(len(control.ports.signals)), true)
        self.failure = ""
        """Why the last search for a steady state failed."""
        self.oscillates = False
        """Whether that was why."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def at(
        self, inputs: Array, phase: Phase, time: float | None = None, via: Array | None = None
    ) -> SteadyPoint | None:
        """Return the steady state under `inputs`, or None if the plant does not come to one.

        The inputs `via` are held for a while first.
        """
        self._stop_tables(phase.start if time is None else time)
        for stride in self._strides:
            try:
                values = self._rest(inputs, phase, stride, via)
            except RunError as error:
                self.failure, self.oscillates = str(error), isinstance(error, _OscillationError)
                self._discard()
                continue
            self._strides = self._strides[self._strides.index(stride) :]
            return self._point(values, phase)
        return None

    def held(
        self, inputs: Array, phase: Phase, times: Sequence[float], start: float | None = None
    ) -> list[SteadyPoint]:
        """Hold `inputs` on a new plant whose clock begins at `start`; read it `times` later.

        Raise RunError if it fails.
        """
        self._stop_tables(phase.start)
        self._discard()  # some FMUs allow one instance at a time
        with System(self._wiring, start) as system:
            for signal, value in phase.plant.items():
                system.set(signal, value)
            read, began, points = system.reader(self._control.ports.signals), system.time, []
            for time in times:
                self._hold(system, inputs, began + time - system.time, self._strides[-1])
                points.append(self._point(np.array(read()), phase))
        return points

    def passing(self, inputs: Array, phase: Phase, span: float, names: list[str]) -> Array | None:
        """Return the named signals after `span` seconds of `inputs`; None if the plant fails."""
        self._stop_tables(phase.start)
        try:
            system = self._enter(phase)
            self._hold(system, inputs, span, self._strides[0])
            return np.array([system.get(name) for name in names])
        except RunError:
            self._discard()
            return None

    def gradients(self, inputs: Array, phase: Phase, time: float) -> tuple[Array, Array]:
        """Return the steady outputs, and their gain by differences that stay inside the bounds."""
        low, high = phase.limits.input_min, phase.limits.input_max

        def outputs(at: Array) -> Array:
            if (point := self.at(at, phase, time)) is None:
                raise SolverError(self.failure)
            return point.outputs

        columns = []
        for index, offset in enumerate(np.diag(_DIFFERENCE * (high - low))):
            above = np.minimum(inputs + offset, np.maximum(high, inputs))
            below = np.maximum(inputs - offset, np.minimum(low, inputs))
            columns.append((outputs(above) - outputs(below)) / (above - below)[index])
        return outputs(inputs), np.column_stack(columns)

    def _stop_tables(self, time: float) -> None:
        for table in self._tables.values():
            table.time = time

    def _discard(self) -> None:
        self._stack.close()
        self._system = None

    def _point(self, values: Array, phase: Phase) -> SteadyPoint:
        true = self._control.ports.truth(values, phase.parameters)
        return SteadyPoint(self._control.design.objective_at(*true, phase.parameters), true[0])

    def _hold(self, system: System, inputs: Array, span: float, stride: float | None) -> None:
        ports = self._control.ports.inputs
        for signal, value in zip(ports.signals.values(), ports.to_plant(inputs), strict=True):
            system.set(signal, value)
        if span > 0:
            for _ in range(1 if stride is None else int(np.ceil(span / stride))):
                system.step(span if stride is None else None)

    def _rest(self, inputs: Array, phase: Phase, stride: float | None, via: Array | None) -> Array:
        system = self._enter(phase)
        if via is not None:
            self._hold(system, via, self.horizon, stride)
        self._hold(system, inputs, 0, stride)
        before = np.array(self._read())
        peak, last_rate = np.abs(before), np.zeros_like(before)
        span, longest = self.horizon, _LONGEST_ROUND * self.horizon
        may_creep = self._is_smooth and stride is None  # else a round's work grows with its span
        swings, least = 0, math.inf
        for count in range(_MOST_ROUNDS):
            started = system.time
            self._hold(system, inputs, span, stride)
            now = np.array(self._read())
            peak = np.maximum(peak, np.abs(now))
            is_moving = np.abs(now - before) > _TOLERANCE * peak
            is_moving &= self._counts
            if count > 0 and not is_moving.any():
                return now
            rate = (now - before) / (system.time - started)
            if span >= longest and is_moving.any():
                change = (np.abs(now - before)[is_moving] / peak[is_moving]).max()
                swings += bool(change > least / 2 and (rate * last_rate < 0)[is_moving].any())
                least = min(least, change)
            if swings == _MOST_SWINGS:
                if least > _VISIBLE_SWING:
                    raise _OscillationError("the plant oscillates under constant inputs.")
                break
            if may_creep and span >= longest and _is_slowing(rate[is_moving], last_rate[is_moving]):
                span *= _GROWTH_WHILE_CREEPING
            else:
                span = min(span * _GROWTH, longest)
            before, last_rate = now, rate
        raise RunError("the plant does not come to rest under constant inputs.")

    def _enter(self, phase: Phase) -> System:
        """Go back to the start, so that a trip or a washout in one search spoils no other."""
        if self._system is None:
            self._system = self._stack.enter_context(System(self._wiring))
            self._read = self._system.reader(self._control.ports.signals)
            saves = self._system.can_restore and not self._restarts
            self._start = self._system.save() if saves else None
        elif self._restarts:
            self._system.restart()
            self._read = self._system.reader(self._control.ports.signals)
        elif self._start is not None:
            self._system.restore(self._start)
        for signal in phase.plant.keys() - self._defaults.keys():
            self._defaults[signal] = self._system.get(signal)
        for signal, value in (self._defaults | phase.plant).items():
            self._system.set(signal, value)
        return self._system


def _is_slowing(rate: Array, earlier: Array) -> bool:
    """Tell a mode that is far slower than the model's from a ramp or an oscillation."""
    return bool(((rate * earlier > 0) & (np.abs(rate) < (1 - 1e-6) * np.abs(earlier))).all())
