"""Logged data, read from historian and spreadsheet exports as they come."""

from cosim._tables.clock import open_logs, table_warnings
from cosim._tables.log import ROUNDING, Log

__all__ = ["ROUNDING", "Log", "open_logs", "table_warnings"]
