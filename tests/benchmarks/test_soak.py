"""The short form of the month with 1000 faults, and proof that its judge can fail."""

import copy
import sys

import numpy as np
import pytest

import cosim
from benchmarks.soak_parts.campaign import soak
from benchmarks.soak_parts.judge import MUST_BE_ZERO, judge
from cosim._rig.plant import LogEntry


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_half_a_day_of_faults_with_a_stall_and_two_kills(tmp_path):
    blows = ("kill controller", "stall master", "kill master")
    evidence = soak(tmp_path, 0.5, 30, blows, speed=1800)
    counts = judge(evidence)
    assert {name: counts[name] for name in MUST_BE_ZERO} == dict.fromkeys(MUST_BE_ZERO, 0)
    for name in ("writes", "operator's changes", "outages"):
        assert counts[name] > 0
    assert counts["rows without readings, while the master stalled"] > 0
    assert "controller_restart" in {event.get("kind") for event in evidence.events}

    assert cosim.Result(tmp_path / "out").summary["final_profit"] is not None

    forged, late = copy.deepcopy(evidence), evidence.end_time + 1e5
    forged.faults.append(("operator", "q", late, late, 1.0))
    forged.log += [
        LogEntry(late, "operator", "q", 1.0, 0.6),
        LogEntry(late + 1, "seen", "q", 1.0, 1.0),
        LogEntry(late + 2, "write", "q", 1.1, 1.0),
        LogEntry(late + 3, "write", "q", 2.5, 1.1),
    ]
    rows = np.vstack(forged.blocks)
    rows[-1, forged.columns.index("unix_time")] += 5
    forged.blocks = [np.delete(rows, 1, axis=0)]
    counts = judge(forged)
    assert all(counts[name] for name in MUST_BE_ZERO[:5])
