"""The variables of a Modelica model or of an FMU."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cosim._master import describe
from cosim._study.paths import BUNDLED_PACKAGE, source_or_bundled
from fmus._common.errors import InputError

_ORDER = ("input", "output", "state", "parameter")


@dataclass(frozen=True)
class VariableSummary:
    """One variable of a model or an FMU. Values are in its `unit`.

    Attributes
    ----------
    name
        The full name.
    kind
        "input", "output", "state", "parameter" or "local".
    unit
        Empty if none is stated.
    start
        None if the variable is computed.
    minimum, maximum
        ±inf where there is none.
    description
        The model's own words.
    """

    name: str
    kind: str
    unit: str
    start: float | str | None
    minimum: float
    maximum: float
    description: str


def inspect(
    source: str | Path, model: str | None = None, *, libraries: Sequence[str | Path] = ()
) -> list[VariableSummary]:
    """List the variables of a model or an FMU: inputs, outputs, states, parameters, the rest.

    Parameters
    ----------
    source
        An FMU, a Modelica file or package folder, or the full name of a bundled model, such
        as `Plants.WilliamsOtto.Reactor`.
    model
        The model's full name in a Modelica `source`. Default: the file's name.
    libraries
        Further Modelica libraries that the model uses.
    """
    path = Path(source)
    if path.suffix.lower() == ".fmu":
        found = _of_fmu(path)
    elif model is None and str(source).startswith("Plants.") and not path.exists():
        found = _of_model(BUNDLED_PACKAGE, str(source), libraries)
    elif model is None and path.suffix != ".mo":
        raise InputError(f"{source}: name an FMU, or a Modelica file or folder and a model in it.")
    else:
        found = _of_model(source_or_bundled(source), model or path.stem, libraries)
    return sorted(found, key=lambda item: (*_ORDER, item.kind).index(item.kind))


def _of_fmu(path: Path) -> list[VariableSummary]:
    return [
        VariableSummary(
            item.name,
            _kind(item.causality, item.is_state),
            item.unit,
            item.start,
            -math.inf if item.minimum is None else item.minimum,
            math.inf if item.maximum is None else item.maximum,
            item.description,
        )
        for item in describe(path).variables.values()
    ]


def _of_model(source: Path, model: str, libraries: Sequence[str | Path]) -> list[VariableSummary]:
    from fmus._modelica import translate

    equations = translate(source, model, libraries=[Path(library) for library in libraries])
    return [
        VariableSummary(
            item.name,
            _kind(item.causality, item in equations.states),
            item.unit,
            None if item in equations.computed and item.variability == "continuous" else item.start,
            item.minimum,
            item.maximum,
            item.description,
        )
        for item in equations.variables.values()
    ]


def _kind(causality: str, is_state: bool) -> str:
    if causality in _ORDER:
        return causality
    return "state" if is_state else "local"
