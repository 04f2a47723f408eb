"""Find an FMU's binary for this platform, or have one compiled from the FMU's sources."""

import shutil
from pathlib import Path

from cosim._master.description import FmuInfo, Interface
from fmus._common.cache import cached_folder, digest
from fmus._common.errors import InputError

# The numbers for each processor in the header of an ELF, a PE and a Mach-O file.
_PROCESSORS = {
    "x86_64": {0x3E, 0x8664, 0x01000007},
    "aarch64": {0xB7, 0xAA64, 0x0100000C},
    "x86": {0x03, 0x014C, 0x07},
}


def find_library(info: FmuInfo, interface: Interface) -> Path:
    """Return a binary for this platform, at `binaries/<platform>/` in an unpacked FMU."""
    from fmus._c.platforms import host_platform

    host = host_platform()
    file = interface.identifier + host.library_suffix
    # FMI 2 tools use either name, whatever the processor.
    folders = [host.fmi2_name, host.name] if info.fmi_version == 2 else [host.name]
    for folder in folders:
        library = info.member(f"binaries/{folder}/{file}")
        if library.is_file() and _may_run_on(host.processor, library):
            return library

    import cosim._master.source_fmu as source_fmu
    from fmus._c.toolchain import compiler_key

    place = f"binaries/{folders[0]}/{file}"
    if not source_fmu.has_sources(info):
        present = sorted({path.parent.name for path in info.folder.glob("binaries/*/*")})
        other = ", whose binary is for another processor" * info.member(place).is_file()
        raise InputError(
            f"{info.path} has no binary for this platform ({host.name}: {place}{other}) and no C "
            f"sources; it has binaries for: {', '.join(present) or 'none'}. "
            "Export it for this platform, or with its sources."
        )

    def fill(folder: Path) -> None:
        shutil.copytree(info.folder, folder, dirs_exist_ok=True)
        source_fmu.compile_sources(info, interface, folder / place)

    recipe = Path(source_fmu.__file__).read_bytes()
    return (
        cached_folder("compiled", digest(info.digest, place, compiler_key(host), recipe), fill)
        / place
    )


def _may_run_on(processor: str, library: Path) -> bool:
    """Say no only if the header names other processors; the loader explains any other fault."""
    with library.open("rb") as file:
        header = file.read(4096)

    def number(start: int, size: int) -> int:
        return int.from_bytes(header[start : start + size], "little")

    if header.startswith(b"\x7fELF"):
        found = {number(18, 2)}
    elif header.startswith(b"MZ") and header[number(60, 4) :].startswith(b"PE"):
        found = {number(number(60, 4) + 4, 2)}
    elif header.startswith(b"\xcf\xfa\xed\xfe"):
        found = {number(4, 4)}
    elif header.startswith(b"\xca\xfe\xba\xbe"):  # several in one file, listed big-endian
        found = {int.from_bytes(header[8 + 20 * n : 12 + 20 * n]) for n in range(header[7])}
    else:
        return True
    return bool(found & _PROCESSORS[processor])
