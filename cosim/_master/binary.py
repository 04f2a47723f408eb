"""Find an FMU's binary for this platform, or compile one from the FMU's sources."""

import shutil
from pathlib import Path

from cosim._master.archive import inside
from cosim._master.description import FmuInfo
from fmus._common.cache import cached_folder, digest
from fmus._common.errors import InputError, RunError


def runnable_folder(info: FmuInfo, identifier: str) -> Path:
    """Return a folder that holds the unpacked FMU with a binary for this platform."""
    import fmpy

    platform = fmpy.platform_tuple if info.fmi_version == 3 else fmpy.platform
    library = f"binaries/{platform}/{identifier}{fmpy.sharedLibraryExtension}"
    if _member(info, library).is_file():
        return info.folder

    def fill(folder: Path) -> None:
        (folder / library).parent.mkdir(parents=True)
        _compile(info, identifier, folder / library)
        shutil.copytree(info.folder, folder, dirs_exist_ok=True)

    return cached_folder("compiled", digest(info.digest, library), fill)


def _compile(info: FmuInfo, identifier: str, library: Path) -> None:
    import fmpy

    from fmus._c.toolchain import compile_library

    configurations = fmpy.read_model_description(info.folder, validate=False).buildConfigurations
    if not configurations or not (info.folder / "sources").is_dir():
        present = sorted({path.parent.name for path in info.folder.glob("binaries/*/*")})
        raise InputError(
            f"{info.path} has no binary for this platform ({library.parent.name}/{library.name}) "
            f"and no C sources; it has binaries for: {', '.join(present) or 'none'}. "
            "Export it for this platform, or with its sources."
        )
    # Exporters do not always keep the configuration's name in step with the model's.
    configuration = max(configurations, key=lambda each: each.modelIdentifier == identifier)
    sources, include_dirs = [], [info.folder / "sources"]
    # The standard has sources prefix their function names, which a shared library must not.
    defines = [f"FMI{info.fmi_version}_OVERRIDE_FUNCTION_PREFIX"]
    for files in configuration.sourceFileSets:
        sources += [_member(info, f"sources/{name}") for name in files.sourceFiles]
        include_dirs += [_member(info, f"sources/{name}") for name in files.includeDirectories]
        defines += [
            define.name if define.value is None else f"{define.name}={define.value}"
            for define in files.preprocessorDefinitions
            if not define.optional
        ]
    include_dirs.append(Path(fmpy.__file__).parent / "c-code")
    compiled = [source for source in sources if source.suffix != ".h"]
    try:
        compile_library(compiled, library, include_dirs=include_dirs, defines=defines)
    except RunError as error:
        raise InputError(
            f"{info.path} has no binary for this platform, and its sources do not compile. "
            f"Export it with a binary for {library.parent.name}.\n{error}"
        ) from None


def _member(info: FmuInfo, name: str) -> Path:
    path = inside(info.folder, name)
    if path is None:
        raise InputError(
            f"{info.path} refers to {name!r}, which lies outside the FMU. "
            "Ask its author for a new export."
        )
    return path
