"""tau der(y) = u - y by one Euler step, beside a variable of every other type."""

import ctypes
import time
from pathlib import Path

from pythonfmu import (
    Boolean,
    Fmi2Causality,
    Fmi2Initial,
    Fmi2Slave,
    Fmi2Variability,
    Integer,
    Real,
    String,
)
from pythonfmu.enums import Fmi2Status

INPUT, OUTPUT, PARAMETER = Fmi2Causality.input, Fmi2Causality.output, Fmi2Causality.parameter


class Lag(Fmi2Slave):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.u, self.y, self.tau = 0.0, 1.0, 1.0
        self.increment, self.count = 1, 0
        self.enabled, self.high = True, False
        self.label, self.fault, self.fault_time = "none", "none", 0.0
        discrete, tunable = Fmi2Variability.discrete, Fmi2Variability.tunable
        for variable in (
            Real("u", causality=INPUT),
            Integer("increment", causality=INPUT, variability=discrete),
            Boolean("enabled", causality=INPUT, variability=discrete),
            Real("y", causality=OUTPUT, initial=Fmi2Initial.exact),
            Integer("count", causality=OUTPUT, variability=discrete),
            Boolean("high", causality=OUTPUT, variability=discrete),
            Real("tau", causality=PARAMETER, variability=tunable),
            String("label", causality=PARAMETER, variability=tunable),
            String("fault", causality=PARAMETER, variability=Fmi2Variability.fixed),
            Real("fault_time", causality=PARAMETER, variability=Fmi2Variability.fixed),
        ):
            self.register_variable(variable)

    def do_step(self, current_time, step_size):
        if self.fault != "none" and current_time >= self.fault_time:
            return getattr(self, f"fail_by_{self.fault}")()
        self.y += step_size * (self.u - self.y) / self.tau
        self.count += self.increment * self.enabled
        self.high = self.y > 0.5
        return True

    def fail_by_discard(self):
        self.log("the valve is stuck", Fmi2Status.discard)
        return False

    def fail_by_hang(self):
        Path("hanging").touch()
        time.sleep(60)

    def fail_by_crash(self):
        print("last words", flush=True)
        ctypes.string_at(0)

    def fail_by_nan(self):
        self.y = float("nan")
        return True
