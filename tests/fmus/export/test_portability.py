"""The FMU away from our own tools: another importer, its own sources, another platform."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy.build import build_platform_binary

from fmus._c.platforms import find_platform, host_platform
from fmus._c.toolchain import compiler_command
from fmus._export.archive import RUNTIME, fmi_headers
from tests.fmus.export.running import case, simulate


@pytest.mark.parametrize(
    ("name", "outputs"), [("Tank", ["level", "T", "outflow"]), ("Thermostat", ["T", "switched"])]
)
def test_libcosim_gives_the_same_numbers(name, outputs, tmp_path):
    pytest.importorskip("libcosimpy")
    fmu = case(name)
    variables = {each.name: each for each in fmpy.read_model_description(fmu).modelVariables}
    references = [str(variables[output].valueReference) for output in outputs]
    # In a process of its own, because libcosim crashes on what it does not like.
    script = Path(__file__).with_name("libcosim_run.py")
    out = tmp_path / "values.json"
    subprocess.run([sys.executable, script, out, fmu, "60", "10", *references], check=True)
    expected = simulate(fmu, 600, 60)[-1]
    assert json.loads(out.read_text()) == [expected[output] for output in outputs]


@pytest.mark.skipif(not shutil.which("cmake"), reason="FMPy compiles with CMake")
@pytest.mark.parametrize("fmi", [2, 3])
def test_fmpy_can_compile_the_sources(fmi, tmp_path):
    fmu = case("Tank", fmi=fmi)
    folder = fmpy.extract(fmu, tmp_path / "fmu")
    shutil.rmtree(tmp_path / "fmu" / "binaries")
    build_platform_binary(folder, configuration="Debug")
    expected = simulate(fmu, 600, 60)["T"]
    assert simulate(str(folder), 600, 60)["T"] == pytest.approx(expected, rel=1e-9)


TWO_FMUS = """
#include <stdio.h>
const char *Cases_Tank_fmi{0}GetVersion(void), *Cases_Thermostat_fmi{0}GetVersion(void);
int main(void) {{
    printf("%s %s", Cases_Tank_fmi{0}GetVersion(), Cases_Thermostat_fmi{0}GetVersion());
}}
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="reads GNU nm")
@pytest.mark.parametrize("fmi", [2, 3])
def test_the_sources_of_two_fmus_link_into_one_program(fmi, tmp_path):
    # FMPy's copy of the FMI 2 header has lost the standard's prefix.
    headers = shutil.copytree(fmi_headers(), tmp_path / "headers")
    text = (headers / "fmi2Functions.h").read_text()
    prefixed = "#define PASTE(a, b) a##b\n#define JOIN(a, b) PASTE(a, b)\n"
    prefixed += "#define fmi2FullName(name) JOIN(FMI2_FUNCTION_PREFIX, name)"
    (headers / "fmi2Functions.h").write_text(
        text.replace("#define fmi2FullName(name) name", prefixed)
    )
    compiler, objects = compiler_command(host_platform()), []
    for name in ("Tank", "Thermostat"):
        sources = Path(fmpy.extract(case(name, fmi=fmi), tmp_path / name), "sources")
        assert not list(sources.glob("fmi*.h"))
        command = [*compiler, "-c", "-I", headers, *sources.glob("*.c")]
        subprocess.run(command, cwd=sources, check=True)
        listing = ["nm", "-g", "--defined-only", "--format=just-symbols", *sources.glob("*.o")]
        symbols = subprocess.run(listing, capture_output=True, text=True, check=True).stdout.split()
        assert f"Cases_{name}_fmi{fmi}DoStep" in symbols
        assert [each for each in symbols if not each.startswith(f"Cases_{name}_")] == []
        objects += sources.glob("*.o")
    (tmp_path / "main.c").write_text(TWO_FMUS.format(fmi))
    subprocess.run([*compiler, "main.c", *objects, "-lm", "-o", "both"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "both"], text=True) == f"{fmi}.0 {fmi}.0"


@pytest.mark.parametrize("platform", [host_platform().name, "win64"])
def test_the_runtime_is_c99_without_warnings(platform, tmp_path):
    if find_platform(platform) != host_platform():
        pytest.importorskip("ziglang")
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror", "-c"]
    command = [*compiler_command(find_platform(platform)), *strict, "-isystem", fmi_headers()]
    for source in RUNTIME.glob("*.c"):
        result = subprocess.run([*command, source], capture_output=True, text=True, cwd=tmp_path)
        assert result.returncode == 0, result.stderr


@pytest.mark.skipif(
    not (importlib.util.find_spec("ziglang") and os.environ.get("PLANTLOOP_TEST_CROSS")),
    reason="set PLANTLOOP_TEST_CROSS=1: ziglang takes a minute to prepare for a new platform",
)
def test_a_windows_binary_is_added_to_this_machines():
    with zipfile.ZipFile(case("Tank", platforms=["win64"])) as archive:
        library = archive.read("binaries/win64/Cases_Tank.dll")
        assert any(name.startswith(f"binaries/{fmpy.platform}/") for name in archive.namelist())
    assert library.startswith(b"MZ")
    assert b"fmi2DoStep\0" in library
    assert b"fmi2GetDerivatives\0" in library
