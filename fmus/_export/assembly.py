"""Put an FMU together: sources, binaries and description."""

import functools
import shutil
import tempfile
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import casadi as ca

from fmus._c.native import optimisation_for
from fmus._c.platforms import Platform, binary_folders, host_platform
from fmus._c.toolchain import cached_object, compile_library, compiler_key
from fmus._common.cache import cached_folder, digest
from fmus._equations import Equations
from fmus._export.archive import fmi_headers, model_identifier, write_archive
from fmus._export.description import Description, build_description
from fmus._export.elements import write_xml
from fmus._export.expressions import Expressions
from fmus._export.kinks import watch_kinks
from fmus._export.layout import Layout
from fmus._export.prefix import add_prefix
from fmus._export.sources import write_sources

RUNTIME = Path(__file__).with_name("runtime")


def export(equations: Equations, *, fmi: int = 2, platforms: Sequence[Platform] = ()) -> Path:
    """Return the cached FMU, with a binary for each of `platforms` (default: this machine)."""
    targets = platforms or [host_platform()]
    content = digest(equations.digest, str(fmi), _exporter_digest())
    name = f"{model_identifier(equations.name)}.fmu"

    def assemble(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            token = f"{{{uuid.UUID(content)}}}"
            _write_contents(watch_kinks(equations), fmi, targets, token, Path(scratch))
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


def _write_contents(
    equations: Equations, fmi: int, platforms: Sequence[Platform], token: str, folder: Path
) -> None:
    sources = folder / "sources"
    sources.mkdir()
    runtime = [
        file
        for file in sorted(RUNTIME.glob("*.[ch]"))
        if file.name.startswith(f"fmi{fmi}") or not file.name.startswith("fmi")
    ]
    for file in runtime:
        shutil.copyfile(file, sources / file.name)
    expressions = Expressions(equations, Layout(equations))
    generated = write_sources(equations, expressions, token, sources)

    description = Description(equations, expressions, token)
    names = sorted(file.name for file in sources.glob("*.c"))
    if fmi == 2:
        write_xml(description.for_fmi2(names), folder / "modelDescription.xml")
    else:
        write_xml(description.for_fmi3(), folder / "modelDescription.xml")
        write_xml(build_description(equations.name, names), sources / "buildDescription.xml")

    identifier = model_identifier(equations.name)
    built: dict[Platform, Path] = {}
    for name, platform in binary_folders(platforms, fmi).items():
        library = folder / "binaries" / name / f"{identifier}{platform.library_suffix}"
        if built.setdefault(platform, library) != library:
            shutil.copytree(built[platform].parent, library.parent)
            continue
        compile_library(
            [*generated, *_runtime_objects(runtime, platform)],
            library,
            platform=platform,
            optimisation=min(map(optimisation_for, generated)),
        )
    add_prefix(sources, identifier, fmi)  # last, because the runtime's objects have none


def _runtime_objects(runtime: Sequence[Path], platform: Platform) -> list[Path]:
    """The runtime is the same for every model, so it is compiled once."""
    compile_file = functools.partial(cached_object, include_dirs=[fmi_headers()], platform=platform)
    with ThreadPoolExecutor() as pool:
        return list(pool.map(compile_file, (file for file in runtime if file.suffix == ".c")))
