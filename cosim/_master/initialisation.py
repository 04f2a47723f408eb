"""Bring all components to the start time, with start values applied and connections consistent."""

import itertools
import math
from collections.abc import Sequence

from cosim._master.component import Assignments
from cosim._master.exchange import Ports, Transfer
from cosim._master.importers.instance import Instance
from cosim._master.wiring import Wiring


def initialise(wiring: Wiring, ports: Ports) -> None:
    """Initialise the rigs first and alone, so that the models start from real readings."""
    models = []
    for instance in (ports.instances[name] for name in wiring.order):
        instance.begin(ports.clock())
        if instance.member.info.is_hardware:
            instance.exit_initialisation()
        else:
            models.append(instance)

    transfers = [Transfer(stage, ports) for stage in wiring.initial_stages]
    _settle(transfers)
    # A state's start value may replace what initial equations gave, and others must see that.
    for instance in filter(_started_states, models):
        instance.exit_initialisation()
        _enforce_states(instance)
        _settle(transfers)
    for instance in itertools.filterfalse(_started_states, models):
        instance.exit_initialisation()


def _started_states(instance: Instance) -> Assignments:
    return {each: value for each, value in instance.member.start.items() if each.is_state}


def _settle(transfers: Sequence[Transfer]) -> None:
    for transfer in transfers:
        transfer.settle()


def _enforce_states(instance: Instance) -> None:
    """A start value of a state wins over initial equations, or the run is refused."""
    states = _started_states(instance)
    if not instance.member.info.is_foreign:
        instance.assign(states)
        return
    for (state, wanted), value in zip(states.items(), instance.reader(list(states))(), strict=True):
        if not math.isclose(value, float(wanted), rel_tol=1e-6, abs_tol=1e-12):
            raise instance.failure(
                f"its initial equations moved '{state.name}' from the start value {wanted} to "
                f"{value:g}. Remove that start value, or fix the state's start in the model."
            )
