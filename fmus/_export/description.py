"""modelDescription.xml, for FMI 2.0 and 3.0."""

import importlib.metadata
import math
import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from fmus._equations import Equations, Variable
from fmus._export.archive import model_identifier
from fmus._export.dependencies import Dependencies
from fmus._export.elements import Attribute, element, group, unit_definitions
from fmus._export.expressions import Expressions

_TOLERANCE = 1e-8  # advice to a Model Exchange importer; Co-Simulation is at least as strict
_LARGEST_INTEGER = 2**31 - 1
_TYPES = {
    2: {"real": "Real", "integer": "Integer", "boolean": "Boolean"},
    3: {"real": "Float64", "integer": "Int32", "boolean": "Boolean"},
}
_PART = r"[A-Za-z_]\w*(\[\d+(,\d+)*\])?"
_STRUCTURED_NAME = re.compile(rf"(der\()?{_PART}(\.{_PART})*(?(1)\))", re.ASCII)


class Description:
    """The variables and their structure are the same in both versions; the spelling differs."""

    def __init__(self, equations: Equations, expressions: Expressions, token: str) -> None:
        self._equations = equations
        self._layout = expressions.layout
        self._state_initials = dict.fromkeys(expressions.exact_states, "exact")
        self._state_initials |= dict.fromkeys(expressions.calculated_states, "calculated")
        self._token = token
        self._running = Dependencies(expressions, at_initialisation=False)
        self._initial = Dependencies(expressions, at_initialisation=True)

    def for_fmi2(self, source_files: Sequence[str]) -> Element:
        layout = self._layout
        interface: dict[str, Attribute] = {
            "modelIdentifier": model_identifier(self._equations.name),
            "canNotUseMemoryManagementFunctions": True,
            "canGetAndSetFMUstate": True,
            "canSerializeFMUstate": True,
            "providesDirectionalDerivative": True,
        }
        files = element("SourceFiles", *(element("File", name=name) for name in source_files))

        kinds = dict.fromkeys(each.literals for each in layout.variables if each.literals)
        enumerations = {literals: f"Enumeration{n}" for n, literals in enumerate(kinds, start=1)}

        def variable(reference: int) -> Element:
            tag = _TYPES[2][layout.variables[reference].type]
            attributes = self._value_attributes(reference, first_index=1)
            if literals := layout.variables[reference].literals:
                tag, attributes["declaredType"] = "Enumeration", enumerations[literals]
            value = element(tag, **attributes)
            return element("ScalarVariable", value, **self._role(reference))

        def unknowns(references: Iterable[int], dependencies: Dependencies) -> list[Element]:
            return [
                element("Unknown", index=each + 1, dependencies=_listed(dependencies.of(each), 1))
                for each in references
            ]

        return element(
            "fmiModelDescription",
            *self._unless_delayed(element("ModelExchange", files, **interface)),
            element(
                "CoSimulation", files, **interface, canHandleVariableCommunicationStepSize=True
            ),
            *self._definitions(*map(_enumeration_type, enumerations, enumerations.values())),
            element("ModelVariables", *map(variable, range(layout.indicators.start))),
            element(
                "ModelStructure",
                *group("Outputs", unknowns(self._outputs(), self._running)),
                *group("Derivatives", unknowns(layout.derivatives, self._running)),
                *group("InitialUnknowns", unknowns(self._initial_unknowns(), self._initial)),
            ),
            fmiVersion="2.0",
            **self._heading(),
            guid=self._token,
            numberOfEventIndicators=len(layout.indicators),
        )

    def for_fmi3(self) -> Element:
        layout = self._layout
        interface: dict[str, Attribute] = {
            "modelIdentifier": model_identifier(self._equations.name),
            "canGetAndSetFMUState": True,
            "canSerializeFMUState": True,
            "providesDirectionalDerivatives": True,
        }

        def variable(reference: int) -> Element:
            tag = _TYPES[3][layout.variables[reference].type]
            value_attributes = self._value_attributes(reference, first_index=0)
            return element(tag, **self._role(reference), **value_attributes)

        def unknowns(tag: str, references: Iterable[int], depends: Dependencies) -> list[Element]:
            return [
                element(tag, valueReference=each, dependencies=_listed(depends.of(each), 0))
                for each in references
            ]

        return element(
            "fmiModelDescription",
            *self._unless_delayed(
                element("ModelExchange", **interface, needsCompletedIntegratorStep=True)
            ),
            element("CoSimulation", **interface, canHandleVariableCommunicationStepSize=True),
            *self._definitions(),
            element("ModelVariables", *map(variable, range(len(layout.variables)))),
            element(
                "ModelStructure",
                *unknowns("Output", self._outputs(), self._running),
                *unknowns("ContinuousStateDerivative", layout.derivatives, self._running),
                *unknowns("InitialUnknown", self._initial_unknowns(), self._initial),
                *unknowns("EventIndicator", layout.indicators, self._running),
            ),
            fmiVersion="3.0",
            **self._heading(),
            instantiationToken=self._token,
        )

    def _unless_delayed(self, model_exchange: Element) -> list[Element]:
        """Only the FMU's own solver can record the past that delay() reads."""
        return [] if self._equations.delay_places else [model_exchange]

    def _heading(self) -> dict[str, Attribute]:
        names = (variable.name for variable in self._layout.variables)
        is_structured = all(map(_STRUCTURED_NAME.fullmatch, names))
        return {
            "modelName": self._equations.name,
            "description": self._equations.description or None,
            "generationTool": f"plantloop {importlib.metadata.version('plantloop')}",
            "variableNamingConvention": "structured" if is_structured else "flat",
        }

    def _definitions(self, *types: Element) -> list[Element]:
        units = (variable.unit for variable in self._layout.variables if variable.type == "real")
        categories = (
            element("Category", name=name) for name in ("logStatusWarning", "logStatusError")
        )
        return [
            *unit_definitions(units),
            *([element("TypeDefinitions", *types)] if types else []),
            element("LogCategories", *categories),
            element("DefaultExperiment", startTime=0, tolerance=_TOLERANCE),
        ]

    def _classify(self, reference: int) -> tuple[str, str, str | None]:
        """Return FMI's causality, variability and initial."""
        layout = self._layout
        variable = layout.variables[reference]
        causality = "output" if variable.causality == "output" else "local"
        is_continuous = variable.type == "real" and variable.variability == "continuous"
        variability = "continuous" if is_continuous else "discrete"
        if reference in layout.time:
            return "independent", "continuous", None
        if reference in layout.inputs:
            return "input", variability, None
        if reference in layout.parameters:
            return "parameter", "tunable", "exact"
        if reference in layout.states:
            return causality, variability, self._state_initials.get(reference, "approx")
        if variable.variability == "constant":
            return causality, "constant", "exact"
        if variable.variability == "parameter" and causality == "local":
            return "calculatedParameter", "tunable", "calculated"
        return causality, variability, "calculated"

    def _role(self, reference: int) -> dict[str, Attribute]:
        variable = self._layout.variables[reference]
        causality, variability, initial = self._classify(reference)
        return {
            "name": variable.name,
            "valueReference": reference,
            "description": variable.description or None,
            "causality": causality,
            "variability": variability,
            "initial": initial,
        }

    def _value_attributes(self, reference: int, first_index: int) -> dict[str, Attribute]:
        layout = self._layout
        variable = layout.variables[reference]
        causality, _, initial = self._classify(reference)
        has_start = causality == "input" or initial in ("exact", "approx")
        attributes = _typed_attributes(variable, has_start)
        if reference in layout.derivatives:
            state = layout.states[layout.derivatives.index(reference)]
            attributes["derivative"] = state + first_index
        if reference in layout.states and layout.memory:
            attributes["reinit"] = True
        return attributes

    def _outputs(self) -> list[int]:
        references = range(len(self._layout.variables))
        return [each for each in references if self._classify(each)[0] == "output"]

    def _initial_unknowns(self) -> list[int]:
        layout = self._layout

        def is_listed(reference: int) -> bool:
            causality, _, initial = self._classify(reference)
            return initial != "exact" and (
                causality in ("output", "calculatedParameter")
                or reference in layout.states
                or reference in layout.derivatives
            )

        return list(filter(is_listed, range(len(layout.variables))))


