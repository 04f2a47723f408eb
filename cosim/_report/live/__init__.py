"""A read-only live page of a run, on loopback."""

from cosim._report.live.launcher import watch

__all__ = ["watch"]
