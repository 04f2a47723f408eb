"""The hardware FMU's variables, and its modelDescription.xml."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from fmus._common import rig_signals
from fmus._common.cache import digest
from fmus._common.errors import InputError
from fmus._export.elements import element, group, unit_definitions
from fmus._hardware.tagmap import TagMap

IDENTIFIER = "plantloop_hardware"


@dataclass(frozen=True)
class RigVariable:
    """One variable, in the terms of FMI 2. Its value reference is its place in the list."""

    name: str
    causality: str = "local"
    type: str = "boolean"
    description: str = ""
    unit: str = ""
    start: float | None = None
    minimum: float = -math.inf
    maximum: float = math.inf
    is_difference: bool = False
    is_tunable: bool = False


def all_variables(ports: Sequence[RigVariable], tag_map: TagMap) -> list[RigVariable]:
    """Return the plant's inputs and outputs, followed by what a rig adds to them."""
    added = [
        RigVariable(
            rig_signals.ARMED, "parameter", description="Allow writing to the rig", start=False
        ),
        *(
            RigVariable(
                f"{rig_signals.VALID}{name}",
                description=f"{name} is a good reading, not a held one",
            )
            for name in tag_map.sensors
        ),
        *(
            RigVariable(
                f"{rig_signals.APPLIED}{port.name}",
                "local",
                port.type,
                "As read from the rig",
                port.unit,
                is_difference=port.is_difference,
            )
            for port in ports
            if port.name in tag_map.inputs
        ),
        RigVariable(rig_signals.LINK, description="The server answers"),
        RigVariable(rig_signals.SAFE, description="The safe values are latched"),
        RigVariable(rig_signals.TRIPPED, description="A trip limit has been passed"),
        RigVariable(rig_signals.MESSAGE, type="string", description="What is wrong, if anything"),
        RigVariable(
            rig_signals.SPEED,
            type="real",
            description="Plant seconds per wall-clock second",
            start=tag_map.server.speed,
        ),
        *_loop_variables([port for port in ports if port.name in tag_map.inputs]),
        *_commands(tag_map),
    ]
    for name in {port.name for port in ports} & {variable.name for variable in added}:
        raise InputError(f"A hardware FMU needs the name '{name}' itself. Rename it in the plant.")
    return [*ports, *added]


def _loop_variables(inputs: Sequence[RigVariable]) -> Iterator[RigVariable]:
    modes = ", ".join(f"{mode.value} {mode.name.lower()}" for mode in rig_signals.LoopMode)
    for port in inputs:
        yield RigVariable(f"{rig_signals.MODE}{port.name}", type="integer", description=modes)
        for prefix, end in ((rig_signals.LOWEST, "lowest"), (rig_signals.HIGHEST, "highest")):
            yield RigVariable(
                f"{prefix}{port.name}",
                type="real",
                description=f"The {end} value that may be asked for now",
                unit=port.unit,
                is_difference=port.is_difference,
            )


def _commands(tag_map: TagMap) -> Iterator[RigVariable]:
    meanings = {
        rig_signals.RESUMED: "Go on from an earlier run, and leave the operator's loops alone",
        rig_signals.PAUSED: "Make no moves, and do as `on_stop` says",
        rig_signals.MAY_HOLD: "To terminate now would be a normal end",
        **{f"{rig_signals.TAKE_BACK}{name}": "End an override" for name in tag_map.inputs},
        **{
            f"{rig_signals.DISBELIEVE}{name}": "Take it as missing until it changes"
            for name in tag_map.outputs
        },
    }
    for name, meaning in meanings.items():
        start, is_tunable = name == rig_signals.MAY_HOLD, name != rig_signals.RESUMED
        yield RigVariable(
            name, "parameter", description=meaning, start=start, is_tunable=is_tunable
        )


def model_description(name: str, variables: Sequence[RigVariable], tag_map: TagMap) -> Element:
    outputs = [at for at, each in enumerate(variables, 1) if each.causality == "output"]
    return element(
        "fmiModelDescription",
        element(
            "CoSimulation",
            modelIdentifier=IDENTIFIER,
            needsExecutionTool=True,
            canHandleVariableCommunicationStepSize=True,
            canNotUseMemoryManagementFunctions=True,
        ),
        *unit_definitions(variable.unit for variable in variables),
        element("ModelVariables", *map(_scalar_variable, variables, range(len(variables)))),
        element(
            "ModelStructure",
            *(
                listed
                for tag in ("Outputs", "InitialUnknowns")
                for listed in group(
                    tag, (element("Unknown", index=at, dependencies="") for at in outputs)
                )
            ),
        ),
        fmiVersion="2.0",
        modelName=name,
        guid=digest(name, repr(variables), tag_map.to_toml()),
        description=f"The rig at {tag_map.server.url}",
        generationTool="plantloop hardware",
    )


def _scalar_variable(variable: RigVariable, reference: int) -> Element:
    if variable.causality == "parameter":
        variability = "tunable" if variable.is_tunable else "fixed"
    elif variable.causality == "local" and variable.start is not None:
        variability = "constant"
    else:
        variability = "continuous" if variable.type == "real" else "discrete"
    cast = {"integer": int, "boolean": bool}.get(variable.type, float)
    limits = {"min": variable.minimum, "max": variable.maximum} if cast is not bool else {}
    return element(
        "ScalarVariable",
        element(
            variable.type.capitalize(),
            unit=variable.unit or None if cast is float else None,
            relativeQuantity=variable.is_difference or None,
            start=None if variable.start is None else cast(variable.start),
            **{key: cast(limit) for key, limit in limits.items() if abs(limit) < _largest(cast)},
        ),
        name=variable.name,
        valueReference=reference,
        description=variable.description or None,
        causality=variable.causality,
        variability=variability,
    )


def _largest(cast: type) -> float:
    return 2**31 if cast is int else math.inf
