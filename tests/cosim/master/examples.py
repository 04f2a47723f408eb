"""The FMUs that the tests run, made by PythonFMU, CasADi and plantloop, and ways to spoil them."""

import contextlib
import functools
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import casadi as ca
import pytest
from fmpy.fmi3 import FMU3Slave

from cosim._master import Component, System, Wiring
from fmus._build import build
from fmus._common.cache import cached_folder, digest
from fmus._export.archive import fmi_headers

HERE = Path(__file__).parent
EXPORT = "__declspec(dllexport)" if sys.platform == "win32" else ""


@functools.cache
def own(model, fmi=2):
    return build(HERE / "Parts.mo", f"Parts.{model}", fmi=fmi)


def python_fmu(script, *, saves_state=True):
    pytest.importorskip("pythonfmu")
    source = HERE / "python_fmus" / f"{script}.py"
    options = ["--no-external-tool", *["--handle-state"] * saves_state]

    def fill(folder):
        command = [sys.executable, "-B", "-m", "pythonfmu", "build", "-f", source, "-d", folder]
        subprocess.run([*command, *options], check=True)

    return next(cached_folder("tests", digest(source.read_bytes(), *options), fill).glob("*.fmu"))


def arrays():
    """der(x) = B u: FMI 3 Co-Simulation with arrays and narrow types, sources only."""
    files = {path.relative_to(HERE / "arrays"): path for path in (HERE / "arrays").rglob("*.*")}
    code = (HERE / "arrays/sources/arrays.c").read_text()
    # FMPy wants every function to exist. These succeed, and do nothing.
    unused = f"#include <stddef.h>\n#define EXPORT {EXPORT}\n"
    for name in dir(FMU3Slave):
        if name.startswith("fmi3") and f"{name}(" not in code:
            unused += f"EXPORT size_t {name}(void) {{ return {int('Instantiate' in name)}; }}\n"

    def fill(folder):
        with zipfile.ZipFile(folder / "Arrays.fmu", "w") as fmu:
            fmu.writestr("sources/unused.c", unused)
            for name, path in files.items():
                fmu.write(path, name)

    key = digest(unused, *(files[name].read_bytes() for name in sorted(files)))
    return cached_folder("tests", key, fill) / "Arrays.fmu"


def strict():
    """See strict.c. It has only sources, which it does not list, and which prefix their names."""
    code = (HERE / "strict/strict.c").read_text()
    description = (HERE / "strict/modelDescription.xml").read_text()
    headers = {path.name: path.read_text() for path in fmi_headers().glob("fmi2*.h")}
    # FMPy's copy of this header has lost the standard's prefix.
    headers["fmi2Functions.h"] = headers["fmi2Functions.h"].replace(
        "#define fmi2FullName(name) name", "#define fmi2FullName(name) Strict_##name"
    )
    names = re.findall(r"fmi2FullName\((fmi2\w+)\)", headers["fmi2Functions.h"])
    unused = "".join(
        f"{EXPORT} int Strict_{name}(void) {{ return 0; }}\n"
        for name in names
        if f"{name}(" not in code
    )
    sources = headers | {"all.c": '#include "strict.c"', "strict.c": code, "more/unused.c": unused}
    sources["top.c"] = "int Strict_fmi2Reset(void);\nint reset(void) { return Strict_fmi2Reset(); }"

    def fill(folder):
        with zipfile.ZipFile(folder / "Strict.fmu", "w") as fmu:
            fmu.writestr("modelDescription.xml", description)
            for name, text in sources.items():
                fmu.writestr(f"sources/{name}", text)

    return cached_folder("tests", digest(description, *sources.values()), fill) / "Strict.fmu"


def casadi_ball():
    """Falls from 5 m and keeps 80 % of its speed at each bounce: FMI 3 Model Exchange."""
    model = ca.DaeBuilder("Ball")
    height = model.add("h", "output", {"start": 5, "initial": "exact"})
    speed = model.add("v", "output", {"start": 0, "initial": "exact"})
    model.eq(model.der(height), speed)
    model.eq(model.der(speed), -9.81)
    model.when(height < 0, [model.reinit("v", -0.8 * speed)])

    def fill(folder):
        with contextlib.chdir(folder), zipfile.ZipFile("Ball.fmu", "w") as fmu:
            files = model.export_fmu({"no_warning": True, "with_serialization": False})
            for file, name in files.items():
                fmu.write(file, name)

    key = digest(Path(__file__).read_bytes(), ca.__version__)
    return cached_folder("tests", key, fill) / "Ball.fmu"


def altered(fmu, out, *, xml=(), without=None, adding=()):
    """Copy an FMU with replacements in its XML, without a folder, or with other files."""
    with zipfile.ZipFile(fmu) as original:
        files = {name: original.read(name) for name in original.namelist()}
    for old, new in dict(xml).items():
        assert old.encode() in files["modelDescription.xml"]
        files["modelDescription.xml"] = files["modelDescription.xml"].replace(
            old.encode(), new.encode()
        )
    with zipfile.ZipFile(out, "w") as copy:
        for name, data in (files | dict(adding)).items():
            if without is None or not name.startswith(without):
                copy.writestr(name, data)
    return out


class Ramp:
    """A table whose column `t` is the time."""

    def __init__(self, unit=""):
        self.units = {"t": unit}

    def value(self, column, time):
        return time


def alone(fmu, step=0.5, **settings):
    """Wire one FMU, named `plant`."""
    return Wiring({"plant": Component(fmu, **settings)}, {}, {}, step)


def simulate(wiring, steps):
    """Return each column's values at the start and after every step."""
    with System(wiring) as system:
        rows = [system.row()]
        for _ in range(steps):
            system.step()
            rows.append(system.row())
    return dict(zip(wiring.columns, map(list, zip(*rows, strict=True)), strict=True))
