"""Stands in for PyFMI, with the signatures and the habits of version 2.21's source."""

from pyfmi.fmi import load_fmu

__all__ = ["load_fmu"]
