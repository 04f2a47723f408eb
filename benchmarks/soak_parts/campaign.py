"""Run the cooker as a service against a virtual rig, and do to it all that can be done."""

import random
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

import plantloop
from cosim._results.signals import SignalReader, last_row, recorded_bytes

HERE = Path(__file__).parent
RANGES = {"P": (0, 10), "q": (0.5, 2)}
READING_FAULTS = ("bad", "uncertain", "stale", "stuck", "flicker", "spike")
SETPOINT_FAULTS = ("operator", "operator", "copy", "local", "refuse", "ignore", "ceiling", "floor")
OTHER_FAULTS = ("freeze", "restart", "pause", "price")
BLOWS = (
    "kill master", "stop master", "stall master", "kill controller", "hang controller",
    "kill FMU", "trip",
)  # fmt: skip
CALM_SHARE = 0.35  # of the faults, at the end, with no blow among them: there memory is watched
MODULES = {"controller": "cosim._loop.controller_service", "FMU": "fmus._hardware"}


@dataclass
class Evidence:
    """All that the judge gets. Times are the rig's own, unless they are named otherwise."""

    speed: float
    log: list = field(default_factory=list)  # the server's
    faults: list = field(default_factory=list)  # kind, tag, start, end, value
    columns: list = field(default_factory=list)
    blocks: list = field(default_factory=list)  # every row, read before it is rotated away
    ends: list = field(default_factory=list)  # the Unix time at which each process was seen ended
    restarts: list = field(default_factory=list)  # to the first row: wall and CPU seconds
    memory: dict = field(default_factory=dict)  # by master's process id: megabytes of all three
    counts: Counter = field(default_factory=Counter)
    most_bytes: int = 0
    events: list = field(default_factory=list)
    end_time: float = 0.0


