"""The types that every Modelica model can name (MLS 4.9)."""

from pathlib import Path

from fmus._modelica.source.definitions import SourceFile
from fmus._modelica.source.parser import parse

_COMMON = {"quantity": "String", "fixed": "Boolean", "start": ""}
_ORDERED = {**_COMMON, "min": "", "max": ""}
# The type of each attribute; nothing stands for the type of the variable.
ATTRIBUTES = {
    "Real": {
        **_ORDERED,
        **{"nominal": "", "unit": "String", "displayUnit": "String"},
        **{"unbounded": "Boolean", "stateSelect": "enumeration"},
    },
    "Integer": _ORDERED,
    "enumeration": _ORDERED,
    "Boolean": _COMMON,
    "String": _COMMON,
}
RESERVED = ("Real", "Integer", "Boolean", "String")
PREDEFINED = parse(
    SourceFile(
        Path("predefined"),
        """
        type Real end Real; type Integer end Integer;
        type Boolean end Boolean; type String end String;
        type StateSelect = enumeration(never, avoid, default, prefer, always);
        type AssertionLevel = enumeration(warning, error);
        """,
    )
)
