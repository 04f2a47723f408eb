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

from fmus._c.toolchain import compiler_command, find_platform, host_platform
from fmus._export.archive import fmi_headers
from fmus._export.assembly import RUNTIME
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
