"""Bring all components to the start time, with start values applied and connections consistent."""

import math

from cosim._master.component import Assignments
from cosim._master.exchange import Ports, Transfer
from cosim._master.importers.instance import Instance
from cosim._master.wiring import Wiring


def initialise(wiring: Wiring, ports: Ports) -> None:
    """Initialise the rigs first and alone, so that the models start from real readings."""
    models = []
    for instance in ports.instances.values():
        member = instance.member
        _assign(instance, member.parameters)
        _assign(instance, _start_values(instance, inputs=False))
        instance.enter_initialisation(ports.clock())
        _assign(instance, _start_values(instance, inputs=True))
        if member.info.is_hardware:
            instance.exit_initialisation()
        else:
            models.append(instance)
    for stage in wiring.initial_stages:
        Transfer(stage, ports).settle()
    for instance in models:
        instance.exit_initialisation()
        _enforce_states(instance)


def _start_values(instance: Instance, *, inputs: bool) -> Assignments:
    return {
        variable: value
        for variable, value in instance.member.start.items()
        if (variable.causality == "input") == inputs and variable.initial != "calculated"
    }


def _assign(instance: Instance, assignments: Assignments) -> None:
    if assignments:
        instance.writer(list(assignments))(list(assignments.values()))


def _enforce_states(instance: Instance) -> None:
    """A start value of a state wins over initial equations, or the run is refused."""
    states = {each: value for each, value in instance.member.start.items() if each.is_state}
    if not instance.member.info.is_foreign:
        _assign(instance, states)
        return
    for (state, wanted), value in zip(states.items(), instance.reader(list(states))(), strict=True):
        if not math.isclose(value, float(wanted), rel_tol=1e-6, abs_tol=1e-12):
            raise instance.failure(
                f"its initial equations moved '{state.name}' from the start value {wanted} to "
                f"{value:g}. Remove that start value, or fix the state's start in the model."
            )
