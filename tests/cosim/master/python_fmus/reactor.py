"""Williams-Otto's simplified model by explicit Euler steps, with nothing said of its states."""

import math

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

SPECIES = ("c_A", "c_B", "c_P", "c_E", "c_G")


class Reactor(Fmi2Slave):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.F_A, self.F_B, self.T, self.V = 112.35, 250.0, 80.0, 2105.0
        self.hides_states = self.made = 0.0
        self.contents = [1.3, 3.7, 1.1, 1.4, 0.3]
        self.register_variable(
            Real("F", causality=Fmi2Causality.output, getter=lambda: self.F_A + self.F_B)
        )
        self.register_variable(Real("made", causality=Fmi2Causality.output))
        for name in ("F_A", "F_B", "T"):
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        for name in ("V", "hides_states"):
            self.register_variable(
                Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
            )
        for index, name in enumerate(SPECIES):
            self.register_variable(
                Real(
                    name,
                    causality=Fmi2Causality.output,
                    getter=lambda index=index: self.contents[index],
                    setter=lambda value, index=index: self.put(index, value),
                )
            )

    def put(self, index, value):
        if not self.hides_states:
            self.contents[index] = value

    def do_step(self, current_time, step_size):
        a, b, p, _, _ = self.contents
        r1 = 1.3134e8 * math.exp(-8077.6 / (self.T + 273.15)) * a * b * b
        r2 = 2.586e13 * math.exp(-12438.5 / (self.T + 273.15)) * a * b * p
        feeds = 10 * self.F_A, 10 * self.F_B, 0, 0, 0
        produced = -r1 - r2, -2 * r1 - r2, r1 - r2, r1, r2
        self.contents = [
            c + step_size / 60 * ((feed - (self.F_A + self.F_B) * c) / self.V + made)
            for c, feed, made in zip(self.contents, feeds, produced, strict=True)
        ]
        self.made += step_size / 60 * (self.F_A + self.F_B) * p
        return True

    def _get_fmu_state(self):
        return super()._get_fmu_state() | {"contents": list(self.contents)}

    def _set_fmu_state(self, state):
        self.F_A, self.F_B, self.T, self.made = (state[n] for n in ("F_A", "F_B", "T", "made"))
        self.contents = list(state["contents"])
