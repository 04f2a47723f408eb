"""Compile CasADi functions to machine code, once."""

from collections.abc import Sequence
from pathlib import Path

import casadi as ca

from fmus._c.platforms import host_platform
from fmus._c.toolchain import compile_library, compiler_key
from fmus._common.cache import cached_folder, digest

# Generated code is one long basic block, which -O2 takes far longer over for little gain;
# beyond this size even -O1 costs more time than a run wins back.
_MOST_OPTIMISED_BYTES = 2_000_000


def optimisation_for(source: Path) -> int:
    """Return the optimisation level that suits a C file which CasADi generated."""
    return 1 if source.stat().st_size <= _MOST_OPTIMISED_BYTES else 0


def compile_functions(functions: Sequence[ca.Function]) -> list[ca.Function]:
    """Return compiled functions with the same names, inputs and outputs, but no derivatives."""
    platform = host_platform()
    library = f"functions{platform.library_suffix}"

    def compile_into(folder: Path) -> None:
        generator = ca.CodeGenerator("functions")
        for function in functions:
            generator.add(function)
        source = folder / "functions.c"
        source.write_text(generator.dump(), encoding="utf-8")
        compile_library(
            [source],
            folder / library,
            defines=["GCC_HASCLASSVISIBILITY"],  # makes CasADi export its entry points
            optimisation=optimisation_for(source),
        )
        source.unlink()

    key = digest(ca.__version__, compiler_key(platform), *(each.serialize() for each in functions))
    path = cached_folder("native", key, compile_into) / library
    return [ca.external(function.name(), str(path)) for function in functions]
