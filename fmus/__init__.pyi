# The public API. Python reads this list too, and imports each name on first use.
from ._build import build as build
from ._common.errors import InputError as InputError
from ._common.errors import RunError as RunError
from ._hardware.check import TagStatus as TagStatus
