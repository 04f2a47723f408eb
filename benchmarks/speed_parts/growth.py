"""How building and solving grow with the model: five inputs, and from 5 to 50 states."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from speed_parts.processes import plantloop
from speed_parts.recording import record
from speed_parts.samples import race, spread

HERE = Path(__file__).parent
STATES_IN_A_TANK = 5


def growth_table(scratch: Path) -> Iterator[list[str]]:
    yield [
        "States",
        "Build with an empty cache (s)",
        "MHE + modifiers + eMPC, median / p99 (ms)",
        "do-mpc MHE + MPC (ms)",
        "Ratio of medians",
        "Failures, ours / do-mpc",
    ]
    shutil.copy(HERE / "Cascade.mo", scratch)
    for tanks in (1, 2, 4, 10):
        study = scratch / f"cascade-{tanks}.toml"
        study.write_text((HERE / "cascade.toml").read_text().replace("{ n = 1", f"{{ n = {tanks}"))
        # `check` translates, builds the plant's FMU, compiles the controller and takes a step.
        build = plantloop("check", study, cache=scratch / f"cache-{tanks}")
        recording = record(str(study), scratch)
        ours, peer, _, failures = race(recording, len(recording.samples))
        yield [
            str(STATES_IN_A_TANK * tanks),
            f"{build.seconds:.1f}",
            spread(ours),
            spread(peer),
            f"{np.median(peer) / np.median(ours):.0f}×",
            failures,
        ]
