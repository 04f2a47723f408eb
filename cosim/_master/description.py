"""What an FMU says about itself, read without loading its native code."""

import dataclasses
import functools
import io
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from cosim._master.archive import inside, unpack
from cosim._master.fmpy_import import import_fmpy
from cosim._master.repairs import repair
from cosim._master.units import defined_units
from cosim._master.variables import Address, VariableInfo
from cosim._master.xml_file import read_xml
from fmus._common.errors import InputError
from fmus._common.units import Unit

InterfaceName = Literal["co-simulation", "model-exchange"]

_MAX_SCALARS = 1_000_000
# The names of the variables that are marked relativeQuantity, which FMPy does not read.
_DIFFERENCES = "ModelVariables/*[(.|Real)/@relativeQuantity[. = 'true' or . = '1']]/@name"
_INTEGER_BITS = {"Integer": 32} | {
    f"{sign}Int{bits}": bits for sign in ("", "U") for bits in (8, 16, 32, 64)
}
_TYPES: dict[str, Any] = dict.fromkeys([*_INTEGER_BITS, "Enumeration"], "integer") | {
    "Real": "real",
    "Float32": "real",
    "Float64": "real",
    "Boolean": "boolean",
    "String": "string",
}


@dataclass(frozen=True)
class Interface:
    """One of the ways to run an FMU."""

    identifier: str
    can_restore: bool
    gives_derivatives: bool  # directional ones
    is_once_per_process: bool
    needs_step_notice: bool  # Model Exchange: wants to hear of each completed integrator step
    needs_equal_steps: bool  # Co-Simulation
    internal_step: float | None  # Co-Simulation: its solver's fixed step, as far as it tells
    source_files: tuple[str, ...]  # as FMI 2 lists them


class Rate(NamedTuple):
    """A continuous state's name, its derivative's, and what that depends on, if the FMU tells."""

    state: str
    derivative: str
    depends_on: frozenset[str] | None


@dataclass(frozen=True)
class FmuInfo:
    """The model description of an FMU."""

    path: Path
    folder: Path  # where it is unpacked
    name: str
    description: str
    generation_tool: str
    fmi_version: int
    token: str
    start_time: float  # of its default experiment
    stop_time: float | None
    tolerance: float | None  # the relative tolerance that its author chose
    interfaces: Mapping[InterfaceName, Interface]
    variables: dict[str, VariableInfo]
    units: Mapping[str, Unit]
    state_count: int
    rates: tuple[Rate, ...]  # in the order of the state vector
    indicator_count: int
    has_input_clocks: bool
    log_categories: list[str]
    slips: tuple[str, ...]  # a sentence for each breach of the standard that was borne

    @property
    def digest(self) -> str:
        return self.folder.name

    @property
    def is_foreign(self) -> bool:
        """Whether another tool than plantloop made it."""
        return not self.generation_tool.startswith("plantloop")

    @property
    def is_hardware(self) -> bool:
        return self.generation_tool.startswith("plantloop hardware")

    def member(self, name: str) -> Path:
        """Return the unpacked file that the FMU calls `name`."""
        path = inside(self.folder, name)
        if path is None:
            raise InputError(
                f"{self.path} refers to {name!r}, which lies outside the FMU. "
                "Ask its author for a new export."
            )
        return path


def describe(fmu: Path) -> FmuInfo:
    """Read an FMI 2 or FMI 3 file, or say what is wrong with it."""
    return _describe_unpacked(fmu, unpack(fmu))


@functools.lru_cache(maxsize=32)
def _describe_unpacked(fmu: Path, folder: Path) -> FmuInfo:
    if not (folder / "modelDescription.xml").is_file():
        raise InputError(
            f"{fmu} is not an FMU: it has no modelDescription.xml at its top level. "
            "Export it again."
        )
    try:
        root, slips = read_xml(folder / "modelDescription.xml")
        if root.get("fmiVersion") != "1.0":
            slips += repair(root)
            return _summarise(root, fmu, folder, tuple(slips))
    except Exception as error:  # FMPy raises bare exceptions
        raise InputError(
            f"{fmu}: cannot read its modelDescription.xml ({error}). Export it again."
        ) from None
    raise InputError(f"{fmu} is an FMI 1.0 FMU. Export it as FMI 2.0 or 3.0.")


def _read_with_fmpy(root: Any) -> Any:
    import zipfile

    from fmpy import read_model_description
    from lxml import etree

    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:  # it reads only files and ZIPs
        archive.writestr("modelDescription.xml", etree.tostring(root))
    # Many working FMUs break the schema in small ways, so it is not enforced.
    return read_model_description(packed, validate=False)


def _summarise(root: Any, fmu: Path, folder: Path, slips: tuple[str, ...]) -> FmuInfo:
    import_fmpy()
    model = _read_with_fmpy(root)
    experiment = model.defaultExperiment
    offered: dict[InterfaceName, Any] = {
        "co-simulation": model.coSimulation,
        "model-exchange": model.modelExchange,
    }
    return FmuInfo(
        path=fmu,
        folder=folder,
        name=model.modelName or fmu.stem,
        description=model.description or "",
        generation_tool=model.generationTool or "",
        fmi_version=model.fmiMajorVersion,
        token=model.guid or "",
        start_time=_number(experiment, "startTime") or 0.0,
        stop_time=_number(experiment, "stopTime"),
        tolerance=_number(experiment, "tolerance"),
        interfaces={
            name: _interface(interface, experiment, root)
            for name, interface in offered.items()
            if interface is not None
        },
        variables={
            scalar.name: scalar for scalar in _scalars(model, set(root.xpath(_DIFFERENCES)))
        },
        units=defined_units(model.unitDefinitions),
        state_count=model.numberOfContinuousStates,
        rates=tuple(_rates(model)),
        indicator_count=model.numberOfEventIndicators,
        has_input_clocks=any(
            variable.type == "Clock" and variable.causality == "input"
            for variable in model.modelVariables
        ),
        log_categories=[category.name for category in model.logCategories],
        slips=slips,
    )


