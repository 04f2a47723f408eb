"""Pass values along links, and solve the algebraic loops among them."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence

from cosim._master.importers.instance import (
    Instance,
    Read,
    Write,
    grouped_reader,
    grouped_writer,
)
from cosim._master.links import Link, Port, Source
from cosim._master.loop_solver import solve_loop
from cosim._master.ordering import Stage
from fmus._common.errors import RunError

_owner = operator.attrgetter("owner")


class Ports:
    """Access to the variables of all components and the columns of all tables."""

    def __init__(
        self,
        instances: Mapping[str, Instance],
        sources: Mapping[str, Source],
        clock: Callable[[], float],
    ) -> None:
        self.instances, self._sources, self.clock = instances, sources, clock

    def reader(self, ports: Sequence[Port]) -> Read:
        return grouped_reader(ports, _owner, self._owner_reader)

    def writer(self, ports: Sequence[Port]) -> Write:
        return grouped_writer(ports, _owner, self._owner_writer)

    def _owner_reader(self, owner: str, ports: list[Port]) -> Read:
        if owner in self.instances:
            return self.instances[owner].reader([port.variable for port in ports])
        value, clock = self._sources[owner].value, self.clock
        return lambda: [value(port.variable.name, clock()) for port in ports]

    def _owner_writer(self, owner: str, ports: list[Port]) -> Write:
        return self.instances[owner].writer([port.variable for port in ports])


class Transfer:
    """The links of one stage, ready to run."""

    def __init__(self, stage: Stage, ports: Ports) -> None:
        self.stage = stage
        self._ports = ports
        links = stage.links
        self._read = ports.reader([link.source for link in links])
        self._write = ports.writer([link.destination for link in links])
        self._is_plain = all(
            (link.factor, link.offset, link.destination.variable.type) == (1, 0, "real")
            for link in links
        )
        self._written: list[float] | None = None

    def settle(self) -> None:
        """Make the destinations agree with their sources."""
        if self.stage.is_loop:
            self.solve(self._respond)
        else:
            self.write(self.read())

    def solve(self, respond: Callable[[list[float]], list[float]]) -> None:
        """Find the inputs that `respond` gives back, and leave the FMUs at that solution."""
        links = self.stage.links
        is_real = [link.destination.variable.type == "real" for link in links]
        if not solve_loop(respond, self.read(), is_real):
            labels = (self._ports.instances[name].member.label for name in self.stage.destinations)
            raise RunError(
                f"The algebraic loop through {', '.join(str(link.destination) for link in links)} "
                f"of {' and '.join(labels)} has no solution that could be found at "
                f"t = {self._ports.clock():.10g} s. Give these inputs start values near the "
                "solution, or break the loop with a lag."
            )

    def read(self) -> list[float]:
        """Return the sources' values in the destinations' units."""
        values = self._read()
        if self._is_plain and math.isfinite(sum(values)):
            return values
        return [self._convert(*pair) for pair in zip(self.stage.links, values, strict=True)]

    def write(self, values: list[float]) -> None:
        # Setting an input makes an FMU restart its solver, so an unchanged one is left alone.
        if values != self._written:
            self._write(values)
            self._written = values

    def forget(self) -> None:
        """Note that the destinations may hold other values than were last written."""
        self._written = None

    def _respond(self, values: list[float]) -> list[float]:
        self.write(values)
        return self.read()

    def _convert(self, link: Link, given: float) -> float:
        value = link.factor * given + link.offset
        wanted = link.destination.variable
        if (
            not math.isfinite(value)
            or (wanted.type == "boolean" and value not in (0, 1))
            or (wanted.type == "integer" and not _is_whole(value, wanted.minimum, wanted.maximum))
        ):
            reason = f"'{link.source}' is {given:g}, which '{link.destination}' cannot take."
            if source := self._ports.instances.get(link.source.owner):
                raise source.failure(reason)
            raise RunError(f"At t = {self._ports.clock():.10g} s, {reason}")
        return value


def _is_whole(value: float, minimum: float, maximum: float) -> bool:
    return value == round(value) and minimum <= value <= maximum
