"""The two errors, where the package's stub can name them: it may import only from inside."""

from fmus._common.errors import InputError, RunError

__all__ = ["InputError", "RunError"]
