"""Solve u = g(u) for the inputs u of an algebraic loop, where g runs the FMUs."""

from collections.abc import Callable, Sequence
from typing import Any

Respond = Callable[[list[float]], list[float]]

_EXACT = 1e-10
_ACCEPTED = 1e-6  # an FMU's own solver or its single precision may allow no better
_NEGLIGIBLE = 1e-12
_MAX_ROUNDS = 20


def solve_loop(respond: Respond, guess: list[float], is_real: Sequence[bool]) -> bool:
    """Say whether a solution was found; if so, the last call of `respond` was made with it.

    Real values are found by Powell's hybrid method, which also solves loops with a gain above
    one. Integers and Booleans are held meanwhile, and passed round between its runs.
    """
    for _ in range(_MAX_ROUNDS):
        answer = respond(guess)
        if _agree(guess, answer, _EXACT):
            return True
        if any(is_real):
            guess = _solve_reals(respond, guess, answer, is_real)
            answer = respond(guess)
            if _agree(guess, answer, _ACCEPTED):
                return True
        guess = answer
    return False


def _agree(given: Sequence[float], returned: Sequence[float], tolerance: float) -> bool:
    return all(
        abs(one - other) <= tolerance * max(abs(one), abs(other)) + _NEGLIGIBLE
        for one, other in zip(given, returned, strict=True)
    )


def _solve_reals(
    respond: Respond, guess: list[float], answer: list[float], is_real: Sequence[bool]
) -> list[float]:
    import numpy as np
    from scipy.optimize import root

    free = np.flatnonzero(is_real)
    origin = np.array(guess, dtype=float)
    scale = np.maximum(np.abs(origin), np.abs(answer))[free]
    scale[scale == 0] = 1.0

    # The unknowns start at one, because MINPACK sizes its steps by their magnitude.
    def inputs(unknowns: Any) -> Any:
        values = origin.copy()
        values[free] += (unknowns - 1) * scale
        return values

    def residual(unknowns: Any) -> Any:
        values = inputs(unknowns)
        return (respond(values.tolist()) - values)[free] / scale

    found = root(residual, np.ones(free.size), tol=1e-12, options={"eps": 1e-10})
    solution: list[float] = inputs(found.x).tolist()
    return solution
