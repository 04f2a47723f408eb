"""Turn C sources into a shared library, with the system's compiler or with ziglang."""

import functools
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from fmus._c.platforms import Platform, host_platform
from fmus._common.cache import cached_folder, digest
from fmus._common.errors import InputError, RunError

# Without fused multiply-add, every processor rounds the same sums the same way.
_FLAGS = ("-fPIC", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno", "-g0")
_ZIG = (sys.executable, "-m", "ziglang", "cc")
_PROBE = """#include <math.h>
#ifdef _WIN32
__declspec(dllexport)
#else
__attribute__((visibility("default")))
#endif
double probe(double x) { return exp(x); }
"""
_LOAD_PROBE = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).probe"


def compile_library(
    sources: Sequence[Path],
    out: Path,
    *,
    include_dirs: Sequence[Path] = (),
    defines: Sequence[str] = (),
    platform: Platform | None = None,
    optimisation: int = 2,
    flags: Sequence[str] = (),
) -> None:
    """Compile and link C sources and object files into the shared library `out`.

    Symbols are hidden unless the source exports them. `platform` defaults to this machine.
    """
    compiler = compiler_command(platform or host_platform())
    _link([*compiler, *_options(include_dirs, defines, optimisation)], sources, out, flags)


def cached_object(source: Path, *, include_dirs: Sequence[Path], platform: Platform) -> Path:
    """Compile `source` once for each content of its folder; return the object file."""
    contents = (path.read_bytes() for path in sorted(source.parent.glob("*.[ch]")))
    command = [*compiler_command(platform), *_options(include_dirs, (), 2), "-c", str(source), "-o"]
    key = digest(compiler_key(platform), *command, *contents)
    name = source.with_suffix(".o").name
    return cached_folder("objects", key, lambda folder: _run([*command, str(folder / name)])) / name


def compiler_command(platform: Platform) -> tuple[str, ...]:
    """Return how to call a C compiler for `platform`, or say how to get one."""
    is_host = platform == host_platform()
    if is_host and (system := _system_compiler(os.environ.get("CC"), os.environ.get("PATH"))):
        return system
    if importlib.util.find_spec("ziglang"):
        return (*_ZIG, "-target", platform.zig_target)
    remedy = 'Run: pip install "plantloop[cc]"'
    if is_host:
        raise InputError(
            f"No C compiler was found that builds libraries for this Python. {remedy}, or install "
            "gcc or clang."
        )
    raise InputError(f"Building for {platform.name} needs the ziglang compiler. {remedy}")


def compiler_key(platform: Platform) -> str:
    """Return a part for the cache key of a binary. It changes with the compiler, and runs none."""
    return _identity(compiler_command(platform), platform)


def _identity(command: Sequence[str], platform: Platform) -> str:
    files = [shutil.which(word) or word for word in command if not word.startswith("-")]
    if tuple(command[: len(_ZIG)]) == _ZIG and (package := importlib.util.find_spec("ziglang")):
        files = [str(package.origin)]
    states = [Path(file).stat() for file in files if os.path.isfile(file)]  # noqa: PTH113
    stamps = [(state.st_size, state.st_mtime_ns) for state in states]
    return digest(repr((platform.name, tuple(command), _FLAGS, stamps)))


@functools.cache
def _system_compiler(chosen: str | None, search_path: str | None) -> tuple[str, ...] | None:
    if chosen:
        command = _split(chosen)
        if fault := _fault_of(command):
            raise InputError(
                f"The environment variable CC names '{chosen}', which does not build a library "
                f"for this Python as gcc or clang do. Mend CC or unset it.\n{fault}"
            )
        return command
    found = (shutil.which(name, path=search_path) for name in ("cc", "gcc", "clang"))
    return next(((path,) for path in found if path and not _fault_of((path,))), None)


def _split(command: str) -> tuple[str, ...]:
    """Split as a shell does, but keep the backslashes of a Windows path."""
    if os.path.isfile(command):  # noqa: PTH113
        return (command,)
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32" or "\\ " not in command:
        words.escape = ""
    try:
        return tuple(words)
    except ValueError:  # a quote that is not closed
        return (command,)


def _fault_of(command: Sequence[str]) -> str | None:
    """Build a small library and load it. A success is remembered in the cache.

    A compiler on the path may lack its headers, be a stub, or build for another processor.
    """
    platform = host_platform()

    def build_and_load(folder: Path) -> None:
        source, library = folder / "probe.c", folder / f"probe{platform.library_suffix}"
        source.write_text(_PROBE, encoding="utf-8")
        _link([*command, *_options((), (), 1)], [source], library, ())
        # In another process, because Windows does not let go of a loaded library's folder.
        load = [sys.executable, "-I", "-S", "-c", _LOAD_PROBE, str(library)]
        loading = subprocess.run(load, capture_output=True, text=True, errors="replace")
        if loading.returncode:
            raise RunError(f"Its library does not load: {loading.stderr.strip()[-300:]}")

    try:
        cached_folder("compilers", _identity(command, platform), build_and_load)
    except (OSError, RunError) as error:
        return str(error)
    return None


def _options(include_dirs: Sequence[Path], defines: Sequence[str], optimisation: int) -> list[str]:
    return [
        *_FLAGS,
        f"-O{optimisation}",
        *(f"-I{folder}" for folder in include_dirs),
        *(f"-D{define}" for define in defines),
    ]


def _link(command: Sequence[str], sources: Sequence[Path], out: Path, flags: Sequence[str]) -> None:
    # Linkers leave import libraries and debug files beside their output.
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch) / out.name
        _run([*command, "-shared", *map(str, sources), "-o", str(draft), *flags, "-lm"])
        out.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(draft, out)  # moved, it would keep the temporary folder's rights on Windows


def _run(command: Sequence[str]) -> None:
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode != 0:
        called = shlex.join(command)
        called = f"{called[:1000]} ..." if called[1000:] else called
        raise RunError(f"The C compiler failed: {called}\n{result.stderr[-4000:]}")
