"""An FMU that is evaluated at any state and inputs, rather than stepped through time."""

import ctypes
import dataclasses
import shutil
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim._master.component import Member
from cosim._master.importers.co_simulation import CoSimulation
from cosim._master.importers.instance import WARNING
from cosim._master.importers.model_exchange import ModelExchange
from cosim._master.importers.native import NativeInstance
from cosim._master.variables import VariableInfo

Array = NDArray[np.float64]


class Pointwise(NativeInstance):
    """A point is `states` and then `inputs`. Its values are der(x) and then `results`."""

    def __init__(
        self,
        member: Member,
        states: Sequence[VariableInfo],
        inputs: Sequence[VariableInfo],
        results: Sequence[VariableInfo],
    ) -> None:
        self._copy: tempfile.TemporaryDirectory[str] | None = None
        if member.capabilities.is_once_per_process:  # a copy of a library has globals of its own
            self._copy = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            folder = shutil.copytree(member.folder, Path(self._copy.name, "fmu"))
            library = folder / member.library.relative_to(member.folder)
            member = dataclasses.replace(member, library=library)
        super().__init__(member)
        self._state_variables, self._inputs, self._results = states, inputs, results

    @abstractmethod
    def open(self) -> None:
        """Initialise it."""

    @abstractmethod
    def values(self, point: Array, switching: bool = True) -> Array:
        """Without `switching`, the FMU's relations may stay as they were, as for a difference."""

    def close(self) -> None:
        super().close()
        if self._copy:
            self._copy.cleanup()

    def _derivatives(self) -> list[VariableInfo]:
        return [self.member.info.variables[rate.derivative] for rate in self.member.info.rates]


class PointwiseStart(Pointwise, CoSimulation):
    """Co-Simulation that stays in initialisation, where each point is a new set of start values."""

    def open(self) -> None:
        self.begin(self.member.info.start_time)
        self._write = self.writer([*self._state_variables, *self._inputs])
        self._read = self.reader([*self._derivatives(), *self._results])

    def values(self, point: Array, switching: bool = True) -> Array:
        self._write(point.tolist())
        return np.array(self._read(), float)


class PointwiseSteps(Pointwise, CoSimulation):
    """Co-Simulation that is restored, set to the point and stepped by the member's short step."""

    def open(self) -> None:
        self.begin(self.member.info.start_time)
        self.exit_initialisation()
        self._write = self.writer([*self._state_variables, *self._inputs])
        self._read = self.reader([*self._state_variables, *self._results])
        self.save(0)

    def values(self, point: Array, switching: bool = True) -> Array:
        count, step = len(self._state_variables), self.member.step
        self.restore(0)
        self._write(point.tolist())
        self.advance(self.time + step)
        values = np.array(self._read(), float)
        values[:count] = (values[:count] - point[:count]) / step
        return values


class PointwiseExchange(Pointwise, ModelExchange):
    """Model Exchange, in continuous-time mode. A relation that changes sides makes an event."""

    def open(self) -> None:
        self.begin(self.member.info.start_time)
        NativeInstance.exit_initialisation(self)
        self._finish_event()
        info, count = self.member.info, len(self.member.info.rates)
        rates = "Derivatives" if self._version == 2 else "ContinuousStateDerivatives"
        self._states, self._set_states = self._vector("SetContinuousStates", count)
        self._rates, self._get_rates = self._vector(f"Get{rates}", count)
        self._indicators, self._get_indicators = self._vector(
            "GetEventIndicators", info.indicator_count
        )
        inputs = self._inputs
        self._is_discrete = np.array([each.variability != "continuous" for each in inputs])
        self._held = np.full(self._is_discrete.sum(), np.nan)
        self._write = NativeInstance.writer(self, inputs)
        self._write_as_event = self.writer(inputs)
        if self._held.size:
            smooth = [each for each in inputs if each.variability == "continuous"]
            write = NativeInstance.writer(self, smooth)
            self._write = lambda values: write(np.array(values)[~self._is_discrete].tolist())
        self._read = self.reader(self._results)
        self._slope: Callable[[Array], Array] | None = None
        self._sides: bytes | None = None

    def values(self, point: Array, switching: bool = True) -> Array:
        count = len(self._states)
        self._states[:], inputs = point[:count], point[count:].tolist()
        self._set_states()
        self._write(inputs)
        is_due = switching and self._sides != self._read_sides()
        if self._held.size and (self._held != (held := point[count:][self._is_discrete])).any():
            self._held, is_due = held, True
        if is_due:
            self._write_as_event(inputs)
            self._set_states()  # the event may have moved them
            self._sides = self._read_sides()
        self._get_rates()
        return np.concatenate([self._rates, self._read()])

    def slope(self, direction: Array) -> Array:
        """Return the FMU's own directional derivative at the last point."""
        self._slope = self._slope or self._bind_slope()
        return self._slope(direction)

    def jump_to(self, time: float) -> None:
        """Move the FMU's clock, and have the next point handled as an event."""
        self.time, self._sides = time, None
        self._call(self._fmu.setTime, time)
        self._complete_step(time)

    def _read_sides(self) -> bytes:
        self._get_indicators()
        return (self._indicators > 0).tobytes()

    def _vector(self, name: str, size: int) -> tuple[Array, Callable[[], Any]]:
        """Return a buffer, and a function that has the FMU read or fill it."""
        buffer = np.zeros(size)
        if not size:
            return buffer, lambda: None
        call = self._bind(name, ctypes.c_void_p(buffer.ctypes.data), ctypes.c_size_t(size))
        return buffer, lambda: self._check(call(), f"fmi{self._version}{name}")

    def _bind_slope(self) -> Callable[[Array], Array]:
        real = "Real" if self._version == 2 else "Float64"
        sides = [*self._derivatives(), *self._results], [*self._state_variables, *self._inputs]
        (slopes, rows, unknowns), (seeds, columns, knowns) = (
            self._layout(real, [each.address for each in side]) for side in sides
        )
        call = self._bind(
            "GetDirectionalDerivative", *unknowns[:2], *knowns[:2], *knowns[2:], *unknowns[2:]
        )
        seed, result = np.frombuffer(seeds), np.frombuffer(slopes)
        places, picked = np.array(columns), np.array(rows)

        def slope(direction: Array) -> Array:
            seed[places] = direction
            self._check(call(), "its directional derivative")
            return result.take(picked)

        return slope

    def _check(self, status: int, action: str) -> None:
        if status > WARNING:
            raise self.refusal(action, status)
