"""Compile an FMU's C sources into a binary for this platform."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cosim._master.description import FmuInfo, Interface
from fmus._c.toolchain import compile_library
from fmus._common.errors import InputError, RunError

_CPP = (".cpp", ".cc", ".cxx")
_INCLUDED = re.compile(rb'#\s*include\s*[<"](?:[^">\n]*/)?([^">/\n]+\.c)[">]')
_PREFIX = re.compile(rb"#\s*define\s+FMI[23]_FUNCTION_PREFIX\s+(\w+)")
# Older exporters wrote C that today's compilers refuse by default. Not all mark their exports.
_FLAGS = (
    "-fvisibility=default",
    "-fcommon",
    "-w",  # warnings would push the errors out of the message
    "-Wno-implicit-function-declaration",
    "-Wno-incompatible-pointer-types",
    "-Wno-int-conversion",
)
# Calls within the FMU must not reach a C library function of the same name, and a missing file
# must show when linking.
_LINUX_FLAGS = ("-Wl,-Bsymbolic", "-Wl,--no-undefined", "-ldl", "-lpthread")


@dataclass
class _Recipe:
    sources: list[Path]
    include_dirs: list[Path] = field(default_factory=list)
    defines: list[str] = field(default_factory=list)


def has_sources(info: FmuInfo) -> bool:
    return any(path.suffix in (".c", *_CPP) for path in info.folder.glob("sources/**/*"))


def compile_sources(info: FmuInfo, interface: Interface, library: Path) -> None:
    """Write `library`, with plain FMI function names, or show what the compiler said."""
    import fmpy

    headers = Path(fmpy.__file__).parent / "c-code"
    defines = _without_prefix(info, interface, headers)
    errors = []
    for recipe in _listed(info, interface) or _guessed(info.folder / "sources"):
        sources = [source for source in recipe.sources if source.suffix != ".h"]
        flags = [*_FLAGS, *(_LINUX_FLAGS if sys.platform == "linux" else ())]
        flags += ["-lstdc++"] * any(source.suffix in _CPP for source in sources)
        try:
            compile_library(
                sources,
                library,
                include_dirs=[info.folder / "sources", *recipe.include_dirs, headers],
                defines=[*recipe.defines, *defines],
                flags=flags,
            )
            return
        except RunError as error:
            errors.append(str(error))
    raise InputError(
        f"{info.path} has no binary for this platform, and its sources do not compile. "
        f"Export it with a binary for {library.parent.name}.\n{''.join(errors[-1:])}"
    )


def _listed(info: FmuInfo, interface: Interface) -> list[_Recipe]:
    """Return what the FMU says to compile, if it does."""
    from fmpy.model_description import read_build_description

    if interface.source_files:
        return [_Recipe([info.member(f"sources/{name}") for name in interface.source_files])]
    try:
        configurations = read_build_description(info.folder, validate=False)
    except Exception:  # FMPy raises bare exceptions, also for FMI 2's version of this file
        return []
    if not configurations:
        return []
    # Exporters do not always keep the configuration's name in step with the model's.
    chosen = max(configurations, key=lambda each: each.modelIdentifier == interface.identifier)
    recipe = _Recipe([])
    for files in chosen.sourceFileSets:
        recipe.sources += [info.member(f"sources/{name}") for name in files.sourceFiles]
        recipe.include_dirs += [info.member(f"sources/{name}") for name in files.includeDirectories]
        recipe.defines += [
            define.name if define.value is None else f"{define.name}={define.value}"
            for define in files.preprocessorDefinitions
            if not define.optional
        ]
    return [recipe]


def _guessed(folder: Path) -> Iterator[_Recipe]:
    """Try the top folder's files and then all, but for those that another file includes."""
    files = sorted(path for path in folder.rglob("*") if path.suffix in (".c", ".h", *_CPP))
    included = {name.decode() for file in files for name in _INCLUDED.findall(file.read_bytes())}
    sources = [file for file in files if file.suffix != ".h" and file.name not in included]
    include_dirs = sorted({file.parent for file in files} | set(folder.rglob("include")))
    top = [file for file in sources if file.parent == folder]
    for chosen in filter(None, [top] if top == sources else [top, sources]):
        yield _Recipe(chosen, include_dirs)


def _without_prefix(info: FmuInfo, interface: Interface, headers: Path) -> list[str]:
    """Return macros that undo the prefix which the standard has sources give their functions.

    Only FMI 3's header has a switch for that, and an FMU may bring a header of its own.
    """
    fmi = f"FMI{info.fmi_version}"
    prefixes = {f"{interface.identifier}_"}
    for file in info.folder.glob("sources/**/*.[ch]"):
        if not re.fullmatch(r"fmi\dFunctions\.h", file.name):  # it has an example in a comment
            prefixes.update(name.decode() for name in _PREFIX.findall(file.read_bytes()))
    declarations = (headers / f"{fmi.lower()}Functions.h").read_text(encoding="utf-8")
    functions = re.findall(r"#define\s+(fmi\d\w+)\s+fmi\dFullName", declarations)
    return [
        f"{fmi}_OVERRIDE_FUNCTION_PREFIX",
        *([f"{fmi}_Export=__declspec(dllexport)"] if sys.platform == "win32" else []),
        *(f"{prefix}{name}={name}" for prefix in sorted(prefixes) for name in functions),
    ]
