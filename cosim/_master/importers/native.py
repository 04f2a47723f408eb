"""An FMU loaded by FMPy: what Co-Simulation and Model Exchange, FMI 2 and FMI 3 have in common."""

import contextlib
import ctypes
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from cosim._master.component import Member
from cosim._master.importers.instance import (
    ERROR,
    FATAL,
    OK,
    WARNING,
    Instance,
    Read,
    Write,
    grouped_reader,
    grouped_writer,
)
from cosim._master.importers.log import logging_arguments
from cosim._master.variables import Address, VariableInfo
from fmus._common.errors import RunError

_CLASSES = {
    (2, "co-simulation"): fmi2.FMU2Slave,
    (2, "model-exchange"): fmi2.FMU2Model,
    (3, "co-simulation"): fmi3.FMU3Slave,
    (3, "model-exchange"): fmi3.FMU3Model,
}
_fmi_type = operator.attrgetter("fmi_type")


class NativeInstance(Instance):
    """Reads and writes go straight to the library, with buffers that are allocated once."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._version = member.info.fmi_version
        self._saved: dict[int, tuple[float, Any]] = {}
        # While a state from before the present is kept, FMI's noSetFMUStatePriorToCurrentPoint is
        # false. Some FMUs take such a step as a mere trial.
        self._earliest_saved = math.inf
        self._is_running = False
        self._worst_status = OK
        if self._version == 3:  # FMPy asks the machine, which may be ARM under an Intel Python
            fmi3.platform_tuple = member.library.parent.name
        try:
            # FMPy changes folder to load the library, and stays there if that fails.
            with contextlib.chdir(Path.cwd()):
                self._fmu = _CLASSES[self._version, member.interface](
                    guid=member.info.token,
                    modelIdentifier=member.capabilities.identifier,
                    libraryPath=str(member.library),
                    unzipDirectory=str(member.folder),
                    instanceName=member.name,
                )
            self._fmu.instantiate(**logging_arguments(self))
        except Exception as error:  # FMPy raises bare exceptions
            raise self.failure(f"it cannot be loaded ({error}).") from None
        # Some FMUs give no reason for a failure unless asked; their other categories are slow.
        faults = [name for name in member.info.log_categories if name.startswith("logStatus")]
        if faults:
            with contextlib.suppress(FMICallException):
                self._fmu.setDebugLogging(True, faults)

    def reader(self, variables: Sequence[VariableInfo]) -> Read:
        return grouped_reader([each.address for each in variables], _fmi_type, self._typed_reader)

    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        addresses = [each.address for each in variables]
        # FMI sets an array whole. The other elements are read before anything is set.
        arrays = {replace(each, element=0) for each in addresses}
        whole = {replace(each, element=at) for each in arrays for at in range(each.size)}
        others = list(whole - set(addresses))
        write = grouped_writer(addresses + others, _fmi_type, self._typed_writer)
        if not others:
            return write
        read_others = grouped_reader(others, _fmi_type, self._typed_reader)
        return lambda values: write([*values, *read_others()])

    def set_up(self, start: float) -> None:
        self.time = start
        if self._version == 2:
            self._call(self._fmu.setupExperiment, self.member.info.tolerance, start)

    def enter_initialisation(self) -> None:
        experiment = (self.member.info.tolerance, self.time) if self._version == 3 else ()
        self._call(self._fmu.enterInitializationMode, *experiment)

    def exit_initialisation(self) -> None:
        self._call(self._fmu.exitInitializationMode)
        self._is_running = True

    def save(self, slot: int) -> None:
        if slot in self._saved:
            self._call(self._fmu.freeFMUState, self._saved.pop(slot)[1])
        self._saved[slot] = self.time, self._call(self._fmu.getFMUState)
        self._earliest_saved = min(time for time, _ in self._saved.values())

    def restore(self, slot: int) -> None:
        self.time, state = self._saved[slot]
        self._call(self._fmu.setFMUState, state)
        if self._worst_status < FATAL:
            self._worst_status = OK

    def close(self) -> None:
        if self._worst_status >= FATAL:  # the standard allows no further call
            return
        try:
            if self._is_running and self.member.info.is_hardware:
                self._call(self._fmu.terminate)  # an error says that the rig may not be safe
            elif self._is_running and self._worst_status < ERROR:
                with contextlib.suppress(FMICallException):  # the results are complete
                    for _, state in self._saved.values():
                        self._fmu.freeFMUState(state)
                    self._fmu.terminate()
        finally:
            self._fmu.freeInstance()

    def refusal(self, action: str, status: int) -> RunError:
        self._worst_status = max(self._worst_status, status)
        return super().refusal(action, status)

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        """Call one of FMPy's methods."""
        try:
            return function(*arguments)
        except FMICallException as error:
            raise self.refusal(error.function, error.status) from None

    def _bind(self, name: str, *arguments: object) -> Callable[[], int]:
        """Fix the arguments of an FMI function. They are ctypes already, so none is converted."""
        function = self._fmu.dll[f"fmi{self._version}{name}"]
        return functools.partial(function, ctypes.c_void_p(self._fmu.component), *arguments)

    def _layout(
        self, fmi_type: str, addresses: Sequence[Address]
    ) -> tuple[Any, list[int], list[object]]:
        """Return a buffer, each scalar's place in it, and the arguments that get or set it."""
        sizes = {address.reference: address.size for address in addresses}
        offsets = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))
        element = getattr(fmi3 if self._version == 3 else fmi2, f"fmi{self._version}{fmi_type}")
        buffer = (element * sum(sizes.values()))()
        arguments = [(ctypes.c_uint * len(sizes))(*sizes), ctypes.c_size_t(len(sizes)), buffer]
        if self._version == 3:
            arguments.append(ctypes.c_size_t(len(buffer)))
        return buffer, [offsets[each.reference] + each.element for each in addresses], arguments

    def _typed_reader(self, fmi_type: str, addresses: list[Address]) -> Read:
        buffer, places, arguments = self._layout(fmi_type, addresses)
        get = self._bind(f"Get{fmi_type}", *arguments)

        def read() -> list[Any]:
            if (status := get()) > WARNING:
                raise self.refusal("reading its variables", status)
            values: list[Any] = buffer[:]
            return values

        convert = _FROM_C.get(fmi_type)
        if convert is None and places == list(range(len(buffer))):
            return read

        def read_and_pick() -> list[Any]:
            values = read()
            return [(convert or float)(values[place]) for place in places]

        return read_and_pick

    def _typed_writer(self, fmi_type: str, addresses: list[Address]) -> Write:
        buffer, places, arguments = self._layout(fmi_type, addresses)
        put = self._bind(f"Set{fmi_type}", *arguments)
        convert = _TO_C.get(fmi_type, round)

        def write(values: Sequence[Any]) -> None:
            for place, value in zip(places, values, strict=True):
                buffer[place] = convert(value)
            if (status := put()) > WARNING:
                raise self.refusal("setting its variables", status)

        return write


_FROM_C: dict[str, Callable[[Any], Any]] = {
    "Boolean": lambda value: float(bool(value)),
    "String": lambda text: (text or b"").decode(errors="replace"),
}
_TO_C: dict[str, Callable[[Any], Any]] = {
    "Real": float,
    "Float32": float,
    "Float64": float,
    "Boolean": bool,
    "String": str.encode,
}
