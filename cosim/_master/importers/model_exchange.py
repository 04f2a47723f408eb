"""A Model Exchange FMU, integrated with FMPy's CVODE, with its time, state and step events."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

from fmpy.fmi1 import FMICallException
from fmpy.sundials import CVodeSolver
from fmpy.sundials.libraries import sundials_cvode

from cosim._master.component import Member
from cosim._master.importers.instance import DISCARD, Write
from cosim._master.importers.native import NativeInstance
from cosim._master.variables import VariableInfo

TOLERANCE = 1e-8
_MAX_SOLVER_STEPS = 100_000
_MAX_EVENTS_PER_STEP = 100_000
_MAX_EVENT_PASSES = 1_000


class ModelExchange(NativeInstance):
    """Between calls the FMU rests in continuous-time mode."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._solver: _Solver | None = None
        self._next_event = math.inf
        self._saved_events: dict[int, float] = {}

    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        write = super().writer(variables)

        def write_as_event(values: Sequence[Any]) -> None:
            if not self._is_running:
                write(values)
                return
            self._call(self._fmu.enterEventMode)
            write(values)
            self._finish_event()

        return write_as_event

    def exit_initialisation(self) -> None:
        super().exit_initialisation()
        self._finish_event()
        self._solver = self._call(_Solver, self._fmu, self.member, self.time)

    def advance(self, end: float) -> None:
        for _ in range(_MAX_EVENTS_PER_STEP):
            crossed = self._integrate(min(end, self._next_event))
            is_due = self._next_event <= self.time or _coincide(self._next_event, self.time)
            if self._complete_step() or crossed or is_due:
                self._call(self._fmu.enterEventMode)
                self._finish_event()
            if _coincide(self.time, end):
                self.time = end
                return
        raise self.failure(
            f"more than {_MAX_EVENTS_PER_STEP} events in one step. Add hysteresis to its switches."
        )

    def save(self, slot: int) -> None:
        super().save(slot)
        self._saved_events[slot] = self._next_event

    def restore(self, slot: int) -> None:
        super().restore(slot)
        self._next_event = self._saved_events[slot]
        self._call(self._fmu.setTime, self.time)
        self._restart_solver()

    def _integrate(self, stop: float) -> bool:
        """Integrate to `stop` or to an earlier state event, and say whether there was one."""
        assert self._solver is not None
        crossed = False
        if stop > self.time and not _coincide(stop, self.time):
            try:
                crossed, stop = self._call(self._solver.integrate, self.time, stop)
            except _SolverError as error:
                raise self.failure(f"the solver cannot go on ({error}).") from None
        self.time = max(self.time, stop)
        self._call(self._fmu.setTime, self.time)
        return crossed

    def _complete_step(self) -> bool:
        """Tell the FMU that the step stands, and say whether it wants an event."""
        if not self.member.info.interfaces["model-exchange"].needs_step_notice:
            return False
        wants_event, wants_to_end = self._call(
            self._fmu.completedIntegratorStep, not self.member.can_restore
        )
        if wants_to_end:
            raise self.failure("it ended the run.")
        return bool(wants_event)

    def _finish_event(self) -> None:
        fmu = self._fmu
        update = fmu.updateDiscreteStates if self._version == 3 else fmu.newDiscreteStates
        for _ in range(_MAX_EVENT_PASSES):
            again, wants_to_end, _, _, has_next_event, next_event = self._call(update)
            if wants_to_end:
                raise self.failure("it ended the run.")
            if not again:
                break
        else:
            raise self.failure("its discrete variables do not settle at an event.")
        self._next_event = next_event if has_next_event else math.inf
        self._call(fmu.enterContinuousTimeMode)
        self._restart_solver()

    def _restart_solver(self) -> None:
        if self._solver is not None:
            self._call(self._solver.reset, self.time)


def _coincide(one: float, other: float) -> bool:
    """Whether two times differ by rounding alone; CVODE refuses so short a step."""
    return math.isclose(one, other, rel_tol=1e-14, abs_tol=1e-14)


class _SolverError(Exception):
    pass


class _Solver(CVodeSolver):  # type: ignore[misc]
    """FMPy's solver, which now stops at the end of a step and notices when the FMU refuses."""

    def __init__(self, fmu: Any, member: Member, start: float) -> None:
        info = member.info
        self._refusal: FMICallException | None = None
        super().__init__(
            nx=info.state_count,
            nz=info.indicator_count,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getContinuousStateDerivatives
            if info.fmi_version == 3
            else fmu.getDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=self,
            startTime=start,
            relativeTolerance=TOLERANCE,
            maxNumSteps=_MAX_SOLVER_STEPS,
        )

    def integrate(self, start: float, stop: float) -> tuple[bool, float]:
        """Return whether an event indicator crossed zero, and the time reached."""
        # Beyond `stop` the inputs and the discrete variables may be others.
        sundials_cvode["CVodeSetStopTime"](ctypes.c_void_p(self.cvode_mem), ctypes.c_double(stop))
        self._refusal = None
        try:
            _, crossings, reached = self.step(start, stop)
        except RuntimeError:
            raise self._refusal or _SolverError(self.error_info[-1]) from None
        return bool(crossings.any()), reached

    def apply(self, time: float) -> None:
        """Leave the inputs as they are: the master holds them over a step."""

    def f(self, *arguments: object) -> int:
        return self._status_of(super().f, arguments)

    def g(self, *arguments: object) -> int:
        return self._status_of(super().g, arguments)

    def _status_of(self, callback: Any, arguments: tuple[object, ...]) -> int:
        """An exception cannot pass through C. Positive asks CVODE for a shorter step."""
        try:
            callback(*arguments)
        except FMICallException as refusal:
            self._refusal = refusal
            return 1 if refusal.status == DISCARD else -1
        return 0