def build_description(name: str, source_files: Sequence[str]) -> Element:
    """Return sources/buildDescription.xml, where FMI 3.0 lists the files to compile."""
    files = (element("SourceFile", name=file) for file in source_files)
    configuration = element(
        "BuildConfiguration",
        element("SourceFileSet", *files, language="C99"),
        modelIdentifier=model_identifier(name),
    )
    return element("fmiBuildDescription", configuration, fmiVersion="3.0")


def _enumeration_type(literals: Sequence[str], name: str) -> Element:
    items = (element("Item", name=item, value=n) for n, item in enumerate(literals, start=1))
    return element("SimpleType", element("Enumeration", *items), name=name)


def _typed_attributes(variable: Variable, has_start: bool) -> dict[str, Attribute]:
    if variable.type == "boolean":
        return {"start": bool(variable.start) if has_start else None}
    bounds = {"min": variable.minimum, "max": variable.maximum}
    if variable.type == "integer":
        return {
            **{key: int(bound) for key, bound in bounds.items() if abs(bound) <= _LARGEST_INTEGER},
            "start": round(variable.start) if has_start else None,
        }
    return {
        "unit": variable.unit or None,
        **{key: bound for key, bound in bounds.items() if math.isfinite(bound)},
        "nominal": abs(variable.nominal) if variable.nominal else None,
        "start": variable.start if has_start else None,
    }


def _listed(references: Iterable[int], first_index: int) -> str:
    return " ".join(str(reference + first_index) for reference in references)
