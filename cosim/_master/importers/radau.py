"""SciPy's Radau with event location, for the platforms on which FMPy has no CVODE."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.integrate
from fmpy.fmi1 import FMICallException
from numpy.typing import NDArray

from cosim._master.description import FmuInfo
from cosim._master.importers.instance import DISCARD
from cosim._master.importers.integrator import TOLERANCE, StuckError

Vector = NDArray[np.float64]

_RESOLUTION = 1e-13  # of the time of an event, relative
_FIRST_STEP = 1e-9  # after a crossing, of the way that is left


class Radau:
    """An `Integrator`. An FMU without states is given one that stays at zero."""

    def __init__(self, fmu: Any, info: FmuInfo, start: float) -> None:
        self._fmu, self._size, self._indicators = fmu, info.state_count, info.indicator_count
        is_fmi3 = info.fmi_version == 3
        self._get_rates = fmu.getContinuousStateDerivatives if is_fmi3 else fmu.getDerivatives
        self._is_at_crossing = False
        self.reset(start)

    def reset(self, time: float) -> None:
        self._start, self._solver = time, None
        self._were_positive = self._get(self._fmu.getEventIndicators, self._indicators) > 0

    def step(self, stop: float) -> tuple[bool, float]:
        self._refusal: FMICallException | None = None
        try:
            solver = self._solver = self._solver or self._begin(stop)
            solver.t_bound, solver.status = stop, "running"
            with np.errstate(all="ignore"):
                failure = solver.step()
        except ValueError as error:  # a Jacobian that is not finite
            failure = str(error)
        if failure:
            raise self._refusal or StuckError(failure)
        before, after = float(solver.t_old), float(solver.t)
        signs = self._signs(after, solver.y)
        changed = (signs > 0) != self._were_positive
        if not changed.any():
            return False, after
        # Ending on a zero would leave the FMU in doubt about the side.
        states_at = solver.dense_output()
        while after - before > _RESOLUTION * max(abs(solver.t_old), abs(solver.t)):
            middle = (before + after) / 2
            crossed = (self._signs(middle, states_at(middle)) == signs)[changed].any()
            before, after = (before, middle) if crossed else (middle, after)
        self._move(after, states_at(after))
        self._is_at_crossing = True
        return True, after

    def _begin(self, stop: float) -> Any:
        states = self._get(self._fmu.getContinuousStates, self._size)
        nominals = np.abs(self._get(self._fmu.getNominalsOfContinuousStates, self._size))
        absolute = TOLERANCE * np.where(nominals > 0, nominals, 1)
        # An indicator at zero may cross back at once. Some FMUs must not see beyond that first.
        first = _FIRST_STEP * (stop - self._start) if self._is_at_crossing else None
        self._is_at_crossing = False
        return scipy.integrate.Radau(
            self._rates, self._start, states, stop, rtol=TOLERANCE, atol=absolute, first_step=first
        )

    def _rates(self, time: float, states: Vector) -> Vector:
        """NaN asks the solver for a shorter step."""
        if np.isfinite(states).all():
            try:
                self._move(time, states)
                return self._get(self._get_rates, self._size)
            except FMICallException as refusal:
                if refusal.status != DISCARD:
                    raise
                self._refusal = refusal
        return np.full(len(states), np.nan)

    def _signs(self, time: float, states: Vector) -> Vector:
        self._move(time, states)
        return np.sign(self._get(self._fmu.getEventIndicators, self._indicators))

    def _move(self, time: float, states: Vector) -> None:
        self._fmu.setTime(time)
        if self._size:
            self._fmu.setContinuousStates((ctypes.c_double * self._size)(*states), self._size)

    @staticmethod
    def _get(function: Callable[[Any, int], object], size: int) -> Vector:
        values = (ctypes.c_double * max(size, 1))()
        if size:
            function(values, size)
        return np.array(values)