def _interface(interface: Any, experiment: Any, root: Any) -> Interface:
    needs_equal_steps = not getattr(interface, "canHandleVariableCommunicationStepSize", True)
    # FMI 2 has no attribute for it, and tools with a fixed step put it in the experiment.
    implied = _number(experiment, "stepSize") if needs_equal_steps else None
    query = "*[@modelIdentifier = $identifier]/SourceFiles/File/@name"
    return Interface(
        identifier=interface.modelIdentifier,
        can_restore=interface.canGetAndSetFMUstate,
        gives_derivatives=interface.providesDirectionalDerivative,
        is_once_per_process=interface.canBeInstantiatedOnlyOncePerProcess,
        needs_step_notice=getattr(interface, "needsCompletedIntegratorStep", False),
        needs_equal_steps=needs_equal_steps,
        internal_step=_number(interface, "fixedInternalStepSize") or implied,
        source_files=tuple(
            dict.fromkeys(map(str, root.xpath(query, identifier=interface.modelIdentifier)))
        ),
    )


def _number(element: Any, attribute: str) -> float | None:
    """Return an attribute that is given, finite and not zero."""
    number = float(getattr(element, attribute, None) or 0)
    return number if number and math.isfinite(number) else None


def _scalars(model: Any, differences: set[str]) -> Iterator[VariableInfo]:
    variables = [variable for variable in model.modelVariables if variable.type in _TYPES]
    if sum(math.prod(variable.shape) for variable in variables) > _MAX_SCALARS:
        raise ValueError(f"it has more than the limit of {_MAX_SCALARS} variables")
    states = {unknown.variable.derivative for unknown in model.derivatives}
    state_references = {state.valueReference for state in states if state is not None}
    in_steps, at_start = _dependencies(model.outputs), _dependencies(model.initialUnknowns)

    for variable in variables:
        original = variable.alias or variable
        is_state = original in states or (
            variable.type == "Real" and variable.valueReference in state_references
        )
        if variable.causality == "input":
            depends_on: frozenset[str] | None = frozenset(_element_names(variable))
        elif is_state or variable.variability not in ("discrete", "continuous"):
            depends_on = frozenset()
        else:
            depends_on = in_steps.get(original)
        unlisted = None if variable.initial == "calculated" else depends_on
        whole = dataclasses.replace(
            _attributes(variable, model.fmiMajorVersion, original.name in differences),
            is_state=is_state,
            depends_on=depends_on,
            initially_depends_on=at_start.get(original, unlisted),
        )
        yield from _elements(whole, variable)


def _rates(model: Any) -> Iterator[Rate]:
    for derivative, depends_on in _dependencies(model.derivatives).items():
        if (state := derivative.derivative) is not None:
            for names in zip(_element_names(state), _element_names(derivative), strict=False):
                yield Rate(*names, depends_on)


def _dependencies(unknowns: list[Any]) -> dict[Any, frozenset[str] | None]:
    return {
        unknown.variable: None
        if unknown.dependencies is None
        else frozenset(name for known in unknown.dependencies for name in _element_names(known))
        for unknown in unknowns
    }


def _attributes(variable: Any, fmi_version: int, is_difference: bool) -> VariableInfo:
    def inherited(attribute: str) -> Any:
        return getattr(variable, attribute) or getattr(variable.declaredType, attribute, None)

    fmi_type = variable.type
    if fmi_type == "Enumeration":
        fmi_type = "Int64" if fmi_version == 3 else "Integer"
    lowest, highest = _range_of_type(fmi_type)
    return VariableInfo(
        name=variable.name,
        causality=variable.causality,
        variability=variable.variability,
        type=_TYPES[fmi_type],
        unit=inherited("unit") or "",
        description=variable.description or "",
        minimum=float(inherited("min") or lowest),
        maximum=float(inherited("max") or highest),
        nominal=abs(float(inherited("nominal") or 0)) or None,
        is_difference=is_difference or bool(inherited("relativeQuantity")),
        items=tuple(
            (item.name, int(item.value or position))
            for position, item in enumerate(getattr(variable.declaredType, "items", ()), start=1)
        ),
        initial=variable.initial,
        address=Address(fmi_type, variable.valueReference),
    )


def _range_of_type(fmi_type: str) -> tuple[float, float]:
    if fmi_type not in _INTEGER_BITS:
        return -math.inf, math.inf
    count = 2 ** _INTEGER_BITS[fmi_type]
    return (0, count - 1) if fmi_type.startswith("U") else (-count // 2, count // 2 - 1)


def _elements(whole: VariableInfo, variable: Any) -> Iterator[VariableInfo]:
    names = _element_names(variable)
    starts: list[float | str | None] = [variable.start]
    if variable.start and whole.type != "string":
        words = variable.start.replace("true", "1").replace("false", "0").split()
        starts = [float(word) for word in words]
    # One start value stands for all the elements.
    for element, (name, start) in enumerate(zip(names, itertools.cycle(starts), strict=False)):
        address = dataclasses.replace(whole.address, element=element, size=len(names))
        yield dataclasses.replace(whole, name=name, start=start, address=address)


def _element_names(variable: Any) -> list[str]:
    if not variable.shape:
        return [variable.name]
    subscripts = itertools.product(*(range(1, size + 1) for size in variable.shape))
    return [f"{variable.name}[{','.join(map(str, subscript))}]" for subscript in subscripts]
