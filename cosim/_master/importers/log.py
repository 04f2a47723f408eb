"""Pass what an FMU logs to its instance, so that errors can quote it."""

import contextlib
import ctypes
import functools
import weakref
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2

from cosim._master.importers.instance import OK, Instance
from fmus._common.errors import InputError, RunError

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
    # A message has printf arguments, which only C can fill in.
    try:
        from fmpy.logging import addLoggerProxy
    except (ImportError, OSError):  # FMPy has none for ARM Linux
        callbacks.logger = _own_proxy()
    else:
        addLoggerProxy(ctypes.byref(callbacks))
    return {"callbacks": callbacks}


@functools.cache
def _own_proxy() -> Any:
    """Return a logger that formats its message or, with no compiler, one that does not."""
    from fmus._c.platforms import host_platform
    from fmus._c.toolchain import compile_library, compiler_key
    from fmus._common.cache import cached_folder, digest

    source = Path(__file__).with_name("log_proxy.c")
    name = source.stem + host_platform().library_suffix
    with contextlib.suppress(InputError, RunError, OSError):
        key = digest(compiler_key(host_platform()), source.read_bytes())
        folder = cached_folder("shims", key, lambda draft: compile_library([source], draft / name))
        proxy = ctypes.CDLL(str(folder / name))
        address = ctypes.cast(_fmi2_logger, ctypes.c_void_p).value
        ctypes.c_void_p.in_dll(proxy, "receiver").value = address
        return ctypes.cast(proxy.format_and_log, fmi2.fmi2CallbackLoggerTYPE)
    return _fmi2_logger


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
