"""The systems and processors that a library can be built for, and their folders in an FMU."""

import platform as host
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass

from fmus._common.errors import InputError, suggest


@dataclass(frozen=True)
class Platform:
    """A target. `name` is its folder under `binaries` in FMI 3.

    By the standard, `fmi2_name` means an Intel processor, and ARM has its FMI 3 name in FMI 2 too.
    Many tools, FMPy among them, use `fmi2_name` for both.
    """

    name: str
    fmi2_name: str
    zig_target: str
    library_suffix: str

    @property
    def processor(self) -> str:
        return self.name.partition("-")[0]


PLATFORMS = (
    Platform("x86_64-linux", "linux64", "x86_64-linux-gnu.2.17", ".so"),
    Platform("x86_64-windows", "win64", "x86_64-windows-gnu", ".dll"),
    Platform("x86_64-darwin", "darwin64", "x86_64-macos", ".dylib"),
    Platform("x86-windows", "win32", "x86-windows-gnu", ".dll"),
    Platform("aarch64-linux", "linux64", "aarch64-linux-gnu.2.17", ".so"),
    Platform("aarch64-windows", "win64", "aarch64-windows-gnu", ".dll"),
    Platform("aarch64-darwin", "darwin64", "aarch64-macos", ".dylib"),
)
_WINDOWS_BUILDS = {"win-amd64": "x86_64", "win32": "x86", "win-arm64": "aarch64"}


def find_platform(name: str) -> Platform:
    """Look a platform up by its FMI 2 or FMI 3 name; an FMI 2 name means the Intel one."""
    for platform in PLATFORMS:
        if name in (platform.name, platform.fmi2_name):
            return platform
    names = dict.fromkeys(each for known in PLATFORMS for each in (known.fmi2_name, known.name))
    raise InputError(f"Unknown platform '{name}'. {suggest(name, names)}")


def host_platform() -> Platform:
    """Return the platform that this Python process can load libraries for."""
    if sys.platform == "win32":  # an Intel Python on Windows for ARM reports the machine as ARM
        return find_platform(f"{_WINDOWS_BUILDS.get(sysconfig.get_platform())}-windows")
    machine = host.machine().lower()
    processor = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    return find_platform(f"{processor}-{host.system().lower()}")


def binary_folders(platforms: Iterable[Platform], fmi: int) -> dict[str, Platform]:
    """Return the folders to write under `binaries`, each with the platform that belongs there.

    FMI 2's Intel folder gets a copy of the ARM binary where it would otherwise be empty.
    """
    folders: dict[str, Platform] = {}
    for platform in platforms:
        is_arm = platform.processor == "aarch64"
        folders[platform.name if fmi == 3 or is_arm else platform.fmi2_name] = platform
    for platform in list(folders.values()) if fmi == 2 else ():
        folders.setdefault(platform.fmi2_name, platform)
    return folders
