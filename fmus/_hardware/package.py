"""Put a hardware FMU together: the shim, the description and the tag map."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from fmus._c.platforms import Platform, binary_folders, find_platform, host_platform
from fmus._c.toolchain import compile_library, compiler_key
from fmus._common.cache import cached_folder, digest
from fmus._export.archive import deliver, fmi_headers, write_archive
from fmus._export.elements import write_xml
from fmus._hardware.description import IDENTIFIER, RigVariable, all_variables, model_description
from fmus._hardware.origin import write_origin
from fmus._hardware.tagmap import TagMap

SHIM = Path(__file__).with_name("shim")


def write_package(
    name: str,
    ports: Sequence[RigVariable],
    tag_map: TagMap,
    out: Path,
    platforms: Sequence[str],
    source: Path | None = None,
) -> None:
    """Write the FMU `out`, with binaries for this machine and for `platforms`.

    `source` is the file of `tag_map`.
    """
    variables = all_variables(ports, tag_map)
    targets = binary_folders([*map(find_platform, platforms), host_platform()], 2)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "fmu"
        resources = folder / "resources"
        resources.mkdir(parents=True)
        (resources / "tags.toml").write_bytes(tag_map.to_toml().encode())
        (resources / "variables.json").write_text(json.dumps([each.name for each in variables]))
        (resources / "python.txt").write_bytes(os.fsencode(sys.executable))
        if source:
            write_origin(resources, source, out)
        write_xml(model_description(name, variables, tag_map), folder / "modelDescription.xml")
        for binaries, platform in targets.items():
            shutil.copytree(_compiled_shim(platform), folder / "binaries" / binaries)
        write_archive(folder, folder.with_suffix(".zip"))
        deliver(folder.with_suffix(".zip"), out)


def _compiled_shim(platform: Platform) -> Path:
    """Return a folder that holds the binary, which is the same for every rig."""
    system = "windows" if platform.library_suffix == ".dll" else "posix"

    def compile_into(folder: Path) -> None:
        compile_library(
            [SHIM / "shim.c", SHIM / f"process_{system}.c"],
            folder / f"{IDENTIFIER}{platform.library_suffix}",
            include_dirs=[fmi_headers()],
            platform=platform,
        )

    sources = (path.read_bytes() for path in sorted(SHIM.glob("*.[ch]")))
    return cached_folder("shims", digest(compiler_key(platform), *sources), compile_into)
