"""Where classes are found, however the files were saved, and what the cache notices."""

import os
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import pytest

from fmus._build import build
from fmus._common.errors import InputError
from fmus._modelica import translate
from tests.fmus.modelica.instant import values_of

LIBRARY = {
    "Lib/package.mo": 'package Lib constant Real g = 2; annotation(version="1"); end Lib;',
    "Lib/Base.mo": "within Lib; partial model Base parameter Real k = g; end Base;",
    "Lib/Parts/package.mo": "within Lib; package Parts end Parts;",
    "Lib/Parts/Tank.mo": "within Lib.Parts;\nmodel Tank extends Base; Real y = 3*k; end Tank;",
    "Lib/Parts/Broken.mo": "within Lib.Parts;\nmodel Broken\n  Real y = kk;\nend Broken;",
    "Lib/Draft.mo": "this is not Modelica yet",
}
USER = "model User import P = Lib.Parts; P.Tank tank; Real y = tank.y + 1; end User;"


def save(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def y_of(source, name, **options):
    return values_of(translate(source, name, **options), "y")["y"]


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("Lib", "Lib.Parts.Tank"),
        ("Lib/package.mo", "Parts.Tank"),
        ("Lib/Parts", "Lib.Parts.Tank"),
        ("Lib/Parts/Tank.mo", "Tank"),
        (".", "Lib.Parts.Tank"),
    ],
)
def test_a_model_is_found_from_any_part_of_its_package(tmp_path, source, name):
    save(tmp_path, LIBRARY)
    assert y_of(tmp_path / source, name) == 6


def test_a_fault_is_placed_in_its_own_file(tmp_path):
    save(tmp_path, LIBRARY)
    with pytest.raises(InputError, match=r"Broken\.mo:3: unknown name 'kk'"):
        translate(tmp_path / "Lib", "Lib.Parts.Broken")


def test_libraries_are_found_beside_the_source_by_name_or_on_the_path(tmp_path, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    save(tmp_path, {"libs/Beside.mo": USER, "work/User.mo": USER})
    save(tmp_path / "libs", LIBRARY)
    source = tmp_path / "work/User.mo"
    assert y_of(tmp_path / "libs/Beside.mo", "User") == 7
    with pytest.raises(InputError, match=r"User\.mo:1: .*'Lib"):
        translate(source, "User")
    (tmp_path / "libs/Lib").rename(tmp_path / "libs/Lib 1.0")
    for library in ("libs", "libs/Lib 1.0"):
        assert y_of(source, "User", libraries=[tmp_path / library]) == 7
    monkeypatch.setenv("MODELICAPATH", f"{tmp_path / 'absent'}{os.pathsep}{tmp_path / 'libs'}")
    source.write_text(USER.replace("+ 1", "+ 2"))
    assert y_of(source, "User") == 8


def test_redeclared_and_inherited_members_of_packages_are_found(tmp_path):
    text = """
        package Base
          constant Real c = 1;
          replaceable partial model Law parameter Real k = 1; Real y; end Law;
        end Base;
        package Water extends Base(c=3);
          redeclare model extends Law(k=2) "Scaled" equation y = k*c; end Law;
        end Water;
        model M package Medium = Water; Medium.Law law; Real y = law.y + Medium.c; end M;
    """
    save(tmp_path, {"M.mo": text})
    assert y_of(tmp_path / "M.mo", "M") == 9


def test_a_missing_standard_library_is_named(refusal, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    for body in ("Modelica.Units.SI.Time t = 1;", "import Modelica.Units.SI; SI.Time t = 1;"):
        assert "MODELICAPATH" in refusal(body)


def test_a_file_may_hold_several_models_and_have_left_its_package(tmp_path):
    text = "within Gone.Away; model A Real x = 2; end A; model B extends A; Real y = x; end B;"
    save(tmp_path, {"my models.mo": text})
    assert y_of(tmp_path / "my models.mo", "B") == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    text = 'model M\n\xa0Real y = time "in °C"; // µ\nequation\n  assert(y > 0, "é");\nend M;\n'
    (tmp_path / "M.mo").write_text(text, encoding=encoding, newline="\r\n")
    equations = translate(tmp_path / "M.mo", "M")
    assert equations.variables["y"].description == "in °C"
    assert equations.assertions[0].message == "é (M.mo:4)"


def test_an_edit_to_a_base_class_changes_the_next_translation(tmp_path):
    save(tmp_path, LIBRARY)
    assert y_of(tmp_path / "Lib", "Lib.Parts.Tank") == 6
    save(tmp_path, {"Lib/Base.mo": LIBRARY["Lib/Base.mo"].replace("= g", "= 5")})
    assert y_of(tmp_path / "Lib", "Lib.Parts.Tank") == 15


def test_a_cached_translation_flattens_nothing(write):
    path = write("Real y = 1;")
    translate(path, "M")
    script = (
        "import sys, pathlib; from fmus._modelica import translate;"
        "translate(pathlib.Path(sys.argv[1]), 'M');"
        "sys.exit('fmus._modelica.flatten' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 0


def test_a_loop_of_standard_blocks_and_heat_transfer(write, standard_library):
    path = write(
        """
        import Modelica.Thermal.HeatTransfer.*;
        Modelica.Blocks.Continuous.LimPID pi(
          controllerType=Modelica.Blocks.Types.SimpleController.PI, k=2, Ti=5, yMax=100,
          initType=Modelica.Blocks.Types.Init.InitialState);
        Components.HeatCapacitor mass(C=10, T(start=300, fixed=true));
        Components.ThermalConductor wall(G=2);
        Sources.FixedTemperature room(T=300); Sources.PrescribedHeatFlow heater;
        output Modelica.Units.SI.Temperature T = mass.T;
        equation
          pi.u_s = 310; pi.u_m = T; connect(pi.y, heater.Q_flow); connect(heater.port, mass.port);
          connect(mass.port, wall.port_a); connect(wall.port_b, room.port);
        """
    )
    result = fmpy.simulate_fmu(str(build(path, "M")), stop_time=20, output_interval=2)
    # The controller's zero cancels the plant's pole, and leaves a lag of C/k.
    np.testing.assert_allclose(result["T"], 310 - 10 * np.exp(-result["time"] / 5), rtol=1e-6)