class Campaign:
    def __init__(self, rig, folder, speed, seed, settings):
        self.rig, self.out, self.random = rig, folder / "out", random.Random(seed)
        self.evidence = Evidence(speed)
        self.command = [sys.executable, "-m", "plantloop", "run", folder / "study.toml"]
        self.command += ["--arm", "--resume", "--out", self.out, *settings]
        self.console = (folder / "console.txt").open("w")
        self.reader = SignalReader(self.out)
        self.master = None

    def run(self, seconds, faults, blows):
        """Spread the faults over so many plant seconds. The `blows` are among them."""
        rough = round(faults * (1 - CALM_SHARE))
        places = np.linspace(0, rough, len(blows) + 1)[1:].astype(int).tolist()
        planned = dict(zip(places, blows, strict=True))
        try:
            for count in range(faults):
                self.keep_running()
                self.strike(planned[count]) if count in planned else self.inject()
                left = (seconds - self.rig.state().time) / self.evidence.speed
                self.sleep(max(left / (faults - count), 0.1) * self.random.uniform(0.2, 1.8))
            self.keep_running()
            self.sleep(max((seconds - self.rig.state().time) / self.evidence.speed, 1))
        finally:
            self.rig.clear_faults()
            self.master.terminate()
            self.master.wait()
            self.console.close()
        self.collect()
        self.evidence.events = plantloop.Result(self.out).events
        self.evidence.end_time = self.rig.state().time
        return self.evidence

    def keep_running(self):
        """Restart it however it has ended, which a real service must not do after a trip."""
        for _ in range(10):
            if self.master and self.master.poll() is None:
                return
            if self.master:
                self.evidence.ends.append(time.time())
            began, before = time.monotonic(), last_row(self.out)
            self.master = subprocess.Popen(self.command, stdout=self.console, stderr=self.console)
            while self.master.poll() is None and last_row(self.out).get("time") == before.get(
                "time"
            ):
                time.sleep(0.05)
            if before and self.master.poll() is None:
                with suppress(psutil.Error):
                    used = sum(sum(each.cpu_times()[:2]) for each in self.processes().values())
                    self.evidence.restarts.append((time.monotonic() - began, used))
        raise RuntimeError(
            f"The run does not start:\n{Path(self.console.name).read_text()[-2000:]}"
        )

    def inject(self):
        draw = self.random
        kind = draw.choice(READING_FAULTS + SETPOINT_FAULTS + OTHER_FAULTS)
        seconds = draw.uniform(0.1, 1.2)
        if kind in ("pause", "price"):
            self.steer(kind, seconds)
        elif kind == "spike":
            self.fault("value", "T", 0.1, 150.0)
        elif kind in READING_FAULTS:
            self.fault(
                kind, draw.choice(["T", "T", "Tin", "P", "q"][: 5 if kind == "bad" else 3]), seconds
            )
        elif kind in SETPOINT_FAULTS:
            tag = "P" if kind == "local" else draw.choice(["P", "q"])
            self.fault(kind, tag, 2 * seconds, self.value_for(kind, tag))
        else:
            self.fault(kind, None, seconds * 0.7)

    def value_for(self, kind, tag):
        (low, high), present = RANGES[tag], self.rig.state().values[tag]
        if kind in ("ceiling", "floor"):
            return present
        if kind not in ("operator", "copy"):
            return None
        # A value within our last step would look like a clamp, to us as to any client.
        while abs((value := self.random.uniform(low, high)) - present) < 0.25 * (high - low):
            pass
        return value

    def fault(self, kind, tag, seconds, value=None):
        duration, start = seconds * self.evidence.speed, self.rig.state().time
        self.rig.inject(kind, tag, duration=duration, value=value)
        self.evidence.faults.append((kind, tag, start, self.rig.state().time + duration, value))
        self.evidence.counts[kind] += 1

    def steer(self, kind, seconds):
        self.evidence.counts[kind] += 1
        with suppress(plantloop.InputError, plantloop.RunError):  # the run may be ending
            if kind == "price":
                plantloop.control(
                    self.out, "set", values={"prices.price": self.random.uniform(0.5, 0.9)}
                )
                return
            plantloop.control(self.out, "pause")
            time.sleep(seconds / 4)
            start = self.rig.state().time
            plantloop.control(self.out, "resume")
            self.evidence.faults.append(("resume", None, start, self.rig.state().time, None))

    def strike(self, blow):
        self.evidence.counts[blow] += 1
        action, _, whom = blow.partition(" ")
        if blow == "trip":
            self.fault("value", "T", 1.5, 150.0)
            self.evidence.counts["value"] -= 1
            self.sleep(1.5)
            return
        victim = self.processes().get(whom)
        signals = {"kill": signal.SIGKILL, "stop": signal.SIGTERM}
        with suppress(psutil.Error, AttributeError):  # it may have ended by itself
            victim.send_signal(signals.get(action, signal.SIGSTOP))
            if action == "stall":
                time.sleep(2.5)
                victim.send_signal(signal.SIGCONT)
        if blow in ("kill master", "stop master", "kill FMU"):
            self.master.wait()
            # While no run is there to see it.
            self.fault("operator", "q", 1, self.value_for("operator", "q"))
        elif whom == "controller":
            self.sleep(6 if action == "hang" else 2)

    def processes(self):
        """Return the run's own three, by role."""
        found = {}
        with suppress(psutil.Error):
            found["master"] = master = psutil.Process(self.master.pid)
            for child in master.children():
                found |= {role: child for role, name in MODULES.items() if name in child.cmdline()}
        return found

    def sleep(self, seconds):
        until = time.monotonic() + seconds
        self.collect()
        with suppress(psutil.Error):
            if len(found := self.processes()) == 3:
                size = sum(process.memory_info().rss for process in found.values()) / 1e6
                key = tuple(process.pid for process in found.values())
                self.evidence.memory.setdefault(key, []).append((self.rig.state().time, size))
        time.sleep(max(until - time.monotonic(), 0))

    def collect(self):
        evidence = self.evidence
        evidence.log += self.rig.log()
        evidence.blocks += self.reader.blocks()
        evidence.columns = self.reader.columns
        with suppress(FileNotFoundError):  # one is being rotated
            evidence.most_bytes = max(evidence.most_bytes, recorded_bytes(self.out))


def soak(folder, days, faults, blows, *, speed, seed=0, protocol="modbus", settings=()):
    """Return the evidence of one campaign in `folder`. `settings` go to `plantloop run`."""
    for name in ("Cooker.mo", "study.toml"):
        shutil.copy(HERE / name, folder)
    plant = plantloop.build(HERE / "Cooker.mo", "Cooker")
    options = {"protocol": protocol, "speed": speed, "noise": {"T": 0.05}, "seed": seed}
    with plantloop.serve_rig(plant, HERE / "tags.toml", **options) as rig:
        rig.write_tags(folder / "tags.toml")
        plantloop.build_rig(plant, folder / "tags.toml", out=folder / "hardware.fmu")
        return Campaign(rig, folder, speed, seed, settings).run(days * 86_400, faults, blows)
