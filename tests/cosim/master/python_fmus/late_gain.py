"""y = gain u + bias, but only during a step, as in many Co-Simulation FMUs."""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class LateGain(Fmi2Slave):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.u = self.y = self.bias = 0.0
        self.gain = 1.0
        self.register_variable(Real("u", causality=Fmi2Causality.input))
        self.register_variable(Real("y", causality=Fmi2Causality.output))
        for name in ("gain", "bias"):
            self.register_variable(
                Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.tunable)
            )

    def do_step(self, current_time, step_size):
        self.y = self.gain * self.u + self.bias
        return True
