"""A Co-Simulation FMU, which brings its own solver."""

import ctypes

from cosim._master.component import Member
from cosim._master.importers.instance import WARNING
from cosim._master.importers.native import NativeInstance


class CoSimulation(NativeInstance):
    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._start, self._size = ctypes.c_double(), ctypes.c_double()
        self._wants_to_end = ctypes.c_bool()
        self._is_final = ctypes.c_int(True)
        self._fixed_size = member.step if member.capabilities.needs_equal_steps else None
        arguments: list[object] = [self._start, self._size, self._is_final]
        if self._version == 3:
            # Events and early return were declined at instantiation, so their results go unread.
            results = (ctypes.c_bool(), self._wants_to_end, ctypes.c_bool(), ctypes.c_double())
            arguments += [ctypes.byref(result) for result in results]
        self._do_step = self._bind("DoStep", *arguments)

    def advance(self, end: float) -> None:
        self._start.value = self.time
        self._size.value = self._fixed_size or end - self.time
        self._is_final.value = self._earliest_saved >= self.time
        status = self._do_step()
        if status > WARNING or self._wants_to_end:
            if status <= WARNING:
                raise self.failure(f"it ended the run in the step to {end:.10g} s.")
            raise self.refusal(f"the step to {end:.10g} s", status)
        self.time = end
