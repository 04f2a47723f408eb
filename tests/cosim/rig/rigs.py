"""The Van de Vusse rig behind real server processes, and plain FMPy to drive its hardware FMU."""

import sys
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import fmpy
import pytest
from fmpy.fmi2 import FMU2Slave

import models_modelica
from cosim._api.rig import build_rig, serve_rig
from fmus._build import build
from tests.fmus.hardware.maps import write_map

BUNDLED = Path(models_modelica.__file__).parent
TAGS = BUNDLED / "studies" / "tags" / "van-de-vusse.toml"
SAFE = {"q_set": 0.3, "Fr_set": 15, "P": 0}
PRESENT = {"q_set": 0.9, "Fr_set": 7.0, "P": 1000.0}  # neither the model's start nor safe
NOISE = dict.fromkeys(("q", "Fr", "T", "Tc"), 1e-3)
STEP = 0.05
PLANTLOOP = [sys.executable, "-c", "from cosim._cli import main; main()"]


def plant_fmu() -> Path:
    return build(BUNDLED / "Plants", "Plants.VanDeVusse.Rig")


def serve(protocol, tags=TAGS, **options):
    return serve_rig(plant_fmu(), tags, protocol=protocol, noise=NOISE, start=PRESENT, **options)


def tags_for(rig, folder: Path, changes=None) -> Path:
    """Write the rig's tag map with a quick poll and the test's own changes."""
    quick = {"server.poll": 0.05, "safety.reconnect_for": 15}
    base = tomllib.loads(rig.tag_map.to_toml())
    return write_map(folder / "tags.toml", quick | (changes or {}), base)


def hardware_fmu(rig, folder: Path, changes=None) -> Path:
    return build_rig(plant_fmu(), tags_for(rig, folder, changes), out=folder / "hardware.fmu")


def setpoints(rig):
    values = rig.state().values
    return {name: values[name] for name in SAFE}


def is_safe(rig) -> bool:
    return setpoints(rig) == pytest.approx(SAFE)


def wait_until(condition, meanwhile=lambda: time.sleep(0.02), seconds=40):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        meanwhile()


class Importer:
    """A hardware FMU in FMPy, with none of plantloop's master around it."""

    def __init__(self, path: Path) -> None:
        description = fmpy.read_model_description(path)
        self._variables = {variable.name: variable for variable in description.modelVariables}
        self.fmu = FMU2Slave(
            guid=description.guid,
            unzipDirectory=fmpy.extract(path, path.with_name("unpacked 100% é")),
            modelIdentifier=description.coSimulation.modelIdentifier,
        )
        self.time = 0.0

    def __getitem__(self, name):
        variable = self._variables[name]
        (value,) = getattr(self.fmu, f"get{variable.type}")([variable.valueReference])
        return value.decode() if isinstance(value, bytes) else value

    def __setitem__(self, name, value):
        variable = self._variables[name]
        getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])

    def initialise(self, **start):
        self.fmu.setupExperiment(startTime=0)
        for name, value in start.items():
            self[name] = value
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def step(self):
        time.sleep(STEP)
        self.fmu.doStep(self.time, STEP)
        self.time += STEP

    def step_until(self, condition):
        wait_until(condition, self.step)


@contextmanager
def loaded(path: Path):
    importer = Importer(path)
    importer.fmu.instantiate()
    try:
        yield importer
    finally:
        importer.fmu.freeInstance()


@contextmanager
def heating(rig, folder: Path, changes=None):
    """An armed FMU that has moved the heater away from its safe value."""
    with loaded(hardware_fmu(rig, folder, changes)) as fmu:
        fmu.initialise(armed=True)
        fmu["P"] = power = fmu["P"] + 50
        fmu.step_until(lambda: fmu["applied.P"] == power)
        yield fmu
