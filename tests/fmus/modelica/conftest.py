import contextlib
import ctypes
from pathlib import Path

import fmpy
import pytest
from fmpy import fmi2

from fmus._build import build
from fmus._common.errors import InputError
from fmus._modelica import translate

_PRINT = fmi2.fmi2CallbackLoggerTYPE(fmi2.printLogMessage)


@pytest.fixture(autouse=True)
def _default_logger():
    """FMPy keeps the last `logger` for the whole process, and would call it once it is freed."""
    yield
    with contextlib.suppress(ImportError, OSError):  # it has no proxy on some platforms
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(fmi2.fmi2CallbackFunctions(logger=_PRINT)))


@pytest.fixture
def write(tmp_path):
    """Save the body of a model M; its first line is line 2 of the file."""

    def write_model(body: str) -> Path:
        path = tmp_path / "M.mo"
        path.write_text(f"model M\n{body.strip()}\nend M;\n", encoding="utf-8")
        return path

    return write_model


@pytest.fixture
def model(write):
    return lambda body, **options: translate(write(body), "M", **options)


@pytest.fixture
def refusal(model):
    def message(body: str, **options) -> str:
        with pytest.raises(InputError) as raised:
            model(body, **options)
        return str(raised.value)

    return message


@pytest.fixture
def simulate(write):
    def run(body: str, names: list[str], stop: float = 1.0, **options):
        fmu = str(build(write(body), "M"))
        return fmpy.simulate_fmu(fmu, stop_time=stop, output_interval=0.25, output=names, **options)

    return run
