"""Logged data, read from historian and spreadsheet exports as they come."""

from cosim._tables.log import Log

__all__ = ["Log"]
