"""The co-simulation master: describe FMUs, check how they are wired, and step them together."""

from cosim._master.accuracy import check_accuracy
from cosim._master.component import Component
from cosim._master.description import FmuInfo, describe
from cosim._master.links import Source
from cosim._master.system import System
from cosim._master.units import conversion
from cosim._master.variables import VariableInfo, checked_value
from cosim._master.wiring import Wiring

__all__ = [
    "Component",
    "FmuInfo",
    "Source",
    "System",
    "VariableInfo",
    "Wiring",
    "check_accuracy",
    "checked_value",
    "conversion",
    "describe",
]
