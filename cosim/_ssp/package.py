"""What import and export share."""

from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

STRUCTURE_FILE = "SystemStructure.ssd"
FMU_TYPE = "application/x-fmu-sharedlibrary"
ANNOTATION_TYPE = "plantloop"
INTERFACES = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}


@dataclass(frozen=True)
class Converted:
    """What `export_ssp` or `import_ssp` wrote.

    Attributes
    ----------
    path
        The SSP file, or the study file.
    notes
        Sentences on what could not be carried over, or was assumed.
    """

    path: Path
    notes: list[str]


def unused_name(name: str, taken: Container[str]) -> str:
    """Return `name`, with a number added if it is taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
