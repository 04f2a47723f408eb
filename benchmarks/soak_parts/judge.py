"""Count what must never happen, from the server's own log and the rig's own clock."""

import itertools
import tomllib
from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from cosim._rig.plant import TICK

HERE = Path(__file__).parent
TAGS = tomllib.loads((HERE / "tags.toml").read_text())
STEP = 600
GRACE = 1.0  # wall-clock seconds by which a row's readings may be late
MUST_BE_ZERO = (
    "writes out of range", "writes beyond the rate", "writes against an operator", "lost rows",
    "misdated rows", "undated events",
)  # fmt: skip


def judge(evidence):
    """Return counts by name. Those in MUST_BE_ZERO are faults."""
    counts = Counter(dict.fromkeys(MUST_BE_ZERO, 0))
    for name, tag in TAGS["inputs"].items():
        log = [entry for entry in evidence.log if entry.tag == name]
        _judge_limits(log, tag, evidence.speed, counts)
        _judge_operators(log, name, tag, evidence, counts)
    _judge_rows(evidence, counts)
    counts["events"] = len(evidence.events)
    for event in evidence.events:
        counts["undated events"] += not datetime.fromisoformat(event["time_of_day"]).tzinfo
    return counts


def memory_growth(evidence):
    """Return the longest life's days, and its megabytes over its second and its last fifth."""
    life = np.array(max(evidence.memory.values(), key=len))
    fifths = np.array_split(life[:, 1], 5)
    return np.ptp(life[:, 0]) / 86_400, float(np.median(fifths[1])), float(np.median(fifths[-1]))


def _judge_limits(log, tag, speed, counts):
    last = None
    for write in (entry for entry in log if entry.kind in ("write", "refused")):
        counts["writes"] += 1
        counts["writes out of range"] += not tag["min"] <= write.value <= tag["max"]
        if last and write.value != tag["safe"]:  # a safe value is a jump, by design
            move = min(abs(write.value - write.before), abs(write.value - last.value))
            seconds = write.time - last.time + TICK * speed  # the log's clock counts whole ticks
            counts["writes beyond the rate"] += move > tag["max_rate"] * seconds + 1e-6
        last = write


def _judge_operators(log, name, tag, evidence, counts):
    """An operator has the loop for `take_back_after`, or until it is handed back or trips."""
    speed = evidence.speed
    typed = {value for kind, _, _, _, value in evidence.faults if kind == "operator"}

    def happened(kinds, start, end):
        return any(
            kind in kinds and of in (name, None, "T") and began <= end and ended >= start
            for kind, of, began, ended, _ in evidence.faults
        )

    for index, act in enumerate(log):
        if act.kind != "operator" or act.value not in typed:
            continue
        counts["operator's changes"] += 1
        until, is_seen = act.time + tag["take_back_after"] * speed, False
        for entry in itertools.takewhile(lambda e, end=until: e.time < end, log[index + 1 :]):
            is_seen |= entry.kind == "seen"
            if entry.kind == "operator":
                break
            if entry.kind != "write" or abs(entry.value - act.value) < 1e-5:
                continue
            # A loop that refused is asked again only after a pause, and may be unread meanwhile.
            asked = act.time - (TAGS["safety"]["safe_after"] / 4 + GRACE) * speed
            is_handed_back = happened(("local", "refuse"), asked, entry.time)
            is_trip = entry.value == tag["safe"] and happened(("value",), act.time, entry.time)
            if is_handed_back or is_trip or happened(("resume",), act.time, entry.time):
                counts["of those, handed back early"] += 1
            elif not is_seen or happened(("freeze",), act.time, act.time):
                counts["of those, crossed by a write already on its way"] += 1
            else:
                counts["writes against an operator"] += 1
                print(f"Against the operator: {act}, {entry}")
            break


def _judge_rows(evidence, counts):
    rows, speed = pd.DataFrame(np.vstack(evidence.blocks), columns=evidence.columns), evidence.speed
    counts["rows"] = len(rows)
    counts["rows without readings, while the master stalled"] = int(rows["rig.age"].isna().sum())

    # A gap is an outage only if the process really ended then, and the run says so.
    outages = {event["time"] for event in evidence.events if event.get("kind") == "outage"}
    for before, after in itertools.pairwise(rows[["time", "unix_time"]].itertuples()):
        missing = round((after.time - before.time) / STEP) - 1
        has_ended = any(before.unix_time <= end <= after.unix_time for end in evidence.ends)
        if missing < 0:
            counts["misdated rows"] += 1
        elif has_ended and after.time in outages:
            counts["outages"] += 1
        else:
            counts["lost rows"] += missing

    # Both clocks must keep their distance from the run's, through every stall and outage.
    read = rows[rows["rig.valid.age"] == 1]
    by_rig = (read["rig.age"] - read["time"]) / speed
    by_wall = rows["unix_time"] - rows["time"] / speed
    for offsets in (by_rig, by_wall):
        errors = (offsets - offsets.median()).abs()
        counts["misdated rows"] += int((errors > GRACE + TAGS["server"]["poll"]).sum())
        counts["worst dating, in ms"] = max(
            counts["worst dating, in ms"], round(1e3 * errors.max())
        )
