"""A read-only live page of a run, on loopback."""

from cosim._watch.launcher import watch

__all__ = ["watch"]
