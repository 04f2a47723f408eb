"""The Tennessee Eastman plant of `tep-studio` in mode 1, under Ricker's regulatory loops."""

import ctypes
import tempfile
from ctypes import c_double, c_int, c_void_p
from functools import cache
from pathlib import Path

import numpy as np
from tep_studio import TennesseeEastmanProcess
from tep_studio.control.registry import RICKER_MODE1
from tep_studio.simulation.native import ffi, lib
from tep_studio.simulation.schema import TEP_SCHEMA

from fmus._c.toolchain import compile_library, host_platform

STEP = 0.0005  # h, of the loops and of Euler's method
MEASUREMENTS = list(TEP_SCHEMA.names("measurements"))

_VALVES = list(TEP_SCHEMA.names("manipulated_variables"))
_KERNEL = ("set_inputs", "derivatives", "outputs", "shutdown_code")
_LOOPS = (
    *("production", "reactor_level", "reactor_pressure", "reactor_temperature"),
    *("separator_level", "separator_temperature", "stripper_level", "ya", "yac"),
)


class ShutdownError(Exception):
    """The plant's interlocks have stopped it."""


class _Loop(ctypes.Structure):
    _fields_ = (("numbers", c_double * 8), ("measurement", c_int), ("valve", c_int))


class _Plant(ctypes.Structure):
    _fields_ = (
        ("kernel", c_void_p * (1 + len(_KERNEL))),
        ("time", c_double),
        ("step", c_double),
        ("state", c_double * 50),
        ("measured", c_double * 41),
        ("setpoints", c_double * 3),
        ("ratios", c_double * 4),
        ("loops", _Loop * (7 + len(_LOOPS))),
    )


def start_process(seed: int) -> tuple[TennesseeEastmanProcess, np.ndarray]:
    """The base case and its first readings."""
    process = TennesseeEastmanProcess(solver_method="Euler")
    # The kernel's generator multiplies modulo 2³², so it needs a large odd seed.
    odd = 2 * int(np.random.default_rng(seed).integers(2**29, 2**31)) + 1
    return process, process.reset(mode="mode1", seed=odd)[0]


class RickerPlant:
    """Production, the product's composition and two levels stay as in the base case."""

    def __init__(self, seed: int) -> None:
        self._process, first = start_process(seed)
        read = dict(zip(MEASUREMENTS, first, strict=True))
        nominal, product = RICKER_MODE1.nominal, read["stripper_underflow_G_concentration"]
        pointers = [self._process.kernel._handle]
        pointers += [ffi.addressof(lib, f"tep_{name}") for name in _KERNEL]
        flows = sorted(RICKER_MODE1.feed_loops, key=lambda loop: loop.ratio_key)
        self._plant = _Plant(
            kernel=tuple(int(ffi.cast("uintptr_t", pointer)) for pointer in pointers),
            step=STEP,
            state=tuple(self._process.state),
            measured=tuple(first),
            setpoints=(read["stripper_underflow"], read["separator_level"], read["stripper_level"]),
            ratios=(
                nominal.ratios["r1"],
                np.polyval(nominal.p2_coeffs, product),
                np.polyval(nominal.p3_coeffs, product),
                nominal.ratios["r4"],
            ),
            loops=tuple(map(_loop, [*flows, *(getattr(RICKER_MODE1, name) for name in _LOOPS)])),
        )

    def advance(self, inputs: np.ndarray, hours: float) -> np.ndarray:
        """Hold the eight inputs; return the means of the 41 measurements and of the cost in $/h."""
        means = (c_double * 42)()
        plant, held = ctypes.byref(self._plant), (c_double * 8)(*inputs)
        if _library().advance(plant, held, round(hours / STEP), means):
            reason = self._process.kernel.shutdown_status()[1]
            raise ShutdownError(f"{reason.strip()} at {self._plant.time:.1f} h")
        return np.array(means)


def _loop(spec) -> _Loop:
    valve = getattr(spec, "mv", None) or spec.drives
    return _Loop(
        (spec.kc, spec.ti_hours, spec.ts_hours, spec.lo, spec.hi, spec.x0, 0, -spec.ts_hours),
        MEASUREMENTS.index(spec.pv) if spec.pv else -1,
        _VALVES.index(valve) if valve in _VALVES else -1,
    )


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, f"ricker_loops{host_platform().library_suffix}")
        compile_library([Path(__file__).with_name("ricker_loops.c")], path)
        return ctypes.CDLL(str(path))
