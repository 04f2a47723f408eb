"""The cooker of the soak benchmark behind a virtual rig, with a study that a test may change."""

import shutil
import tomllib
from contextlib import contextmanager

import cosim
import fmus
from benchmarks.soak_parts.campaign import HERE
from tests.fmus.hardware.maps import write_map

# The benchmark's times are short, and would turn a loaded machine into faults.
PATIENT = {
    "server.timeout": 10,
    "safety.safe_after": 60,
    "safety.master_timeout": 60,
    "safety.stale_after": 60,
    "inputs.P.take_back_after": None,
    "inputs.q.take_back_after": None,
}


def write_study(folder, changes=None, name="study.toml"):
    shutil.copy(HERE / "Cooker.mo", folder)
    base = tomllib.loads((HERE / "study.toml").read_text())
    return write_map(folder / name, {"live": None} | (changes or {}), base)


def simulation(folder, changes=None):
    plant = {"components.rig": {"source": "Cooker.mo", "model": "Cooker"}, "duration": "4 h"}
    return write_study(folder, plant | (changes or {}), "simulation.toml")


@contextmanager
def cooker(folder, changes=None, speed=2400, **options):
    """Serve it, and leave its tags.toml and hardware.fmu in `folder`."""
    plant = fmus.build(HERE / "Cooker.mo", "Cooker")
    base = tomllib.loads((HERE / "tags.toml").read_text())
    wanted = write_map(folder / "wanted.toml", PATIENT | (changes or {}), base)
    with cosim.serve_rig(plant, wanted, speed=speed, **options) as rig:
        rig.write_tags(folder / "tags.toml")
        cosim.build_rig(plant, folder / "tags.toml", out=folder / "hardware.fmu")
        yield rig


class Writes:
    """The values that the server has accepted, by its own log."""

    def __init__(self, rig):
        self._rig, self._log = rig, []

    def __getitem__(self, tag):
        self._log += self._rig.log()
        return [entry.value for entry in self._log if (entry.kind, entry.tag) == ("write", tag)]

    def forget(self):
        self._rig.log()
        self._log.clear()
