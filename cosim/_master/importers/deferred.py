"""Keep a Co-Simulation FMU to the standard's order: set, step, get, and never get after set."""

from collections.abc import Sequence
from typing import Any

from cosim._master.importers.instance import Instance, Message, Read, Write, grouped_reader
from cosim._master.variables import Address, VariableInfo


class Deferred(Instance):
    """Holds what is set until the next step. Meanwhile a variable reads as it was set."""

    def __init__(self, inner: Instance) -> None:
        super().__init__(inner.member)
        self._inner = inner
        self._is_running = False
        self._numbers: dict[Address, int] = {}  # aliases share one
        self._variables: list[VariableInfo] = []
        self._given: dict[int, Any] = {}  # before the first step
        self._pending: dict[int, Any] = {}
        self._writers: dict[tuple[int, ...], Write] = {}
        self._saved: dict[int, tuple[float, dict[int, Any]]] = {}

    def reader(self, variables: Sequence[VariableInfo]) -> Read:
        if not self._is_running:
            return grouped_reader(variables, _is_given, self._initial_reader)
        read, pending = self._inner.reader(variables), self._pending
        settable = [
            (position, self._number(each), str if each.type == "string" else float)
            for position, each in enumerate(variables)
            if each.causality != "output"
        ]

        def read_as_set() -> list[Any]:
            values = read()
            if pending:
                for position, number, convert in settable:
                    if number in pending:
                        values[position] = convert(pending[number])
            return values

        return read_as_set if settable else read

    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        numbers = tuple(map(self._number, variables))

        def write(values: Sequence[Any]) -> None:
            held = self._pending if self._is_running else self._given
            held.update(zip(numbers, values, strict=True))
            if not self._is_running:
                self._write(numbers, values)

        return write

    def set_up(self, start: float) -> None:
        self.time = start
        self._inner.set_up(start)

    def enter_initialisation(self) -> None:
        self._inner.enter_initialisation()

    def exit_initialisation(self) -> None:
        self._inner.exit_initialisation()
        self._is_running = True

    def advance(self, end: float) -> None:
        if pending := self._pending:
            self._write(tuple(pending), list(pending.values()))
            pending.clear()
        self._inner.advance(end)
        self.time = end

    def save(self, slot: int) -> None:
        self._inner.save(slot)
        self._saved[slot] = self.time, dict(self._pending)

    def restore(self, slot: int) -> None:
        self._inner.restore(slot)
        self.time, pending = self._saved[slot]
        self._pending.clear()
        self._pending.update(pending)

    def messages(self) -> list[Message]:
        return self._inner.messages()

    def close(self) -> None:
        self._inner.close()

    def _number(self, variable: VariableInfo) -> int:
        if variable.address not in self._numbers:
            self._numbers[variable.address] = len(self._variables)
            self._variables.append(variable)
        return self._numbers[variable.address]

    def _write(self, numbers: tuple[int, ...], values: Sequence[Any]) -> None:
        if numbers not in self._writers:
            self._writers[numbers] = self._inner.writer([self._variables[at] for at in numbers])
        self._writers[numbers](values)

    def _initial_reader(self, is_given: bool, variables: list[VariableInfo]) -> Read:
        """FMI 2 does not let an input or a parameter be read during initialisation."""
        if not is_given:
            return self._inner.reader(variables)
        starts = [(self._number(each), each.start) for each in variables]
        return lambda: [self._given.get(number, start) for number, start in starts]


def _is_given(variable: VariableInfo) -> bool:
    is_known = variable.causality in ("input", "parameter") or variable.variability == "constant"
    return is_known and variable.start is not None
