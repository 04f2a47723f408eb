"""A live run's health and its Prometheus metrics, from its summary and its last row."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from cosim._report.run_data import PROFIT, SOLVE_TIME, SOLVER_STATUS
from cosim._report.trends import SOLVER_STATES
from cosim._results.signals import UNIX_TIME, last_row
from cosim._results.summary import VERDICTS, LiveSummary, read_summary
from fmus._common import rig_signals

_SILENCE = 10.0  # seconds without a row, beyond two steps, after which the run counts as hung
_WORKING_STATES = (0, 1)  # of the solver: a move, or waiting for `start_time`


class Health:
    """The run in `folder` at this moment."""

    def __init__(self, folder: Path) -> None:
        self._summary, self._row = read_summary(folder), last_row(folder)
        self._live = self._summary["live"] or LiveSummary(armed=False)

    def problems(self) -> list[str]:
        """Say all that is wrong. A pause, or a loop that the operator has, is not."""
        if self._summary["status"] != "running":
            return [f"the run is {self._summary['status']}"]
        if not self._row:
            return ["the run is starting"]
        age = time.time() - self._row.get(UNIX_TIME, math.nan)
        if not age <= 2 * self._live.get("step_seconds", 0) + _SILENCE:
            return [f"the last row is {age:.0f} s old"]
        found = [
            f"the link to {rig} is down" for rig, _, up in self._of(rig_signals.LINK) if not up
        ]
        found += [f"{rig} is at its safe values" for rig, _, on in self._of(rig_signals.SAFE) if on]
        found += [
            f"{rig} has no good reading of {tag}"
            for rig, tag, is_valid in self._of(rig_signals.VALID)
            if not is_valid
        ]
        status = self._row.get(SOLVER_STATUS, 0)
        if status not in _WORKING_STATES and status in range(len(SOLVER_STATES)):
            found.append(f"the controller's status is: {SOLVER_STATES[int(status)]}")
        return found

    def metrics(self) -> str:
        """Return Prometheus's text format."""
        return generate_latest(self).decode()

    def collect(self) -> Iterator[Metric]:
        summary, live, row = self._summary, self._live, self._row
        for name, meaning, value in (
            ("healthy", "Whether /health finds nothing wrong", not self.problems()),
            ("armed", "Whether the run writes to the rig", live["armed"]),
            ("paused", "Whether the run is paused", live.get("paused", False)),
            ("last_row_timestamp_seconds", "When the last row was taken", row.get(UNIX_TIME)),
            ("objective", "The objective at the last row", row.get(PROFIT)),
            (
                "controller_status",
                "0 moving, 1 waiting, above: inputs held",
                row.get(SOLVER_STATUS),
            ),
            ("solve_seconds", "How long the last solve took", row.get(SOLVE_TIME)),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"plantloop_{name}", meaning, float(value))
        for name, meaning, count in (
            ("solver_failures", "Samples at which a solver failed", summary["solver_failures"]),
            ("missed_deadlines", "Moves that were not ready in time", summary["missed_deadlines"]),
        ):
            yield CounterMetricFamily(f"plantloop_{name}", meaning, count)
        verdict = GaugeMetricFamily("plantloop_verdict", "The controller's own", labels=["verdict"])
        for word in VERDICTS if summary.get("verdict") else ():
            verdict.add_metric([word], word == summary["verdict"])
        yield verdict
        yield from self._rig_metrics()
        signals = GaugeMetricFamily("plantloop_signal", "The loop's signals", labels=["signal"])
        for column, value in row.items():
            if column.startswith(
                ("controller.measured.", "controller.applied.", "controller.move.")
            ):
                signals.add_metric([column.removeprefix("controller.")], value)
        yield signals

    def _rig_metrics(self) -> Iterator[Metric]:
        modes = ", ".join(f"{mode.value} {mode.name.lower()}" for mode in rig_signals.LoopMode)
        for name, meaning, prefix, label in (
            ("link_up", "Whether the server answers", rig_signals.LINK, None),
            ("tripped", "Whether a trip limit has been passed", rig_signals.TRIPPED, None),
            ("sensor_valid", "Whether the reading is good", rig_signals.VALID, "sensor"),
            ("loop_mode", modes, rig_signals.MODE, "input"),
        ):
            labels = ["rig", label] if label else ["rig"]
            family = GaugeMetricFamily(f"plantloop_{name}", meaning, labels=labels)
            for rig, tag, value in self._of(prefix):
                family.add_metric([rig, tag][: len(labels)], value)
            yield family

    def _of(self, prefix: str) -> Iterator[tuple[str, str, float]]:
        """Yield the rig, the rest of the name, and the value of each such column of a rig."""
        for column, value in self._row.items():
            rig, _, variable = column.partition(".")
            if variable.startswith(prefix) and f"{rig}.{rig_signals.LINK}" in self._row:
                yield rig, variable.removeprefix(prefix), value
