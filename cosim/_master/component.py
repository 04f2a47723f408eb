"""A component of a study, and the check of its settings against its FMU."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from cosim._master.binary import find_library
from cosim._master.description import FmuInfo, Interface, InterfaceName, describe
from cosim._master.variables import Value, VariableInfo, checked_value, find
from fmus._common.errors import InputError, suggest

Assignments = Mapping[VariableInfo, Value]

_SLIPS_SHOWN = 3


@dataclass(frozen=True)
class Component:
    """One FMU and its settings. Array elements are set one by one, as `x[1]`."""

    fmu: Path
    parameters: Mapping[str, object] = field(default_factory=dict)
    start: Mapping[str, object] = field(default_factory=dict)
    step: float | None = None  # a whole multiple or fraction of the master's step
    importer: Literal["fmpy", "pyfmi"] = "fmpy"
    record: Sequence[str] = ()  # variables to record besides the inputs and outputs
    interface: InterfaceName | None = None  # None: Co-Simulation if the FMU has it
    isolate: bool | None = None  # in a process of its own; None: if another tool made the FMU


@dataclass(frozen=True)
class Member:
    """A component that passed its checks, with all that is needed to instantiate it."""

    name: str
    info: FmuInfo
    importer: str
    interface: InterfaceName
    is_isolated: bool
    library: Path  # its binary for this platform
    step: float
    parameters: Assignments
    start: Assignments
    recorded: Sequence[str]

    @property
    def label(self) -> str:
        """How messages name it."""
        return f"'{self.name}' ({self.info.path.name})"

    @property
    def folder(self) -> Path:
        """The unpacked FMU that holds `library`."""
        return self.library.parents[2]

    @property
    def capabilities(self) -> Interface:
        return self.info.interfaces[self.interface]

    @property
    def can_restore(self) -> bool:
        return self.capabilities.can_restore and not self.info.is_hardware

    @property
    def responds_at_once(self) -> bool:
        """Whether its outputs are known to follow its inputs with no step in between."""
        return self.interface == "model-exchange" or not self.info.is_foreign

    def fits_internal_step(self, step: float) -> bool:
        """Whether `step` is a whole number of the fixed steps of its solver, if it has such."""
        ratio = step / (self.capabilities.internal_step or step)
        return math.isclose(ratio, round(ratio), rel_tol=1e-6)

    @property
    def warnings(self) -> list[str]:
        """What will run, but perhaps not as the user expects."""
        key, slips = f"components.{self.name}", self.info.slips
        found = [f"{key}: in {self.info.path.name}, {slip}" for slip in slips[:_SLIPS_SHOWN]]
        if slips[_SLIPS_SHOWN:]:
            found[-1] += f" It has {len(slips) - _SLIPS_SHOWN} more such slip(s)."
        if not self.fits_internal_step(self.step):
            found.append(
                f"{key}: {self.info.path.name} takes fixed steps of "
                f"{self.capabilities.internal_step:g} s, and its step here, {self.step:g} s, is no "
                "multiple of that. Its outputs may be early or late. Change `step`."
            )
        if not self.recorded:
            found.append(
                f"{key}: {self.info.path.name} has no inputs, outputs or states to record. Name "
                "its variables under `record`; `plantloop inspect` lists them."
            )
        return found


def check_component(name: str, component: Component, step: float, key: str = "") -> Member:
    """Check a component against its FMU; a source-only FMU is compiled here.

    `step` is the master's, and `key` the study's table, if that is not among `components`.
    """
    key = key or f"components.{name}"
    try:
        info = describe(component.fmu)
        interface = _choose_interface(info, component.interface)
        library = find_library(info, info.interfaces[interface])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if component.importer == "pyfmi":
        _check_pyfmi(info, interface, f"{key}.importer")
    # A rig starts from where it is.
    start = {} if info.is_hardware else component.start
    return Member(
        name=name,
        info=info,
        importer=component.importer,
        interface=interface,
        is_isolated=_choose_isolation(info, interface, component.isolate, f"{key}.isolate"),
        library=library,
        step=component.step or step,
        parameters=_assignments(info, component.parameters, key, "parameters"),
        start=_assignments(info, start, key, "start"),
        recorded=_recorded(info, component.record, f"{key}.record"),
    )


def _choose_interface(info: FmuInfo, wanted: InterfaceName | None) -> InterfaceName:
    if not info.interfaces or info.has_input_clocks:
        raise InputError(
            f"{info.path} needs Scheduled Execution or input clocks, which plantloop does not "
            "drive. Export it for Co-Simulation or Model Exchange, without clocks."
        )
    offered = next(iter(info.interfaces))
    if wanted is not None and wanted not in info.interfaces:
        raise InputError(f'{info.path} has no {wanted} interface. Set interface = "{offered}".')
    return wanted or offered


def _choose_isolation(
    info: FmuInfo, interface: InterfaceName, wanted: bool | None, key: str
) -> bool:
    if wanted and info.is_hardware:
        raise InputError(f"{key}: a rig's driver has its own process already. Remove this key.")
    if wanted is False and info.interfaces[interface].is_once_per_process:
        raise InputError(
            f"{key}: {info.path.name} allows one instance in a process, and a study may need "
            "several. Remove this key."
        )
    return info.is_foreign if wanted is None else wanted


def _check_pyfmi(info: FmuInfo, interface: InterfaceName, key: str) -> None:
    if (info.fmi_version, interface) != (2, "co-simulation") or info.is_hardware:
        raise InputError(
            f"{key}: PyFMI steps only simulated FMI 2 Co-Simulation FMUs here. "
            f'Use importer = "fmpy" for {info.path.name}.'
        )
    if find_spec("pyfmi") is None:
        raise InputError(
            f"{key}: PyFMI is not installed. "
            'Install it with `conda install -c conda-forge pyfmi`, or use importer = "fmpy".'
        )


def _assignments(
    info: FmuInfo, values: Mapping[str, object], component_key: str, table: str
) -> Assignments:
    allowed = {
        name: variable
        for name, variable in info.variables.items()
        if table_of(variable, info) == table
    }
    assignments = {}
    for name, value in values.items():
        key = f"{component_key}.{table}.{name}"
        if name not in info.variables:
            raise InputError(f"{key}: there is no variable '{name}'. {suggest(name, allowed)}")
        if name not in allowed:
            raise InputError(f"{key}: {_why_not_settable(info.variables[name], info, allowed)}")
        assignments[allowed[name]] = checked_value(allowed[name], value, key)
    return assignments


def table_of(variable: VariableInfo, info: FmuInfo) -> str | None:
    """Return the table of a component in which this variable can be set."""
    if variable.causality == "parameter":
        return "parameters"
    if variable.causality == "structuralParameter" or variable.variability == "constant":
        return None
    has_start = variable.causality == "input" or variable.initial in ("exact", "approx")
    return "start" if has_start or (variable.is_state and not info.is_foreign) else None


def _why_not_settable(
    variable: VariableInfo, info: FmuInfo, allowed: Mapping[str, VariableInfo]
) -> str:
    if table := table_of(variable, info):
        return f"'{variable.name}' belongs in the component's `{table}`. Move it there."
    if variable.causality == "structuralParameter":
        return f"'{variable.name}' sets the FMU's structure. Export the FMU with this value."
    return f"the FMU computes '{variable.name}' itself. {suggest(variable.name, allowed)}"


def _recorded(info: FmuInfo, extras: Sequence[str], key: str) -> list[str]:
    numeric = {name: each for name, each in info.variables.items() if each.type != "string"}
    names = [
        name
        for causality in ("input", "output")
        for name, variable in numeric.items()
        if variable.causality == causality
    ]
    if not any(variable.causality == "output" for variable in numeric.values()):
        names += [name for name, variable in numeric.items() if variable.is_state]
    for extra in extras:
        if extra in info.variables and extra not in numeric:
            raise InputError(f"{key}: '{extra}' is text, and only numbers are recorded. Remove it.")
        names += find(numeric, extra, key)
    return list(dict.fromkeys(names))


def step_ratio(name: str, own_step: float | None, step: float) -> tuple[int, int]:
    """Return a component's step as a fraction of the master's: (n, 1) or (1, n)."""
    if own_step is None:
        return 1, 1
    if 0 < own_step < math.inf:
        ratio = max(own_step / step, step / own_step)
        if ratio < math.inf and math.isclose(ratio, round(ratio), rel_tol=1e-9):
            return (round(ratio), 1) if own_step > step else (1, round(ratio))
    raise InputError(
        f"components.{name}.step: {own_step:g} s neither divides the study's step of {step:g} s "
        "nor is a multiple of it. Change one of the two."
    )
