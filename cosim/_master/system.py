"""A running system of FMUs."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from cosim._master.exchange import Ports, Transfer
from cosim._master.importers.choice import load
from cosim._master.importers.deferred import Deferred
from cosim._master.importers.instance import Instance, Message, Read, Write
from cosim._master.importers.isolated import Isolated
from cosim._master.importers.slower import Slower
from cosim._master.initialisation import initialise
from cosim._master.links import Port, owner_of
from cosim._master.outlook import let_run_ahead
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
        self._first_tick = round(elapsed / wiring.step) * wiring.ticks_per_step
        self._loaded: dict[str, Instance] = {}
        self._transfers: list[Transfer] = []
        self._rewind()

    def _rewind(self) -> None:
        self._ticks = self._held_until = self._first_tick
        self.time = self._time_at(self._ticks)
        self._last_slot = LOOP_SLOT
        self._instances: dict[str, Instance] = {}
        self._ports = Ports(self._instances, self.wiring.sources, lambda: self.time)
        self._readers: dict[str, Read] = {}
        self._writers: dict[str, Write] = {}
        self._is_settled = False

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as resources:
            # Rigs come last, so that they are the first to be closed and made safe.
            for member in sorted(self.wiring.members.values(), key=lambda m: m.info.is_hardware):
                self._loaded[member.name] = load(member)
                resources.callback(self._close, member.name)
            self._initialise()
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
        assert not self.is_held, "`hold` has promised that nothing is set now"
        self._writers[name]([value])
        self._is_settled = not self._transfers

    def hold(self, steps: int) -> None:
        """Promise to take so many steps with nothing set, saved or restored on the way.

        Only what is in `wiring.columns` or has a reader may be read meanwhile. An FMU in a process
        of its own can then take many steps in one exchange.
        """
        self._held_until = self._ticks + steps * self.wiring.ticks_per_step

    @property
    def is_held(self) -> bool:
        return self._ticks < self._held_until

    @property
    def is_ahead(self) -> bool:
        """Whether the next step's results are here already, so that it runs no FMU."""
        for instance in self._loaded.values():
            if instance.steps_ahead < self.wiring.ticks_per_step:
                return False
        return True

    def step(self, size: float | None = None) -> None:
        """Advance by the master's step, or by as many whole steps as cover `size`.

        Where every FMU keeps its accuracy, those are taken as one, with no exchange in between.
        """
        ticks = self.wiring.ticks_per_step
        if size is not None:
            ticks *= max(1, math.ceil(size / self.wiring.step - 1e-9))
        if ticks == 1 or self.wiring.takes_long_steps:
            self._advance(ticks)
            return
        held_until = self._held_until
        self._held_until = max(held_until, self._ticks + ticks)
        try:
            for _ in range(ticks):
                self._advance(1)
        finally:
            self._held_until = held_until

    def catch_up(self) -> tuple[list[float], list[Sequence[float]]]:
        """Go at once through the steps that a lone, unconnected FMU has taken ahead, if any.

        Return the time and the values of `wiring.columns` at the start of each.
        """
        (name, instance), *others = self._loaded.items()
        is_lone = not others and not self._transfers and self.wiring.ticks_per_step == 1
        if not (is_lone and isinstance(instance, Isolated) and instance.rows_ahead):
            return [], []
        *times, self.time = map(
            self._time_at, range(self._ticks, self._ticks + instance.rows_ahead + 1)
        )
        self._ticks += len(times)
        self._instances[name].time = self.time
        variables = [self.wiring.variables[column] for column in self.wiring.columns]
        return times, instance.catch_up(variables, self.time)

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

    def restart(self) -> None:
        """Go back to the start with new instances. Earlier readers and snapshots are void."""
        for name in list(self._loaded):
            instance = self._loaded[name]
            if not instance.member.is_isolated:  # it is freed even if no new one can be made
                del self._loaded[name]
            self._loaded[name] = instance.renewed()
        self._rewind()
        self._initialise()

    def messages(self) -> list[Message]:
        """Return the latest warnings that the FMUs logged, as (time, text), in order of time."""
        return sorted(
            (time, f"{name}: {text}")
            for name, instance in self._instances.items()
            for time, text in instance.messages()
        )

    def _initialise(self) -> None:
        for name, instance in self._loaded.items():
            if not instance.member.responds_at_once:
                instance = Deferred(instance)
            ticks = self.wiring.ticks[name]
            self._instances[name] = Slower(instance, ticks) if ticks > 1 else instance
        initialise(self.wiring, self._ports)
        self._transfers = [Transfer(stage, self._ports) for stage in self.wiring.stages]
        self._plan = plan_tick(self.wiring, self._ports, self._transfers)
        self._read_row = self._port_reader(self.wiring.columns)
        for instance in self._loaded.values():
            let_run_ahead(instance, self.wiring, self._held_times)
        self._settle()

    def _close(self, name: str) -> None:
        if instance := self._loaded.pop(name, None):
            instance.close()

    def _held_times(self, most: int) -> list[float]:
        """Return the ends of the next tick, and of up to `most` more with the inputs held."""
        last = min(self._held_until, self._ticks + 1 + most)
        return list(map(self._time_at, range(self._ticks + 1, last + 1)))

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
