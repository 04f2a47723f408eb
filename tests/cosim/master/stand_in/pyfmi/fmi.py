from pathlib import Path

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave


class FMUException(Exception):  # noqa: N818
    pass


def load_fmu(fmu, log_file_name=None, kind="auto", log_level=2, allow_unzipped_fmu=False):
    if Path(fmu).is_dir() != allow_unzipped_fmu:
        raise FMUException("A folder needs allow_unzipped_fmu, and a file must not have it.")
    if log_file_name is None:
        Path("model_log.txt").touch()
    return FMUModelCS2(fmu, log_file_name, log_level)


def _raising(message, function, *arguments):
    try:
        return function(*arguments)
    except FMICallException:
        raise FMUException(message) from None


class FMUModelCS2:
    def __init__(self, folder, log, log_level):
        description = fmpy.read_model_description(folder, validate=False)
        if description.coSimulation.needsExecutionTool:
            raise FMUException("The FMU specifies 'needsExecutionTool=true'")
        self._log, self._is_set_up = log, False
        self._fmu = FMU2Slave(
            guid=description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=folder,
        )
        self._log_level = log_level
        self._fmu.instantiate()

    def _warn(self, failure):
        """Act as if the FMU had returned a warning."""
        if self._log_level >= 3:
            self._log.write(
                "FMIL: module = Model, log level = 3: [FMU status:Warning] it is cold\n"
            )
        raise FMUException(failure)

    def setup_experiment(self, tolerance_defined=True, tolerance="Default", start_time="Default"):
        self._fmu.setupExperiment(startTime=start_time)
        self._is_set_up = True

    def enter_initialization_mode(self):
        if not self._is_set_up:
            raise FMUException("Setup Experiment has to be called prior to the initialization.")
        _raising("Enter Initialize returned with an error.", self._fmu.enterInitializationMode)

    def exit_initialization_mode(self):
        _raising("Exit Initialize returned with an error.", self._fmu.exitInitializationMode)

    def do_step(self, current_t, step_size, new_step=True):
        assert not self._log.closed
        try:
            self._fmu.doStep(current_t, step_size, new_step)
        except FMICallException as error:
            self._log.write("FMIL: module = Model, log level = 2: the step failed\n")
            return error.status
        return 0

    def get_real(self, valueref):
        return np.array(self._fmu.getReal(valueref))

    def get_integer(self, valueref):
        return np.array(self._fmu.getInteger(valueref))

    def get_boolean(self, valueref):
        return np.array(self._fmu.getBoolean(valueref), dtype=bool)

    def get_string(self, valueref):
        return [text.decode() for text in self._fmu.getString(valueref)]

    def set_real(self, valueref, values):
        _raising("Failed to set the Real values.", self._fmu.setReal, valueref, values)
        if -273 in values:
            self._warn("Failed to set the Real values.")

    def set_integer(self, valueref, values):
        _raising("Failed to set the Integer values.", self._fmu.setInteger, valueref, values)

    def set_boolean(self, valueref, values):
        _raising("Failed to set the Boolean values.", self._fmu.setBoolean, valueref, values)

    def set_string(self, valueref, values):
        if not isinstance(values, list):
            raise FMUException("The values needs to be a list of values.")
        self._fmu.setString(valueref, values)

    def get_fmu_state(self, state=None):
        return self._fmu.getFMUstate()

    def set_fmu_state(self, state):
        self._fmu.setFMUstate(state)

    def free_fmu_state(self, state):
        self._fmu.freeFMUstate(state)

    def __del__(self):
        self._fmu.terminate()
