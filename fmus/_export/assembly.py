"""Put an FMU together, unless the cache has it."""

import functools
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path

import casadi as ca

from fmus._c.platforms import Platform, host_platform
from fmus._c.toolchain import compiler_key
from fmus._common.cache import cached_folder, digest
from fmus._equations import Equations
from fmus._export.archive import RUNTIME, model_identifier, write_archive


def export(equations: Equations, *, fmi: int = 2, platforms: Sequence[Platform] = ()) -> Path:
    """Return the cached FMU, with a binary for each of `platforms` (default: this machine)."""
    targets = platforms or [host_platform()]
    content = digest(equations.digest, str(fmi), _exporter_digest())
    name = f"{model_identifier(equations.name)}.fmu"

    def assemble(folder: Path) -> None:
        from fmus._export.contents import write_contents  # a warm run need not import the exporter

        with tempfile.TemporaryDirectory() as scratch:
            token = f"{{{uuid.UUID(content)}}}"
            write_contents(equations, fmi, targets, token, Path(scratch))
            write_archive(Path(scratch), folder / name)

    key = digest(content, *sorted(map(compiler_key, targets)))
    return cached_folder("fmus", key, assemble) / name


@functools.cache
def _exporter_digest() -> str:
    """Hash all that shapes an FMU besides its equations."""
    package = RUNTIME.parents[1]
    helpers = (*sorted(package.glob("_c/*.py")), package / "_common/units.py")
    files = [*sorted(RUNTIME.parent.glob("*.py")), *sorted(RUNTIME.glob("*.[ch]")), *helpers]
    return digest(ca.__version__, *(file.read_bytes() for file in files))
