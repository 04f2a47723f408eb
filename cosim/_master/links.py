"""Check a study's connections, and turn them into links between scalars."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from cosim._master.component import Member
from cosim._master.units import conversion
from cosim._master.variables import VariableInfo, find
from fmus._common.errors import InputError


class Source(Protocol):
    """Logged data that feeds inputs."""

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of each column; empty if it has none."""

    def value(self, column: str, time: float) -> float: ...


@dataclass(frozen=True)
class Port:
    """A variable of a component or of the controller's model, or a column of a table."""

    owner: str
    variable: VariableInfo

    def __str__(self) -> str:
        return f"{self.owner}.{self.variable.name}"


@dataclass(frozen=True)
class Link:
    """destination = factor * source + offset."""

    source: Port
    destination: Port
    factor: float
    offset: float


def owner_of(name: str) -> str:
    """Return the component or table of `owner.variable`."""
    return name.partition(".")[0]


def check_connections(
    connections: Mapping[str, str],
    variables: Mapping[str, VariableInfo],
    members: Mapping[str, Member],
) -> list[Link]:
    """Return one link for each connected scalar; arrays connect element by element."""
    links: dict[str, Link] = {}
    for destination, source in connections.items():
        key = f'connections."{destination}"'
        inputs, outputs = (
            [Port(owner_of(name), variable) for variable in find(variables, name, key).values()]
            for name in (destination, source)
        )
        if len(inputs) != len(outputs):
            raise InputError(
                f"{key}: it has {len(inputs)} element(s) but '{source}' has {len(outputs)}. "
                "Connect the elements one by one, as x[1]."
            )
        for to, origin in zip(inputs, outputs, strict=True):
            if str(to) in links:
                raise InputError(f"{key}: '{to}' is connected twice. Remove one connection.")
            _check_ends(origin, to, from_table=origin.owner not in members, key=key)
            try:
                links[str(to)] = Link(origin, to, *port_conversion(origin, to, members))
            except InputError as error:
                raise InputError(f"{key}: cannot be fed from '{origin}'. {error}") from None
    return list(links.values())


def _check_ends(source: Port, destination: Port, *, from_table: bool, key: str) -> None:
    is_parameter = destination.variable.causality == "parameter"
    if is_parameter and source.variable.variability in ("discrete", "continuous"):
        raise InputError(
            f"{key}: '{destination}' is not an input but a parameter, and '{source}' varies. "
            "Connect an input, or feed it from a parameter."
        )
    if destination.variable.causality != "input" and not is_parameter:
        raise InputError(
            f"{key}: '{destination}' is not an input. "
            'Write a connection as "component.input" = "component.output".'
        )
    if source == destination:
        raise InputError(f"{key}: an input cannot feed itself. Connect it to an output.")
    given, wanted = source.variable.type, destination.variable.type
    if "string" in (given, wanted):
        raise InputError(f"{key}: text cannot be connected. Give it as a start value.")
    widens = wanted == "real" or (given, wanted) == ("boolean", "integer")
    if given != wanted and not widens and not from_table:
        raise InputError(
            f"{key}: '{source}' is {given} but '{destination}' is {wanted}. "
            "Convert it inside one of the models."
        )


def port_conversion(
    source: Port, destination: Port, members: Mapping[str, Member]
) -> tuple[float, float]:
    """Return (factor, offset) from one port's unit to the other's.

    A port of one of `members` has that FMU's unit definitions. If either port is a difference,
    such as a temperature rise, there is no offset.
    """
    ends = (source, destination)
    definitions = (members[end.owner].info.units if end.owner in members else {} for end in ends)
    factor, offset = conversion(
        source.variable.unit,
        destination.variable.unit,
        *definitions,
        is_logged=source.owner not in members,
    )
    return factor, 0.0 if any(end.variable.is_difference for end in ends) else offset
