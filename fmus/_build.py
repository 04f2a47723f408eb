"""Build an FMU from Modelica source."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

from fmus._c.platforms import find_platform, host_platform
from fmus._c.toolchain import compiler_command
from fmus._common.errors import InputError, suggest
from fmus._export.archive import deliver

COMPILERS = ("builtin", "openmodelica")


def build(
    source: str | Path,
    model: str,
    *,
    out: str | Path | None = None,
    fmi: int = 2,
    platforms: Sequence[str] = (),
    libraries: Sequence[str | Path] = (),
    modifiers: Mapping[str, float | int | bool] = MappingProxyType({}),
    compiler: str = "builtin",
) -> Path:
    """Build an FMU for Co-Simulation and Model Exchange, or find it in the cache.

    Parameters
    ----------
    source
        A `.mo` file or a package folder.
    model
        The model's full name, such as `Plants.WilliamsOtto.Reactor`.
    out
        Where to put a copy; the name must end in `.fmu`.
    fmi
        The FMI version, 2 or 3.
    platforms
        Platforms besides this machine's, such as `win64`. They need ziglang.
    libraries
        Further Modelica libraries that the model uses.
    modifiers
        Values for parameters that cannot be set on the finished FMU, such as array sizes.
    compiler
        `builtin`, or `openmodelica` for models that the built-in translator refuses.

    Returns
    -------
    Path
        `out` if it is given, and otherwise the FMU in the cache.
    """
    if fmi not in (2, 3):
        raise InputError(f"There is no FMI version {fmi!r} to build for. Choose 2 or 3.")
    if compiler not in COMPILERS:
        raise InputError(f"Unknown compiler '{compiler}'. {suggest(compiler, COMPILERS)}")
    if out is not None and Path(out).suffix.lower() != ".fmu":
        raise InputError(f"The name of an FMU must end in .fmu, and {out} does not. Rename it.")
    library_paths = [Path(library) for library in libraries]

    if compiler == "openmodelica":
        if fmi != 2 or platforms:
            raise InputError(
                "The OpenModelica back end builds FMI 2 for this machine only. Leave out the FMI "
                "version and the platforms, or use the built-in compiler."
            )
        from fmus._openmodelica import export_with_openmodelica

        fmu = export_with_openmodelica(Path(source), model, library_paths, modifiers)
    else:
        from fmus._export.assembly import export
        from fmus._modelica import translate

        targets = list(dict.fromkeys([*map(find_platform, platforms), host_platform()]))
        for target in targets:
            compiler_command(target)  # a missing compiler is reported before the slow part
        equations = translate(Path(source), model, libraries=library_paths, modifiers=modifiers)
        fmu = export(equations, fmi=fmi, platforms=targets)

    if out is None:
        return fmu
    deliver(fmu, Path(out))
    return Path(out)
