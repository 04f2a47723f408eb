"""Write what an FMU holds: sources, binaries and description."""

import functools
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fmus._c.native import optimisation_for
from fmus._c.platforms import Platform, binary_folders
from fmus._c.toolchain import cached_object, compile_library
from fmus._equations import Equations
from fmus._export.archive import RUNTIME, fmi_headers, model_identifier
from fmus._export.description import Description, build_description
from fmus._export.elements import write_xml
from fmus._export.expressions import Expressions
from fmus._export.kinks import watch_kinks
from fmus._export.layout import Layout
from fmus._export.prefix import add_prefix
from fmus._export.sources import write_sources


def write_contents(
    equations: Equations, fmi: int, platforms: Sequence[Platform], token: str, folder: Path
) -> None:
    equations = watch_kinks(equations)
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
