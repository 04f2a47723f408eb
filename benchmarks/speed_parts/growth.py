"""How building and solving grow with the model: from 5 to 50 states, and from 5 to 10 inputs."""

import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path

import tomli_w
from speed_parts.processes import plantloop
from speed_parts.recording import record
from speed_parts.samples import BESIDE_PEER, beside_peer, race

HERE = Path(__file__).parent
STATES_IN_A_TANK = INPUTS = 5
SIZES = ((1, 0), (4, 0), (10, 5))  # tanks, and side feeds


def write_study(folder: Path, tanks: int, feeds: int) -> Path:
    shutil.copy(HERE / "Cascade.mo", folder)
    content = tomllib.loads((HERE / "cascade.toml").read_text())
    controller = content["controller"]
    for section in (content["components"]["plant"], controller):
        section["parameters"] |= {"n": tanks, "m": feeds}
    for name in (f"side[{index}]" for index in range(1, feeds + 1)):
        controller["inputs"][name] = {"to": f"plant.{name}", "min": 0, "max": 0.5}
        controller["maximize"] += f" - 2*{name} - {name}^2"
    study = folder / f"cascade-{tanks}.toml"
    study.write_text(tomli_w.dumps(content))
    return study


def growth_table(scratch: Path) -> Iterator[list[str]]:
    yield ["States", "Inputs", "Build with an empty cache (CPU s)", *BESIDE_PEER, "Mean (ms)"]
    for tanks, feeds in SIZES:
        study = write_study(scratch, tanks, feeds)
        # `check` translates, builds the plant's FMU, compiles the controller and takes a step.
        build = plantloop("check", study, cache=scratch / f"cache-{tanks}")
        recording = record(str(study), scratch)
        ours, peer = race(recording, ["adaptive"], len(recording.samples)).values()
        yield [
            str(STATES_IN_A_TANK * tanks),
            str(INPUTS + feeds),
            f"{build.cpu_seconds:.1f}",
            *beside_peer(ours, peer),
            f"{ours.times.mean():.1f}",
        ]
