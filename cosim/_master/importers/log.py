"""Pass what an FMU logs to its instance, so that errors can quote it."""

import ctypes
import weakref

import fmpy
from fmpy import fmi2
from fmpy.logging import addLoggerProxy

from cosim._master.importers.instance import OK, Instance

_instances: weakref.WeakValueDictionary[int, Instance] = weakref.WeakValueDictionary()


def logging_arguments(instance: Instance) -> dict[str, object]:
    """Return the keywords that make FMPy's `instantiate` log to `instance`."""
    if instance.member.info.fmi_version == 3:
        return {"logMessage": lambda _, status, _category, text: _note(instance, status, text)}
    _instances[id(instance)] = instance
    callbacks = fmi2.fmi2CallbackFunctions(
        logger=_fmi2_logger,
        allocateMemory=ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE),
        freeMemory=ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE),
        componentEnvironment=id(instance),
    )
    addLoggerProxy(ctypes.byref(callbacks))  # fills in printf arguments, which ctypes cannot
    return {"callbacks": callbacks}


def _note(instance: Instance, status: int, text: bytes | None) -> None:
    if status != OK and text:
        instance.note(text.decode(errors="replace"))


def _route(environment: int, name: bytes, status: int, category: bytes, text: bytes) -> None:
    """FMPy's proxy keeps one logger for the whole process, so other users' FMUs come here too."""
    if (instance := _instances.get(environment)) is not None:
        _note(instance, status, text and text.replace(b"##", b"#"))  # FMI 2 doubles it
    else:
        fmi2.printLogMessage(environment, name, status, category, text)


_fmi2_logger = fmi2.fmi2CallbackLoggerTYPE(_route)
