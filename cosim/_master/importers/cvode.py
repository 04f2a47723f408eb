"""FMPy's CVODE, one step at a time."""

import ctypes
from typing import Any

from fmpy.fmi1 import FMICallException
from fmpy.sundials import CVodeSolver
from fmpy.sundials.cvode import CV_ROOT_RETURN, CVode
from fmpy.sundials.libraries import sundials_cvode

from cosim._master.description import FmuInfo
from cosim._master.importers.instance import DISCARD
from cosim._master.importers.integrator import TOLERANCE, StuckError

_ONE_STEP = 2
_set_stop_time = sundials_cvode["CVodeSetStopTime"]


class Cvode(CVodeSolver):  # type: ignore[misc]
    """An `Integrator`. Unlike FMPy's solver, it notices when the FMU refuses a call."""

    def __init__(self, fmu: Any, info: FmuInfo, start: float) -> None:
        self._refusal: FMICallException | None = None
        self._reached = ctypes.c_double()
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
        )

    def step(self, stop: float) -> tuple[bool, float]:
        # Beyond `stop` the inputs and the discrete variables may be others.
        _set_stop_time(ctypes.c_void_p(self.cvode_mem), ctypes.c_double(stop))
        self._refusal = None
        flag = CVode(self.cvode_mem, stop, self.x, ctypes.byref(self._reached), _ONE_STEP)
        if flag < 0:
            raise self._refusal or StuckError(self.error_info[-1])
        self.set_time(self._reached.value)
        if not self.discrete:
            self.set_x(self.px, self.nx)
        return flag == CV_ROOT_RETURN, self._reached.value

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
