"""A guard on a clock and a PLC that the test controls. `writes` is the PLC's own log."""

from datetime import datetime, timedelta

from fmus._hardware.driver import Reading, TagInfo
from fmus._hardware.guard import Guard
from fmus._hardware.tagmap import HEARTBEAT, TagMap
from tests.fmus.hardware.maps import TANK

SAFE = {"power": 0, "flow": 80}
CYCLE = 0.125


class Bench:
    def __init__(self, tags=None, *, armed=True, **raw):
        self.raw = {"power": 40.0, "flow": 30, "T": 25.0, HEARTBEAT: 0} | raw
        self.info = {
            "power": TagInfo("float32", True),
            "flow": TagInfo("int16", True),
            HEARTBEAT: TagInfo("uint16", True),
            "power (advice)": TagInfo("float32", True),
        }
        self.guard = Guard(tags or TagMap.model_validate(TANK), self.info)
        self.now, self.writes = 0.0, []
        self.shown, self.refused, self.ignored = {}, set(), set()
        self.takes = lambda name, raw: raw
        self.cycle()
        if armed:
            self.guard.arm()

    def cycle(self):
        self.now += CYCLE
        stamp = datetime(2030, 1, 1) + timedelta(seconds=self.now)
        readings = {name: Reading(raw, stamp=stamp) for name, raw in self.raw.items()}
        self.guard.observe(readings | self.shown, self.now)
        writes = self.guard.plan(self.now)
        self.writes += writes.items()
        self.raw |= {
            n: self.takes(n, raw)
            for n, raw in writes.items()
            if n not in self.refused | self.ignored
        }
        self.guard.record(writes, dict.fromkeys(self.refused, "no"), self.now)
        self.guard.link.update("", self.now)

    def run(self, seconds, **targets):
        for name, target in targets.items():
            self.guard.setpoints[name].aim(target)
        for _ in range(round(seconds / CYCLE)):
            self.guard.step(CYCLE, self.now)
            self.cycle()

    def idle(self, seconds):
        for _ in range(round(seconds / CYCLE)):
            self.cycle()

    def drop_link(self, seconds):
        for _ in range(round(seconds / CYCLE)):
            self.guard.lose_link("cable", self.now)
            self.guard.step(CYCLE, self.now)
            self.now += CYCLE

    def written(self, name):
        return [raw for each, raw in self.writes if each == name]

    def events(self):
        return self.guard.report("", 10_000)

    @property
    def is_safe(self):
        return bool(self.guard.safe_reason) and SAFE.items() <= self.raw.items()
