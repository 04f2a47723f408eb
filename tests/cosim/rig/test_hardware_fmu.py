"""The hardware FMU as a file, and in importers that know nothing of plantloop."""

import importlib.util
import itertools
import json
import subprocess
import sys
import time
from pathlib import Path

import fmpy
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from cosim._api.rig import build_rig, serve_rig
from fmus._build import build
from fmus._c.platforms import find_platform, host_platform
from fmus._c.toolchain import compiler_command
from fmus._common.errors import InputError
from fmus._export.archive import fmi_headers
from fmus._hardware.package import SHIM
from tests.cosim.rig.rigs import (
    PRESENT,
    TAGS,
    Importer,
    hardware_fmu,
    heating,
    is_safe,
    loaded,
    plant_fmu,
    serve,
    setpoints,
    wait_until,
)
from tests.fmus.hardware.maps import write_map

PUMP = """
model Pump
  input Boolean on(start=false);
  input Integer gear(start=1, min=1, max=5);
  input Real supply(start=4);
  output Real speed = if on then gear*supply else 0;
  output Boolean running = on;
end Pump;
"""
PUMP_TAGS = {
    "format": 1,
    "server": {"url": "modbus://127.0.0.1", "unit": 7, "word_order": "little", "poll": 0.05},
    "inputs": {
        "on": {"table": "coil", "address": 3, "min": 0, "max": 1, "max_rate": 50, "safe": 0},
        "gear": {"address": 9, "type": "int32", "min": 1, "max": 4, "max_rate": 50, "safe": 1},
    },
    "disturbances": {"supply": {"address": 0, "type": "float64"}},
    "outputs": {
        "speed": {"table": "input", "address": 0, "type": "int16", "scale": -0.5, "offset": 10},
        "running": {"table": "discrete", "address": 0},
    },
}


def ports(path):
    return [
        (each.name, each.causality, each.type, each.unit, each.description)
        for each in fmpy.read_model_description(path).modelVariables
        if each.causality in ("input", "output")
    ]


def test_it_is_a_valid_fmu_with_the_plants_inputs_and_outputs(tmp_path):
    path = build_rig(plant_fmu(), TAGS, out=tmp_path / "rig.fmu")
    assert validate_fmu(str(path)) == []
    assert len(ports(path)) == 9
    assert ports(path) == ports(plant_fmu())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[outputs.Tc0]", "[outputs.Tc_0]", "no output 'Tc_0'. Did you mean 'Tc0'"),
        ("[outputs.Tc0]", "[disturbances.Tc0]", r"Move it to \[outputs.Tc0\]"),
        ("[outputs.Tc0]", None, "output 'Tc0' has no tag"),
    ],
)
def test_a_tag_map_for_another_plant_is_refused(tmp_path, old, new, message):
    text = TAGS.read_text()
    (tmp_path / "tags.toml").write_text(text.replace(old, new) if new else text.partition(old)[0])
    with pytest.raises(InputError, match=message):
        build_rig(plant_fmu(), tmp_path / "tags.toml", out=tmp_path / "rig.fmu")
    assert not (tmp_path / "rig.fmu").exists()


def test_the_plants_own_fmu_is_never_overwritten(tmp_path):
    plant = tmp_path / "plant.fmu"
    plant.write_bytes(plant_fmu().read_bytes())
    with pytest.raises(InputError, match="Will not write"):
        build_rig(plant, TAGS, out=plant)


def test_by_default_it_reads_and_writes_nothing(rig, tmp_path):
    writes = rig.state().writes
    path = hardware_fmu(rig, tmp_path)
    result = fmpy.simulate_fmu(path, stop_time=1, output_interval=0.1, start_values={"P": 5000})
    assert result["T"][-1] == pytest.approx(rig.state().values["T"], abs=1)
    assert rig.state().writes == writes


def test_it_cannot_be_armed_on_the_way(modbus, tmp_path):
    writes = modbus.state().writes
    with loaded(hardware_fmu(modbus, tmp_path)) as fmu:
        fmu.initialise()
        with pytest.raises(FMICallException):
            fmu["armed"] = True
        fmu["P"] = 5000
        for _ in range(3):
            fmu.step()
    assert modbus.state().writes == writes


