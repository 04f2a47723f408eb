"""Steady states and linearisations of the model."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._model.definition import Model
from controllers._numerics.call import Call, SolverError, all_finite, by_rows
from controllers._numerics.integration.kernels import Kernels
from controllers._numerics.integration.newton import CONVERGED, Newton
from controllers._types import Array

_NEARBY = 0.1  # of a state's scale
_LARGEST_CHANGE = 0.3  # of a state's size, in one step towards the steady state
_MOST_STEPS = 300


class SteadyState(NamedTuple):
    """The model at rest, in its own units.

    Attributes
    ----------
    state
        Of shape `(states,)`.
    outputs
        Of shape `(outputs,)`.
    gain
        dy/du, of shape `(outputs, inputs)`.
    """

    state: Array
    outputs: Array
    gain: Array


class Linearisation(NamedTuple):
    """dx/dt = A·x + B·u and y = C·x + D·u, in the states that are not algebraic.

    Time is in seconds, and n is the number of those states.

    Attributes
    ----------
    A
        Of shape `(n, n)`.
    B
        Of shape `(n, inputs)`.
    C
        Of shape `(outputs, n)`.
    D
        Of shape `(outputs, inputs)`.
    """

    A: Array
    B: Array
    C: Array
    D: Array


class Equilibria:
    """Finds the steady state that the model settles at, and linearises the model anywhere."""

    def __init__(self, model: Model, kernels: Kernels) -> None:
        self.differential = np.array([not state.algebraic for state in model.states])
        self._lowest = np.array([state.min for state in model.states])
        self._highest = np.array([state.max for state in model.states])
        arguments = kernels.dynamics.mx_in()
        rates, *dynamics = kernels.dynamics(*arguments)
        _, *measure = kernels.measure(*arguments)
        system = ca.blockcat([dynamics, measure])
        self._expand = Call(ca.Function("expand", arguments, [rates, by_rows(system)]))
        # A running total that nothing reads never comes to rest, and need not: it is left as it is.
        self._settling = np.diff(system.sparsity().colind())[: len(model.states)] > 0
        self._newton = Call(_build_newton(kernels, self._settling))

    def expand(self, state: Array, inputs: Array, conditions: Array) -> tuple[Array, Array]:
        """Return the dynamics f, and the Jacobian of (f, y) with respect to (x, u)."""
        rates, system = self._expand(state, inputs, conditions)
        return rates, system.reshape(-1, len(state) + len(inputs))

    def linearise(self, state: Array, inputs: Array, conditions: Array) -> Linearisation:
        """Linearise, and eliminate the algebraic states."""
        _, system = self.expand(state, inputs, conditions)
        if not np.isfinite(system).all():
            raise SolverError("the model's derivatives are not finite")
        algebraic = np.flatnonzero(~self.differential)
        if algebraic.size:
            try:
                solved = np.linalg.solve(system[np.ix_(algebraic, algebraic)], system[algebraic])
            except np.linalg.LinAlgError:
                raise SolverError("the model's algebraic equations are singular") from None
            system = system - system[:, algebraic] @ solved
            system = np.delete(np.delete(system, algebraic, axis=0), algebraic, axis=1)
        size = len(state) - algebraic.size
        upper, lower = system[:size], system[size:]
        return Linearisation(upper[:, :size], upper[:, size:], lower[:, :size], lower[:, size:])

    def solve(
        self, guess: Array, inputs: Array, conditions: Array, drift: Array, scale: Array
    ) -> SteadyState:
        """Return the steady state near `guess`, or else the one that the model runs to from it."""
        found = self._iterate(guess, inputs, conditions, drift, scale)
        if found is not None and (
            (np.abs(found.state - guess) <= _NEARBY * scale).all()
            or self._is_plausible(found.state, inputs, conditions, scale)
        ):
            return found
        settled = self.settle(guess, inputs, conditions, drift, scale)
        size = np.maximum(scale, np.abs(settled))
        found = self._iterate(settled, inputs, conditions, drift, size) or found
        if found is None:
            raise SolverError(f"found no steady state of the model at the inputs {inputs}")
        return found

    def settle(
        self, state: Array, inputs: Array, conditions: Array, drift: Array, scale: Array
    ) -> Array:
        """Follow the model in time, with ever longer linearly implicit Euler steps."""
        mass, size = np.diag(self.differential.astype(float)), len(state)
        rates, system = self.expand(state, inputs, conditions)
        length = 1 / (np.abs(system.diagonal()[:size][self.differential]).max() or 1.0)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                try:
                    change = np.linalg.solve(
                        mass / length - system[:size, :size], rates + mass @ drift
                    )
                    change *= self._settling
                except np.linalg.LinAlgError:
                    break
                relative = np.abs(change / np.maximum(scale, np.abs(state)))
                if not relative.max() > CONVERGED**2:
                    break
                trial = state + change * min(1.0, _LARGEST_CHANGE / relative.max())
                trial_rates, trial_system = self.expand(trial, inputs, conditions)
                if not all_finite(trial_rates, trial_system):
                    length /= 4
                    continue
                state, rates, system = trial, trial_rates, trial_system
                length *= 2 if relative[self.differential].max() < _LARGEST_CHANGE else 0.5
        return state

    def _iterate(
        self, guess: Array, inputs: Array, conditions: Array, drift: Array, scale: Array
    ) -> SteadyState | None:
        state, outputs, gain, error = self._newton(
            guess, inputs, conditions, drift * self.differential, scale
        )
        if not (error[0] <= CONVERGED and all_finite(outputs, gain)):
            return None
        return SteadyState(state, outputs, gain.reshape(len(outputs), -1))

    def _is_plausible(self, state: Array, inputs: Array, conditions: Array, scale: Array) -> bool:
        """Newton's method also finds roots that no plant reaches: unstable, or out of bounds."""
        margin = CONVERGED * scale
        if ((state < self._lowest - margin) | (state > self._highest + margin)).any():
            return False
        poles = np.linalg.eigvals(self.linearise(state, inputs, conditions).A)
        return bool(poles.real.max() <= 0)


def _build_newton(kernels: Kernels, settling: NDArray[np.bool_]) -> ca.Function:
    """Return (guess, u, c, w, scale) -> x, y, dy/du, error."""
    guess, inputs, conditions = kernels.dynamics.mx_in()
    scaled, drift, scale = (ca.MX.sym(name, guess.numel()) for name in ("x", "w", "scale"))
    rates, by_state, by_input = kernels.dynamics(scale * scaled, inputs, conditions)
    by_scaled = by_state @ ca.diag(scale)
    # Rates differ by orders of magnitude, so each equation is divided by its own size.
    totals = ca.DM(1.0 - settling)
    weight = ca.diag((1 - totals) / (ca.sum2(ca.fabs(by_scaled)) + totals))
    known = [inputs, conditions, drift, scale]
    equations = ca.Function(
        "balance",
        [scaled, *known],
        [
            ca.densify(weight @ (rates + drift)),
            weight @ by_scaled + ca.diag(totals),
            weight @ by_input,
        ],
    )
    solution, tangents, error = Newton(equations, residual_tolerance=1e-15).solve(
        guess / scale, known, ca.DM.eye(inputs.numel())
    )
    outputs, output_by_state, output_by_input = kernels.measure(
        scale * solution, inputs, conditions
    )
    gain = output_by_state @ ca.diag(scale) @ tangents + output_by_input
    return ca.Function("steady", [guess, *known], [scale * solution, outputs, by_rows(gain), error])
