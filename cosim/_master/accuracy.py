"""Find out whether a system's result depends on its step, by halving the step."""

import dataclasses
from collections.abc import Mapping

from cosim._master.links import owner_of
from cosim._master.system import System
from cosim._master.wiring import Wiring
from fmus._common.errors import RunError

SHARE_OF_RANGE = 1e-3
_ROUNDING = 1e-6  # of a signal's size: smaller changes are the solvers' tolerance


def check_accuracy(
    wiring: Wiring, duration: float, moves: Mapping[str, float] | None = None
) -> list[str]:
    """Return a warning for each component whose outputs change when every step is halved.

    The runs have no controller. `moves` sets free inputs at the start, to disturb a plant that
    would otherwise rest at its steady state and show no error. A system with a rig is not run.
    """
    if wiring.has_hardware:
        return ["The accuracy was not checked, because the check would drive the rig."]
    outputs = [
        name
        for name in wiring.columns
        if wiring.variables[name].causality != "input" and wiring.variables[name].type == "real"
    ]
    try:
        changes = _changes(wiring, outputs, duration, moves or {})
    except RunError as error:
        return [f"The accuracy could not be checked. {error}"]
    worst: dict[str, str] = {}
    for name in sorted(changes, key=changes.__getitem__, reverse=True):
        if changes[name] > SHARE_OF_RANGE:
            worst.setdefault(owner_of(name), name)
    return [_warning(wiring, name, changes[name]) for name in worst.values()]


def _changes(
    wiring: Wiring, outputs: list[str], duration: float, moves: Mapping[str, float]
) -> dict[str, float]:
    """Return each output's largest difference between the two runs, as a share of its range."""
    import numpy as np

    with System(wiring) as whole, System(_halved(wiring)) as halved:
        read_whole, read_halved = whole.reader(outputs), halved.reader(outputs)
        lowest = highest = np.array(read_halved(), dtype=float)
        largest = np.zeros(len(outputs))
        for name, value in moves.items():
            whole.set(name, value)
            halved.set(name, value)
        for _ in range(round(duration / wiring.step)):
            whole.step()
            halved.step()
            halved.step()
            values = np.array(read_halved(), dtype=float)
            lowest, highest = np.fmin(lowest, values), np.fmax(highest, values)
            with np.errstate(invalid="ignore", over="ignore"):  # a run may diverge
                largest = np.fmax(largest, np.abs(values - read_whole()))
    size = np.fmax(np.abs(lowest), np.abs(highest))
    ranges = np.fmax(highest - lowest, size * _ROUNDING / SHARE_OF_RANGE)
    return {
        name: float(change) / float(span)
        for name, change, span in zip(outputs, largest, np.fmax(ranges, 1e-9), strict=True)
    }


def _halved(wiring: Wiring) -> Wiring:
    components = {}
    for name, each in wiring.components.items():
        member = wiring.members[name]
        can_halve = member.fits_internal_step(member.step / 2)
        step = (each.step and each.step / 2) if can_halve else member.step
        components[name] = dataclasses.replace(each, step=step)
    timing = (wiring.step / 2, wiring.scheme, wiring.start_time, wiring.repeat_steps)
    return Wiring(components, wiring.connections, wiring.sources, *timing)


def _warning(wiring: Wiring, name: str, change: float) -> str:
    member = wiring.members[owner_of(name)]
    remedy = "Its inputs are held over each step; shorten `step`."
    if member.info.is_foreign and member.interface == "co-simulation":
        remedy = f"{member.info.path.name} may use a fixed-step solver; give it a shorter `step`"
        has_equations = "model-exchange" in member.info.interfaces
        remedy += ', or set interface = "model-exchange".' if has_equations else "."
    return (
        f"components.{member.name}: halving the step changes '{name}' by "
        f"{100 * change:.3g} % of its range. {remedy}"
    )
