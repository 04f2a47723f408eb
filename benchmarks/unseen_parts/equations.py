"""Equations of a generated plant or model, and their steady states.

A flowsheet is written in numbers of order one, with time in its own residence times. `Equations`
gives each variable a unit, by the first letter of its name, so that a controller meets any sizes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

QUIET = {"disable_internal_warnings": True, "show_eval_warnings": False}


class UnsuitableError(Exception):
    """This draw is no fair test, so the generator draws again."""


class Equations:
    """Collects states and outputs. `activity` is the one quantity that may drift, 1 when new."""

    def __init__(self, inputs: Sequence[str], units: Mapping[str, float]) -> None:
        self._units = units
        self.u, self.activity = ca.SX.sym("u", len(inputs)), ca.SX.sym("activity")
        self.inputs = {name: self.u[i] / self.unit(name) for i, name in enumerate(inputs)}
        self.symbols, self.guesses, self.rates, self.outputs = {}, {}, {}, {}

    def unit(self, name: str) -> float:
        return self._units.get(name[0], 1.0)

    def state(self, name: str, guess: float) -> ca.SX:
        """Declare a state, which is positive at rest."""
        self.symbols[name], self.guesses[name] = ca.SX.sym(name), guess * self.unit(name)
        return self.symbols[name] / self.unit(name)

    def der(self, name: str, rate: ca.SX) -> None:
        self.rates[name] = rate * self.unit(name)

    def lag(self, name: str, value: ca.SX, time_constant: float, guess: float = 1.0) -> ca.SX:
        state = self.state(name, guess)
        self.der(name, (value - state) / time_constant)
        return state

    def output(self, name: str, value: ca.SX) -> None:
        self.outputs[name] = value * self.unit(name)

    def values(self, outputs: ca.SX | None = None) -> dict[str, ca.SX]:
        """The inputs and outputs without their units; `outputs` stands in for the latter."""
        outputs = self.y if outputs is None else outputs
        bare = {name: outputs[i] / self.unit(name) for i, name in enumerate(self.outputs)}
        return self.inputs | bare

    @property
    def x(self) -> ca.SX:
        return ca.vertcat(*self.symbols.values())

    @property
    def dx(self) -> ca.SX:
        return ca.vertcat(*(self.rates[name] for name in self.symbols))

    @property
    def y(self) -> ca.SX:
        return ca.vertcat(*self.outputs.values())


class Rest(NamedTuple):
    """A steady state. `gain` is dy/du, and `jacobian` that of the rates by the states."""

    state: np.ndarray
    outputs: np.ndarray
    gain: np.ndarray
    jacobian: np.ndarray
    is_washed_out: bool

    @property
    def time_constant(self) -> float:
        """That of the slowest mode; negative if the point is unstable."""
        return -1 / np.linalg.eigvals(self.jacobian).real.max()


class SteadyMap:
    """Finds steady states by Newton's method, or by waiting for them where that fails."""

    def __init__(self, equations: Equations) -> None:
        x, dx, u = equations.x, equations.dx, equations.u
        given, both = ca.vertcat(u, equations.activity), ca.vertcat(dx, equations.y)
        self._terms = ca.Function(
            "terms",
            [x, given],
            [ca.densify(ca.horzcat(both, ca.jacobian(both, ca.vertcat(x, u))))],
        )
        # In logarithms Newton's method finds neither a negative root nor an empty fermenter.
        logs = ca.SX.sym("logs", x.numel())
        growth = ca.Function("growth", [logs, given], [ca.substitute(dx / x, x, ca.exp(logs))])
        options = {"error_on_fail": False, "max_iter": 30, "show_eval_warnings": False}
        self._newton = ca.rootfinder("newton", "newton", growth, options)
        self._wait = ca.integrator("wait", "cvodes", {"x": x, "p": given, "ode": dx}, 0, 2e3, QUIET)
        self._first_guess = self._guess = np.array(list(equations.guesses.values()))

    def __call__(self, inputs: np.ndarray, activity: float = 1.0) -> Rest:
        given, size = np.append(inputs, activity), len(self._guess)
        try:
            state = np.exp(self._newton(np.log(self._guess), given).full().ravel().clip(-99, 99))
            terms = self._terms(state, given).full()
            if not (np.abs(terms[:size, 0]) < 1e-9 * state).all():
                state = self._wait(x0=self._first_guess, p=given)["xf"].full().ravel()
                terms = self._terms(state, given).full()
        except RuntimeError:
            raise UnsuitableError("no steady state") from None
        is_washed_out = bool((state < 1e-6 * self._first_guess).any())
        if not is_washed_out:
            self._guess = state
        _, by_state, by_input = np.hsplit(terms, [1, 1 + size])
        gain = by_input[size:] - by_state[size:] @ np.linalg.solve(by_state[:size], by_input[:size])
        return Rest(state, terms[size:, 0], gain, by_state[:size], is_washed_out)
