"""Compiling C: the toolchain, and CasADi functions as machine code."""
