"""The best equilibrium of a plant's equations, by IPOPT over the states and inputs together.

Unlike a search by simulation it finds unstable points and free levels, and can hold time still.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from controllers._internal import Array
from cosim._scoring.optimum import NoOptimumError, Optimum, latin_hypercube
from cosim._scoring.plant_equations import PlantEquations
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import Control
from cosim._setup.schedule import Phase

_STARTS = 6  # and three more for each input
# The rest are in the variables' sizes.
_FENCE = 0.01  # how far past 0 or its bounds a state may go, which shows that it wants to
_FAR = 1e3  # a state that goes this far has no bound
_NUDGE = 1e-4  # to look at both sides of a kink
_ROUNDING = 1e-7
_SETTLED = 4  # time constants
_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 100, "bound_relax_factor": 0}


class Equilibrium(NamedTuple):
    optimum: Optimum
    scaled: Array  # (v, u), as IPOPT has them
    time: float
    failures: int = 0  # starts from which IPOPT found nothing


class EquilibriumSearch:
    """For one phase. It starts from states that the plant passes through, to stay physical."""

    def __init__(
        self, equations: PlantEquations, control: Control, plant: SteadyPlant, phase: Phase
    ) -> None:
        self._equations, self._phase, self._sign = equations, phase, control.design.sign
        self._is_scored, limits = control.ports.is_scored, phase.limits
        self._low, self._span = limits.input_min, limits.input_max - limits.input_min
        shares = latin_hypercube(_STARTS + 3 * len(self._low), len(self._low))
        initial = plant.passing(self._low + self._span / 2, phase, 0, equations.names)
        if initial is None:
            raise NoOptimumError("the plant fails at its start.")
        passed = (
            plant.passing(self._low + self._span * share, phase, plant.horizon, equations.names)
            for share in shares
        )
        states = np.array([initial if each is None else each for each in (None, *passed)])
        nominal = np.array([abs(item.nominal or 0.0) for item in equations.variables])
        self._size = np.max([_typical(states), np.abs(initial), nominal], axis=0)
        self._starts = np.hstack([states / self._size, np.vstack([shares.mean(axis=0), shares])])
        self._between = _between(self._starts, len(self._size))
        lowest = np.array([item.minimum for item in equations.variables]) / self._size
        highest = np.array([item.maximum for item in equations.variables]) / self._size
        # Equations have roots with negative concentrations, which the plant never reaches.
        is_positive = equations.is_state & (states / self._size >= -_ROUNDING).all(axis=0)
        self._lowest = np.maximum(lowest, np.where(is_positive, 0, -_FAR))
        self._highest = np.minimum(highest, _FAR)
        self._build()

    def best(self, time: float, starts: list[Array] | None = None) -> Equilibrium:
        """Return the best at `time` from these starts, or else from all over the input box."""
        tries = [self._solve(start, time) for start in starts or list(self._starts)]
        failures = sum(each is None for each in tries)
        tries += [] if starts else [self._solve(start, time) for start in self._between]
        if not (found := [each for each in tries if each is not None]):
            if starts:
                return self.best(time)
            raise NoOptimumError("no steady state was found within the output limits.")
        best = max(found, key=lambda each: self._sign * each.optimum.objective)
        states = best.scaled[: len(self._size)]
        is_outside = (states < self._lowest - _FENCE / 2) | (states > self._highest + _FENCE / 2)
        if is_outside.any():
            name = self._equations.names[is_outside.argmax()]
            raise NoOptimumError(f"the objective would take {name} beyond its range. Limit it.")
        return best._replace(failures=failures)

    def is_regular(self, point: Equilibrium) -> bool:
        """False in a dead band, or with a conserved total: history then sets the steady state."""
        nudges = _NUDGE * np.random.default_rng(0).standard_normal((2, len(point.scaled)))
        for nudge in (0, *nudges, *-nudges):
            slopes = self._weights[:, None] * self._slopes(point, nudge)
            if not np.isfinite(slopes).all():
                continue  # beyond where the equations are defined
            if np.linalg.matrix_rank(slopes, tol=_ROUNDING * _NUDGE) < len(slopes):
                return False
        return True

    def is_stable(self, point: Equilibrium) -> bool:
        """False at an unstable point, and with a free level."""
        by_state, _ = self._linearise(point)
        rates = np.linalg.eigvals(by_state)
        return bool((rates.real < -_ROUNDING * _NUDGE * np.abs(rates).max(initial=0)).all())

    def require_no_drift(self, point: Equilibrium, span: float) -> None:
        """Refuse a mode that no input moves, and that needs longer than `span` to get there."""
        is_state = self._equations.is_state
        by_state, by_input = self._linearise(point)
        distance = (self._starts[0] - point.scaled)[: len(is_state)][is_state]
        rates, modes = np.linalg.eig(by_state.T)
        for rate, mode in zip(rates, modes.T, strict=True):
            is_free = np.linalg.norm(mode @ by_input) <= _NUDGE * abs(rate)
            if is_free and -rate.real * span < _SETTLED and abs(mode @ distance) > _FENCE:
                name = np.array(self._equations.names)[is_state][np.abs(mode).argmax()]
                raise NoOptimumError(f"{name} drifts throughout the run, whatever the inputs are.")

    def _linearise(self, point: Equilibrium) -> tuple[Array, Array]:
        """Return A and B, in scaled states and inputs."""
        is_state, count = self._equations.is_state, len(self._size)
        slopes = np.nan_to_num(self._slopes(point, 0), posinf=0, neginf=0) / self._size[:, None]
        if (rest := np.flatnonzero(~is_state)).size:
            slopes = slopes - slopes[:, rest] @ np.linalg.pinv(slopes[rest][:, rest]) @ slopes[rest]
        return slopes[is_state, :count][:, is_state], slopes[is_state, count:]

    def _build(self) -> None:
        function, limits, count = self._equations.function, self._phase.limits, len(self._size)
        scaled, conditions = ca.SX.sym("w", self._starts.shape[1]), function.sx_in(2)
        v, u = ca.vertsplit(scaled, [0, count, scaled.numel()])
        rates, objective, outputs = function(v * self._size, self._low + u * self._span, conditions)
        arguments = [scaled, conditions]
        self._values = ca.Function("values", arguments, [objective, outputs])
        self._jacobian = ca.Function("slopes", arguments, [ca.jacobian(rates, scaled)])

        first = self._equations.conditions(self._phase, self._phase.start)
        reach = [np.abs(self._jacobian(start, first).full()).sum(axis=1) for start in self._starts]
        self._weights = 1 / _typical(np.array(reach))
        objectives, values = (each.full().T for each in self._values(self._starts.T, first))
        self._worth, sizes = _typical(objectives)[0], _typical(values)
        bounded = np.isfinite(limits.output_min) | np.isfinite(limits.output_max)
        rows = np.flatnonzero(bounded & self._is_scored).tolist()
        limited = [outputs[row] / sizes[row] for row in rows]
        self._bounds = {
            "lbx": np.append(self._lowest - _FENCE, np.zeros(u.numel())),
            "ubx": np.append(self._highest + _FENCE, np.ones(u.numel())),
            "lbg": np.append(np.zeros(count), (limits.output_min / sizes)[rows]),
            "ubg": np.append(np.zeros(count), (limits.output_max / sizes)[rows]),
        }
        program = {
            "x": scaled,
            "p": conditions,
            "f": -self._sign * objective / self._worth,
            "g": ca.densify(ca.vertcat(rates * self._weights, *limited)),
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options = quiet | {"inputs_check": False, "ipopt": _IPOPT | {"mu_init": 1e-4}}
        self._solver = ca.nlpsol("equilibrium", "ipopt", program, options)

    def _solve(self, start: Array, time: float) -> Equilibrium | None:
        conditions = self._equations.conditions(self._phase, time)
        scaled = self._solver(x0=start, p=conditions, **self._bounds)["x"].full().ravel()
        if not self._solver.stats()["success"]:
            return None
        objective, outputs = (each.full().ravel() for each in self._values(scaled, conditions))
        inputs = self._low + self._span * scaled[len(self._size) :]
        value = 0.0 if abs(objective[0]) <= _ROUNDING * self._worth else float(objective[0])
        optimum = Optimum(inputs, value, np.where(self._is_scored, outputs, np.nan))
        return Equilibrium(optimum, scaled, time)

    def _slopes(self, point: Equilibrium, nudge: Array | float) -> Array:
        conditions = self._equations.conditions(self._phase, point.time)
        slopes: Array = self._jacobian(point.scaled + nudge, conditions).full()
        return slopes


def _between(starts: Array, count: int) -> Array:
    """Move each start's states part of the way to the farthest: unstable points lie between."""
    states, moved = starts[:, :count], starts.copy()
    farthest = states[np.linalg.norm(states[:, None] - states, axis=2).argmax(axis=1)]
    moved[:, :count] += np.linspace(0.3, 0.7, len(starts))[:, None] * (farthest - states)
    return moved


def _typical(rows: Array) -> Array:
    """Return the median size of each column; its largest if most are 0, as after a washout."""
    sizes = np.abs(np.nan_to_num(rows, posinf=0, neginf=0))
    median, largest = np.median(sizes, axis=0), sizes.max(axis=0)
    return np.where(median > _ROUNDING * largest, median, np.where(largest > 1e-30, largest, 1.0))
