"""The process behind `Isolated`: it runs one FMU, and answers calls."""

import contextlib
import os
from collections.abc import Callable, Sequence
from typing import Any

from cosim._master.component import Member
from cosim._master.importers.choice import load_here
from cosim._master.importers.instance import Instance
from cosim._master.variables import VariableInfo
from cosim._process import Parent


class Worker:
    _instance: Instance

    def __init__(self, resources: contextlib.ExitStack) -> None:
        self._resources = resources
        self._accessors: list[Callable[..., Any]] = []

    def answer(self, calls: Sequence[Sequence[Any]]) -> object:
        """Make the calls, and return the result of the last."""
        return [getattr(self, name)(*arguments) for name, *arguments in calls][-1]

    def open(self, member: Member) -> None:
        self._instance = load_here(member)
        self._resources.callback(self._instance.close)

    def call(self, method: str, *arguments: object) -> object:
        return getattr(self._instance, method)(*arguments)

    def register(self, kind: str, variables: Sequence[VariableInfo]) -> int:
        """Make a reader or a writer, and return its number."""
        self._accessors.append(getattr(self._instance, kind)(variables))
        return len(self._accessors) - 1

    def access(self, number: int, *values: object) -> object:
        return self._accessors[number](*values)

    def advance(self, end: float, readers: Sequence[int]) -> dict[int, object]:
        self._instance.advance(end)
        return {number: self._accessors[number]() for number in readers}


def main() -> None:
    with contextlib.ExitStack() as resources:
        Parent().serve(Worker(resources).answer)
    os._exit(0)  # some FMUs hang or crash when the interpreter shuts down


if __name__ == "__main__":
    main()
