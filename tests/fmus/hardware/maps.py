"""A small tag map for the tests, with the keys that a test changes merged in."""

import copy
from pathlib import Path

import tomli_w

from fmus._hardware.tagmap import load_tag_map

TANK = {
    "format": 1,
    "server": {"url": "opc.tcp://127.0.0.1:4840", "word_order": "big"},
    "safety": {"stale_after": 30, "safe_after": 10, "master_timeout": 5},
    "heartbeat": {"node": "ns=2;s=Beat", "address": 10, "type": "uint16", "period": 1},
    "inputs": {
        "power": {
            "node": "ns=2;s=Power", "address": 0, "type": "float32",
            "min": 0, "max": 100, "max_rate": 10, "safe": 0,
        },
        "flow": {
            "node": "nsu=urn:tank;i=7", "address": 2, "type": "int16", "scale": 0.1,
            "min": 1, "max": 9.27, "max_rate": 0.2, "safe": 8,
        },
    },
    "outputs": {
        "T": {
            "node": "ns=2;s=T", "address": 0, "table": "input", "type": "float32",
            "min": 0, "max": 100, "trip_above": 80,
        },
    },
}  # fmt: skip


def write_map(path: Path, changes=None, base=TANK) -> Path:
    """`changes` maps dotted keys to values; None removes a key."""
    data = copy.deepcopy(base)
    for key, value in (changes or {}).items():
        *tables, last = key.split(".")
        table = data
        for name in tables:
            table = table.setdefault(name, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    path.write_text(tomli_w.dumps(data), encoding="utf-8")
    return path


def tag_map(folder: Path, changes=None):
    return load_tag_map(write_map(folder / "tags.toml", changes))
