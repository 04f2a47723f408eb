"""The process behind `Isolated`: it runs one FMU, and answers calls."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

from cosim._master.component import Member
from cosim._master.fmpy_import import import_fmpy
from cosim._master.importers.choice import load_here
from cosim._master.importers.instance import Instance
from cosim._master.importers.shared_rows import SharedRows
from cosim._master.variables import VariableInfo
from cosim._process import Parent

_LONGEST_TURN = 0.1  # seconds, after which the master gets the rows so far and can heed Ctrl-C


class Worker:
    _instance: Instance

    def answer(self, calls: Sequence[Sequence[Any]]) -> object:
        """Make the calls, and return the result of the last."""
        return [getattr(self, name)(*arguments) for name, *arguments in calls][-1]

    def share(self, path: str) -> None:
        self._rows = SharedRows.open(path)

    def open(self, member: Member) -> None:
        """Instantiate the FMU, in place of any earlier instance."""
        self.close()
        import_fmpy(without_helpers=member.importer == "fmpy")
        self._instance = load_here(member)
        self._accessors: list[Callable[..., Any]] = []
        self.watch([])

    def close(self) -> None:
        if instance := vars(self).pop("_instance", None):
            instance.close()

    def call(self, method: str, *arguments: object) -> object:
        return getattr(self._instance, method)(*arguments)

    def register(self, kind: str, variables: Sequence[VariableInfo]) -> None:
        """Make a reader or a writer. They are numbered from 0."""
        self._accessors.append(getattr(self._instance, kind)(variables))

    def access(self, number: int, *values: object) -> object:
        return self._accessors[number](*values)

    def watch(self, variables: Sequence[VariableInfo]) -> None:
        """Choose what `read` gives, and what is shared after each step."""
        self.read = self._instance.reader(variables)
        self._share = self._rows.writer(len(variables))

    def advance(self, ends: Sequence[float], feed: int | None, values: Sequence[object]) -> None:
        """Step to each end for one turn. The writer `feed` sets `values` between the steps."""
        advance, read, share, clock = self._instance.advance, self.read, self._share, time.monotonic
        deadline = clock() + _LONGEST_TURN
        for index, end in enumerate(ends):
            if (
                feed is not None
                and index
                and (index == 1 or values[index - 1] != values[index - 2])
            ):
                self._accessors[feed](values[index - 1])
            advance(end)
            share(index, read())
            if clock() > deadline:
                return


def main() -> None:
    worker = Worker()
    try:
        Parent().serve(worker.answer)
    finally:
        worker.close()
    os._exit(0)  # some FMUs hang or crash when the interpreter shuts down


if __name__ == "__main__":
    main()
