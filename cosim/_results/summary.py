"""Writing summary.json."""

import functools
import importlib.metadata
import json
import math
import platform
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cosim._results.reading import Summary

MAX_EVENTS = 200
_PACKAGES = ("plantloop", "casadi", "fmpy", "numpy", "rumoca", "scipy")


def write_summary(folder: Path, summary: Summary) -> None:
    write_json(folder / "summary.json", summary)


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Replace the file in one step, so that a reader never meets half of it."""
    draft = path.with_name(f"{path.name}.partial")
    text = json.dumps(_as_json(content), indent=1, ensure_ascii=False, allow_nan=False)
    draft.write_text(text + "\n", encoding="utf-8")
    try:
        draft.replace(path)
    except PermissionError:  # on Windows, while the watch page is reading it
        time.sleep(0.1)
        draft.replace(path)


@functools.cache
def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return found | {"python": platform.python_version()}


class EventLog:
    """What went wrong or changed during a run, in bounded memory."""

    def __init__(self, entries: list[dict[str, Any]]) -> None:
        self.entries = entries

    def add(self, time: float, message: str, *, always: bool = False) -> None:
        if len(self.entries) < MAX_EVENTS or always:
            self.entries.append({"time": time, "message": message})
        if len(self.entries) == MAX_EVENTS:
            self.entries.append({"time": time, "message": "Later events are only in signals.csv."})


class Durations:
    """Quantiles of many durations, to 1 % and in bounded memory."""

    _BINS_PER_E = 100

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[round(self._BINS_PER_E * math.log(max(seconds, 1e-9)))] += 1

    def quantile(self, share: float) -> float | None:
        remaining = share * self._counts.total()
        for bin_, count in sorted(self._counts.items()):
            remaining -= count
            if remaining <= 0:
                return math.exp(bin_ / self._BINS_PER_E)
        return None


def _as_json(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
