"""Long computations in pieces, so that they can be spread over samples.

Work is counted, never timed, so a run is the same on every machine. Its unit is what filtering one
row of the history takes.
"""

from collections.abc import Generator
from typing import TypeVar

Result = TypeVar("Result")
# Yields the work of its next piece, before it does that piece.
Work = Generator[float, None, Result]


def at_once(work: Work[Result]) -> Result:
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: Result = end.value
        return result
