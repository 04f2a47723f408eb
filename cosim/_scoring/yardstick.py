"""What a phase is scored against: the plant's optimum, found rightly or not at all."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

from cosim._scoring.doubts import Doubts
from cosim._scoring.equilibrium import Equilibrium, EquilibriumSearch
from cosim._scoring.moving_optimum import follow_optimum
from cosim._scoring.optimum import NoOptimumError, Optimum
from cosim._scoring.plant_equations import PlantEquations
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import Control, Setup
from cosim._setup.schedule import Phase


class Yardstick(NamedTuple):
    """One optimum, or those between which a moving one is interpolated."""

    times: list[float]
    optima: list[Optimum]
    is_rest: bool  # whether holding its inputs takes the plant there


def find_yardstick(
    setup: Setup,
    control: Control,
    plant: SteadyPlant,
    phase: Phase,
    by_simulation: Callable[[], Optimum],
) -> Yardstick:
    """Use the plant's equations where they are known, and simulation where they leave doubt."""
    study, sign = setup.study, control.design.sign
    equations = PlantEquations.of(setup.plant, control)
    solved = None
    if equations:
        search = EquilibriumSearch(equations, control, plant, phase)
        span = max(0.75 * study.duration, plant.horizon)
        if equations.uses_time or not setup.is_stationary:
            end = next((p.start for p in setup.phases if p.start > phase.start), study.last_time)
            return _moving(search, follow_optimum(search, phase.start, end, study.step), span)
        solved = _solved(search, phase, span)
    elif not setup.is_stationary:
        raise NoOptimumError("a table keeps changing the plant's conditions.")

    if solved is None:
        best = by_simulation()
        doubts = Doubts(plant, study, phase, best)
        if equations is None:
            doubts.require_timeless()
        doubts.require_stable_surroundings()
        doubts.require_no_hysteresis(sign)
    elif not search.is_stable(solved):
        return Yardstick([phase.start], [solved.optimum], is_rest=False)
    else:
        best = solved.optimum
        if solved.failures:  # perhaps at a kink, where a better point may lie
            with contextlib.suppress(NoOptimumError):
                best = max(best, by_simulation(), key=lambda each: sign * each.objective)
        doubts = Doubts(plant, study, phase, best)
        if not doubts.is_reached():
            return Yardstick([phase.start], [best], is_rest=False)
    doubts.require_arrival()
    return Yardstick([phase.start], [best], is_rest=True)


def _solved(search: EquilibriumSearch, phase: Phase, span: float) -> Equilibrium | None:
    try:
        point = search.best(phase.start)
    except NoOptimumError:
        return None
    if not search.is_regular(point):
        return None
    search.require_no_drift(point, span)
    return point


def _moving(search: EquilibriumSearch, points: list[Equilibrium], span: float) -> Yardstick:
    search.require_no_drift(points[0], span)
    if not all(map(search.is_regular, points)):
        raise NoOptimumError("the plant keeps changing, and has no single steady state.")
    return Yardstick([p.time for p in points], [p.optimum for p in points], is_rest=False)
