"""Turn C sources into a shared library, with the system's compiler or with ziglang."""

import functools
import importlib.util
import os
import platform as host
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fmus._common.cache import cached_folder, digest
from fmus._common.errors import InputError, RunError, suggest

# Without fused multiply-add, every processor rounds the same sums the same way.
_FLAGS = ("-fPIC", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno", "-g0")
_ZIG = (sys.executable, "-m", "ziglang", "cc")


@dataclass(frozen=True)
class Platform:
    """A target. `name` is its folder under `binaries` in FMI 3, and `fmi2_name` in FMI 2."""

    name: str
    fmi2_name: str
    zig_target: str
    library_suffix: str

    def folder(self, fmi: int) -> str:
        return self.fmi2_name if fmi == 2 else self.name


PLATFORMS = (
    Platform("x86_64-linux", "linux64", "x86_64-linux-gnu.2.17", ".so"),
    Platform("x86_64-windows", "win64", "x86_64-windows-gnu", ".dll"),
    Platform("x86_64-darwin", "darwin64", "x86_64-macos", ".dylib"),
    Platform("x86-windows", "win32", "x86-windows-gnu", ".dll"),
    Platform("aarch64-linux", "linux64", "aarch64-linux-gnu.2.17", ".so"),
    Platform("aarch64-windows", "win64", "aarch64-windows-gnu", ".dll"),
    Platform("aarch64-darwin", "darwin64", "aarch64-macos", ".dylib"),
)


def find_platform(name: str) -> Platform:
    """Look a platform up by its FMI 2 or FMI 3 name; an FMI 2 name means the Intel one."""
    for platform in PLATFORMS:
        if name in (platform.name, platform.fmi2_name):
            return platform
    names = dict.fromkeys(each for known in PLATFORMS for each in (known.fmi2_name, known.name))
    raise InputError(f"Unknown platform '{name}'. {suggest(name, names)}")


def host_platform() -> Platform:
    """Return the platform that this Python process can load libraries for."""
    machine = host.machine().lower()
    processor = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    return find_platform(f"{processor}-{host.system().lower()}")


def compile_library(
    sources: Sequence[Path],
    out: Path,
    *,
    include_dirs: Sequence[Path] = (),
    defines: Sequence[str] = (),
    platform: Platform | None = None,
    optimisation: int = 2,
) -> None:
    """Compile and link C sources and object files into the shared library `out`.

    Symbols are hidden unless the source exports them. `platform` defaults to this machine.
    """
    command = _command(platform or host_platform(), include_dirs, defines, optimisation)
    # Linkers leave import libraries and debug files beside their output.
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch) / out.name
        _run([*command, "-shared", *map(str, sources), "-o", str(draft), "-lm"])
        out.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(draft, out)


def cached_object(source: Path, *, include_dirs: Sequence[Path], platform: Platform) -> Path:
    """Compile `source` once for each content of its folder; return the object file."""
    contents = (path.read_bytes() for path in sorted(source.parent.glob("*.[ch]")))
    command = [*_command(platform, include_dirs, (), 2), "-c", str(source), "-o"]
    key = digest(platform.name, *command, *contents)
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
        raise InputError(f"No C compiler was found. {remedy}, or install gcc or clang.")
    raise InputError(f"Building for {platform.name} needs the ziglang compiler. {remedy}")


@functools.cache
def _system_compiler(chosen: str | None, search_path: str | None) -> tuple[str, ...] | None:
    if chosen:
        command = (chosen,) if Path(chosen).is_file() else tuple(shlex.split(chosen))
        if not _works(command):
            raise InputError(
                f"The environment variable CC names '{chosen}', which does not run as a gcc or "
                "clang compiler. Mend CC or unset it."
            )
        return command
    found = (shutil.which(name, path=search_path) for name in ("cc", "gcc", "clang"))
    return next(((path,) for path in found if path and _works((path,))), None)


def _works(command: Sequence[str]) -> bool:
    """A compiler can be on the path and yet lack its headers or, on macOS, be only a stub."""
    try:
        probe = subprocess.run(
            [*command, "-E", "-x", "c", "-"], input=b"#include <math.h>\n", capture_output=True
        )
    except OSError:
        return False
    return probe.returncode == 0


def _command(
    platform: Platform, include_dirs: Sequence[Path], defines: Sequence[str], optimisation: int
) -> list[str]:
    return [
        *compiler_command(platform),
        *_FLAGS,
        f"-O{optimisation}",
        *(f"-I{folder}" for folder in include_dirs),
        *(f"-D{define}" for define in defines),
    ]


def _run(command: Sequence[str]) -> None:
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode != 0:
        raise RunError(f"The C compiler failed: {shlex.join(command)}\n{result.stderr[-4000:]}")
