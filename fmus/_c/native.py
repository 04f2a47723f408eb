"""Compile CasADi functions to machine code, once."""

import ctypes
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


class FunctionCompiler:
    """Every library is kept in the cache, under the hash of what it was made from."""

    def __call__(self, functions: Sequence[ca.Function]) -> list[ca.Function]:
        """Return compiled functions with the same names, inputs and outputs, but no derivatives."""
        path = _library_of(functions)
        return [ca.external(function.name(), path) for function in functions]

    def link(self, functions: Sequence[ca.Function]) -> list[tuple[ca.Function, int]]:
        """Return the compiled functions, each with the address by which C can call it."""
        path = _library_of(functions)
        library, names = ctypes.CDLL(path), [function.name() for function in functions]
        addresses = (ctypes.cast(library[name], ctypes.c_void_p).value or 0 for name in names)
        return list(zip((ca.external(name, path) for name in names), addresses, strict=True))

    def load(self, source: Path) -> ctypes.CDLL:
        """Compile a C file, which may include the headers beside it, and load it."""
        platform = host_platform()
        library = source.stem + platform.library_suffix
        files = source, *sorted(source.parent.glob("*.h"))
        key = digest(compiler_key(platform), *(file.read_bytes() for file in files))

        def compile_into(folder: Path) -> None:
            compile_library([source], folder / library, optimisation=3)

        return ctypes.CDLL(str(cached_folder("native", key, compile_into) / library))


compile_functions = FunctionCompiler()


def _library_of(functions: Sequence[ca.Function]) -> str:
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
    return str(cached_folder("native", key, compile_into) / library)