def test_armed_it_starts_without_a_bump_ramps_beats_and_ends_safe(tmp_path):
    with serve("modbus") as rig, loaded(hardware_fmu(rig, tmp_path)) as fmu:
        fmu.initialise(armed=True, Fr_set=8.51)
        assert {name: fmu[name] for name in PRESENT} == pytest.approx(PRESENT)
        fmu.step_until(lambda: rig.state().heartbeat > 0)
        assert setpoints(rig) == PRESENT
        began, fmu["Fr_set"], flows = time.monotonic(), 0, []
        while setpoints(rig)["Fr_set"] > 6:
            fmu.step()
            flows.append(setpoints(rig)["Fr_set"])
            # At 1 per second, with one cycle's move in hand at the start.
            assert 7 - flows[-1] <= time.monotonic() - began + 0.5
        assert flows[-1] == 6
        assert all(b <= a for a, b in itertools.pairwise(flows))
        fmu.fmu.terminate()
        assert is_safe(rig)


def test_a_setpoint_applies_from_when_it_is_set_and_not_from_the_next_step(modbus, tmp_path):
    with heating(modbus, tmp_path, {"safety.master_timeout": 100}) as fmu:
        fmu["P"] = power = fmu["P"] + 50
        wait_until(lambda: setpoints(modbus)["P"] == power)
        assert fmu["applied.P"] == power - 50  # what is read changes only with a step


def test_it_runs_armed_in_libcosim(tmp_path):
    pytest.importorskip("libcosimpy")
    with serve("opcua") as rig:
        script = Path(__file__).with_name("in_libcosim.py")
        output = subprocess.check_output([sys.executable, script, hardware_fmu(rig, tmp_path)])
        rows = json.loads(next(line for line in output.splitlines() if line.startswith(b"[{")))
        assert [row["applied.q_set"] for row in rows] == pytest.approx([0.9] * len(rows))
        assert (rows[0]["applied.P"], rows[-1]["applied.P"]) == (1000, 1100)
        assert rows[-1]["T"] == pytest.approx(rig.state().values["T"], abs=1)
        wait_until(lambda: is_safe(rig))


def test_booleans_integers_and_disturbances_pass_through_modbus(tmp_path):
    (tmp_path / "Pump.mo").write_text(PUMP)
    plant = build(tmp_path / "Pump.mo", "Pump")
    with serve_rig(plant, write_map(tmp_path / "pump.toml", base=PUMP_TAGS)) as rig:
        rig.write_tags(tmp_path / "served.toml")
        path = build_rig(plant, tmp_path / "served.toml", out=tmp_path / "pump.fmu")
        assert validate_fmu(str(path)) == []
        with loaded(path) as fmu:
            fmu.initialise(armed=True)
            fmu["on"], fmu["gear"], fmu["supply"] = True, 5, 100
            fmu.step_until(lambda: fmu["running"] and fmu["applied.gear"] == 4)
            assert (fmu["speed"], fmu["supply"]) == (16, 4)
        assert rig.state().values == {"on": 0, "gear": 1, "supply": 4, "speed": 0, "running": 0}


def test_a_missing_python_is_named(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("PLANTLOOP_PYTHON", str(tmp_path / "no-python"))
    importer = Importer(build_rig(plant_fmu(), TAGS, out=tmp_path / "rig.fmu"))
    with pytest.raises(Exception, match="instantiate"):
        importer.fmu.instantiate()
    assert "Set PLANTLOOP_PYTHON" in capfd.readouterr().out


@pytest.mark.parametrize("name", [host_platform().name, "win64", "darwin64"])
def test_the_shim_compiles_without_a_warning(name, tmp_path):
    if name != host_platform().name and not importlib.util.find_spec("ziglang"):
        pytest.skip("ziglang is not installed")
    platform = find_platform(name)
    system = "windows" if platform.library_suffix == ".dll" else "posix"
    for source in ("shim.c", f"process_{system}.c"):
        flags = [
            "-Wall",
            "-Wextra",
            "-Werror",
            f"-I{fmi_headers()}",
            "-c",
            "-o",
            tmp_path / "out.o",
        ]
        subprocess.run([*compiler_command(platform), *flags, SHIM / source], check=True)
        assert (tmp_path / "out.o").stat().st_size > 0
