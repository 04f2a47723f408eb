"""The two ways that a command fails, and wording shared by their messages."""

import difflib
from collections.abc import Iterable

_MOST_NAMES_LISTED = 12


class InputError(ValueError):
    """The user's input is at fault. The message names the cause and the remedy (exit status 2)."""


class RunError(RuntimeError):
    """The input was accepted, but the work failed (exit status 1)."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid name nearest to `name`, or lists the choices."""
    choices = list(valid)
    by_folded_case = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.casefold(), by_folded_case, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_folded_case[nearest[0]]}'?"
    if not choices:
        return "There are none to choose from."
    more = ", ..." if len(choices) > _MOST_NAMES_LISTED else "."
    return f"Choose from: {', '.join(choices[:_MOST_NAMES_LISTED])}{more}"
