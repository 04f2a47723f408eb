"""A running system of FMUs."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from cosim._master.exchange import Ports, Transfer
from cosim._master.importers.choice import load
from cosim._master.importers.instance import Instance, Message, Read, Write
from cosim._master.importers.slower import Slower
from cosim._master.initialisation import initialise
from cosim._master.links import Port, owner_of
from cosim._master.stepping import LOOP_SLOT, plan_tick
from cosim._master.wiring import Wiring
from fmus._common.errors import RunError


@dataclass(frozen=True)
class Snapshot:
    """A moment to which the System that made it can return."""

    slot: int
    ticks: int


class System:
    """A context manager that instantiates the FMUs, initialises them, and frees them.

    Whenever values are read, every connected input agrees with its source. Variables are named
    `component.variable`. A failure raises a RunError that names the FMU and the time.
    """

    def __init__(self, wiring: Wiring, start_time: float | None = None) -> None:
        """`start_time` is that of the wiring, or a whole number of the master's steps later."""
        self.wiring = wiring
        elapsed = 0.0 if start_time is None else start_time - wiring.start_time
        self._ticks = round(elapsed / wiring.step) * wiring.ticks_per_step
        self.time = self._time_at(self._ticks)
        self._last_slot = LOOP_SLOT
        self._instances: dict[str, Instance] = {}
        self._ports = Ports(self._instances, wiring.sources, lambda: self.time)
        self._readers: dict[str, Read] = {}
        self._writers: dict[str, Write] = {}
        self._is_settled = False

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as resources:
            # Rigs come last, so that they are the first to be closed and made safe.
            for member in sorted(self.wiring.members.values(), key=lambda m: m.info.is_hardware):
                instance, ticks = load(member), self.wiring.ticks[member.name]
                resources.callback(instance.close)
                self._instances[member.name] = Slower(instance, ticks) if ticks > 1 else instance
            initialise(self.wiring, self._ports)
            self._transfers = [Transfer(stage, self._ports) for stage in self.wiring.stages]
            self._plan = plan_tick(self.wiring, self._ports, self._transfers)
            self._read_row = self._port_reader(self.wiring.columns)
            self._settle()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, _type: object, cause: BaseException | None, _traceback: object) -> None:
        try:
            self._resources.close()
        except RunError as error:
            if isinstance(cause, RunError):
                raise RunError(f"{cause}\n{error}") from None
            raise

    def row(self) -> Sequence[float]:
        """Return the values of `wiring.columns` at this time."""
        if not self._is_settled:
            self._settle()
        return self._read_row()

    def reader(self, names: Sequence[str]) -> Callable[[], Sequence[float]]:
        """Return a fast function that gives the present values of these variables."""
        for name in names:
            self.wiring.readable(name, name)
        read = self._port_reader(names)

        def read_settled() -> Sequence[float]:
            if not self._is_settled:
                self._settle()
            return read()

        return read_settled

    def get(self, name: str) -> float:
        if name not in self._readers:
            self.wiring.readable(name, name)
        return float(self._read_one(name))

    def text(self, name: str) -> str:
        """Return the value of a String variable."""
        return str(self._read_one(name))

    def set(self, name: str, value: float) -> None:
        """Set a free input or a tunable parameter from this time on."""
        if name not in self._writers:
            variable = self.wiring.settable(name, name)
            self._writers[name] = self._ports.writer([Port(owner_of(name), variable)])
        if not math.isfinite(value):
            raise self._instances[owner_of(name)].failure(f"'{name}' cannot be set to {value}.")
        self._writers[name]([value])
        self._is_settled = not self._transfers

    def step(self, size: float | None = None) -> None:
        """Advance by the master's step, or by as many whole steps as cover `size`.

        Where every FMU keeps its accuracy, those are taken as one, with no exchange in between.
        """
        ticks = self.wiring.ticks_per_step
        if size is not None:
            ticks *= max(1, math.ceil(size / self.wiring.step - 1e-9))
        if self.wiring.takes_long_steps:
            self._advance(ticks)
        elif size is not None and not self._transfers:  # spares an isolated FMU its exchanges
            ends = [self._time_at(self._ticks + tick) for tick in range(1, ticks + 1)]
            for instance in self._instances.values():
                instance.advance_through(ends)
            self._ticks, self.time = self._ticks + ticks, ends[-1]
        else:
            for _ in range(ticks):
                self._advance(1)

    @property
    def can_restore(self) -> bool:
        return all(member.can_restore for member in self.wiring.members.values())

    def save(self) -> Snapshot:
        self._last_slot += 1
        for instance in self._instances.values():
            instance.save(self._last_slot)
        return Snapshot(self._last_slot, self._ticks)

    def restore(self, snapshot: Snapshot) -> None:
        for instance in self._instances.values():
            instance.restore(snapshot.slot)
        for transfer in self._transfers:
            transfer.forget()
        self._ticks = snapshot.ticks
        self.time = self._time_at(self._ticks)
        self._is_settled = False

    def messages(self) -> list[Message]:
        """Return the latest warnings that the FMUs logged, as (time, text), in order of time."""
        return sorted(
            (time, f"{name}: {text}")
            for name, instance in self._instances.items()
            for time, text in instance.messages()
        )

    def _time_at(self, ticks: int) -> float:
        return self.wiring.start_time + ticks * self.wiring.step / self.wiring.ticks_per_step

    def _advance(self, ticks: int) -> None:
        if not self._is_settled:
            self._settle()
        end = self._time_at(self._ticks + ticks)
        for advance in self._plan:
            advance(end)
        self._ticks += ticks
        self.time = end
        self._is_settled = not self._transfers

    def _settle(self) -> None:
        for transfer in self._transfers:
            transfer.settle()
        self._is_settled = True

    def _port_reader(self, names: Sequence[str]) -> Read:
        variables = self.wiring.variables
        return self._ports.reader([Port(owner_of(name), variables[name]) for name in names])

    def _read_one(self, name: str) -> float | str:
        if name not in self._readers:
            self._readers[name] = self._port_reader([name])
        if not self._is_settled:
            self._settle()
        value: float | str = self._readers[name]()[0]
        return value
