"""A Model Exchange FMU, with its time, state and step events."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cosim._master.component import Member
from cosim._master.importers.instance import Write
from cosim._master.importers.integrator import Integrator, StuckError
from cosim._master.importers.native import NativeInstance
from cosim._master.variables import VariableInfo

_MAX_SOLVER_STEPS = 100_000
_MAX_EVENTS_PER_STEP = 100_000
_MAX_EVENT_PASSES = 1_000


class ModelExchange(NativeInstance):
    """Between calls the FMU rests in continuous-time mode."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._solver: Integrator | None = None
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
        self._solver = self._call(_integrator_class(), self._fmu, self.member.info, self.time)

    def advance(self, end: float) -> None:
        for _ in range(_MAX_EVENTS_PER_STEP):
            has_event = self._integrate(min(end, self._next_event))
            if has_event or self._next_event <= self.time or _coincide(self._next_event, self.time):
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
        """Integrate to `stop` or to an earlier state or step event, and say if there was one."""
        assert self._solver is not None
        if stop <= self.time or _coincide(stop, self.time):
            self.time = max(self.time, stop)
            self._call(self._fmu.setTime, self.time)
            return self._complete_step(self.time)
        for _ in range(_MAX_SOLVER_STEPS):
            try:
                crossed, reached = self._call(self._solver.step, stop)
            except StuckError as error:
                raise self.failure(f"the solver cannot go on ({error}).") from None
            if (has_event := self._complete_step(reached) or crossed) or _coincide(stop, reached):
                self.time = reached
                return has_event
        raise self.failure(
            f"the solver cannot go on ({_MAX_SOLVER_STEPS} steps did not reach {stop:.10g} s)."
        )

    def _complete_step(self, time: float) -> bool:
        """Tell the FMU that the step stands, and say whether it wants an event."""
        if not self.member.capabilities.needs_step_notice:
            return False
        wants_event, wants_to_end = self._call(
            self._fmu.completedIntegratorStep, self._earliest_saved >= time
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


def _integrator_class() -> Callable[..., Integrator]:
    try:
        from cosim._master.importers.cvode import Cvode
    except (ImportError, OSError):  # FMPy has no SUNDIALS for ARM Linux, and misses an Intel Mac's
        from cosim._master.importers.radau import Radau

        return Radau
    return Cvode
