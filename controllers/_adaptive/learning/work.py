"""Long computations in pieces, so that they can be spread over samples.

Work is counted, never timed, so a run is the same on every machine. Its unit is what filtering one
row of the history takes.
"""

from collections.abc import Callable, Generator, Mapping
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.learning.learner import Learner
from controllers._saving import Saveable

Result = TypeVar("Result")
# Yields the work of its next piece, before it does that piece.
Work = Generator[float, None, Result]

_ALLOWANCE = 50.0  # work in one sample


class Chore(Saveable, Generic[Result]):
    """`task(learner, given)`, done on a copy of the learner as it was at the beginning.

    Only that `original` and the number of pieces are saved. Restoring does these pieces again.
    """

    SAVED = ("original", "_given", "_pieces")

    def __init__(self, task: Callable[[Learner, Any], Work[Result]], blank: Learner) -> None:
        self._task, self._blank = task, blank.copy()
        self._next = 0.0  # the next piece's work
        self.drop()

    @property
    def is_begun(self) -> bool:
        return self._work is not None

    def begin(self, learner: Learner, given: Any) -> None:
        """`given` is a number or an array."""
        self.original, self._given, self._pieces = learner.copy(), given, 1
        self._resume()

    def drop(self) -> None:
        self.original, self._given, self._pieces = self._blank.copy(), 0, 0
        self._work: Work[Result] | None = None

    def advance(self) -> Result | None:
        """Do as many pieces as one sample allows, or at least one. Return the result at the end."""
        assert self._work is not None
        spent = 0.0
        try:
            while not spent or spent + self._next <= _ALLOWANCE:
                spent += self._next
                self._next, self._pieces = next(self._work), self._pieces + 1
        except StopIteration as end:
            self.drop()
            result: Result = end.value
            return result
        return None

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.drop()
        super().restore(state)
        if self._pieces:
            with np.errstate(all="ignore"):
                self._resume()

    def _resume(self) -> None:
        self._work = self._task(self.original.copy(), self._given)
        self._next = list(islice(self._work, self._pieces))[-1]


def at_once(work: Work[Result]) -> Result:
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: Result = end.value
        return result
