"""How the translator says no: by name, with the file and line."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from fmus._common.errors import InputError
from fmus._modelica.syntax import Place

OPENMODELICA_HINT = (
    'Rewrite the model without it, or set compiler = "openmodelica" beside its `model`.'
)
_MOST_NAMES_LISTED = 6


class ModelError(Exception):
    """A fault in the model, raised where its place is not known."""


class UnsupportedError(ModelError):
    """Valid Modelica that we do not translate."""

    def __init__(self, construct: str) -> None:
        self.construct = construct
        super().__init__(f"the built-in compiler does not support {construct}. {OPENMODELICA_HINT}")


class NotKnownError(UnsupportedError):
    """Something that translation has to know depends on the symbols `names`."""

    def __init__(self, purpose: str, names: Sequence[str]) -> None:
        self.names = names
        super().__init__(f"{purpose} that can change during a run (it depends on {listing(names)})")


class LocatedError(InputError):
    """A fault in the model, with its file and line."""

    unknown: Sequence[str] = ()  # the symbols whose values would have avoided it


def fault(place: Place, message: str) -> LocatedError:
    return LocatedError(f"{place}: {message}")


@contextmanager
def located(place: Place) -> Iterator[None]:
    """Report a fault found inside the block as the user's, at `place`."""
    try:
        yield
    except ModelError as error:
        placed = fault(place, str(error))
        placed.unknown = error.names if isinstance(error, NotKnownError) else ()
        raise placed from None


def listing(items: Iterable[object]) -> str:
    """Join the first few distinct items with commas."""
    names = list(dict.fromkeys(map(str, items)))
    hidden = len(names) - _MOST_NAMES_LISTED
    return ", ".join(names[:_MOST_NAMES_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")
