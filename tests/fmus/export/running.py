"""Build the test models, and drive them through FMPy's thin layer."""

from pathlib import Path

import fmpy
import numpy as np
from fmpy import fmi2

from fmus._build import build

CASES = Path(__file__).with_name("Cases.mo")


def case(name, **options):
    return str(build(CASES, f"Cases.{name}", **options))


def simulate(fmu, stop, step, interface="CoSimulation", **starts):
    """Return the outputs at each multiple of `step`."""
    return fmpy.simulate_fmu(
        fmu,
        fmi_type=interface,
        stop_time=stop,
        output_interval=step,
        start_values=starts,
        relative_tolerance=1e-9 if interface == "ModelExchange" else None,
        record_events=False,
    )


def columns(result, *names):
    return np.column_stack([result[name] for name in names])


class Instance:
    """A Co-Simulation instance, addressed by variable name, that keeps its messages."""

    def __init__(self, fmu, folder):
        self.messages = []
        self.time = 0.0
        description = fmpy.read_model_description(fmu)
        self.is_fmi2 = description.fmiVersion == "2.0"
        self.references = {each.name: each.valueReference for each in description.modelVariables}
        unzipped = fmpy.extract(fmu, folder)
        if self.is_fmi2:
            self.fmu = fmi2.FMU2Slave(
                guid=description.guid,
                modelIdentifier=description.coSimulation.modelIdentifier,
                unzipDirectory=unzipped,
            )
            self._callbacks = fmi2.fmi2CallbackFunctions()
            self._callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(self._log)
            self.fmu.instantiate(callbacks=self._callbacks)
        else:
            self.fmu = fmpy.instantiate_fmu(unzipped, description, logger=self._log)

    def _log(self, *arguments):
        text = arguments[-1].decode()
        self.messages.append(text % () if self.is_fmi2 else text)  # FMI 2 sends a format

    def enter_initialisation(self, **starts):
        self.set(**starts)
        if self.is_fmi2:
            self.fmu.setupExperiment(startTime=self.time)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(startTime=self.time)

    def initialise(self, **starts):
        self.enter_initialisation(**starts)
        self.fmu.exitInitializationMode()
        return self

    def get(self, *names):
        read = self.fmu.getReal if self.is_fmi2 else self.fmu.getFloat64
        return read([self.references[name] for name in names])

    def set(self, **values):
        write = self.fmu.setReal if self.is_fmi2 else self.fmu.setFloat64
        write([self.references[name] for name in values], list(values.values()))

    def step(self, size):
        self.fmu.doStep(self.time, size)
        self.time += size

    def slope(self, unknown, known):
        unknowns, knowns = [self.references[unknown]], [self.references[known]]
        return self.fmu.getDirectionalDerivative(unknowns, knowns, [1.0])[0]
