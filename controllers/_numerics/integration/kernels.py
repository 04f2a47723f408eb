"""The model's equations and their derivatives: all that is ever compiled.

Horizons, step sizes, scales, bounds and tunings are arguments or stay outside, so one library
serves every run of a model.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from controllers._model.definition import Model

Compiler = Callable[[Sequence[ca.Function]], Sequence[ca.Function]]

_ROOT_6 = math.sqrt(6)
# Radau IIA: order 5, L-stable, and its last stage is the end of the step.
RADAU = np.array(
    [
        [(88 - 7 * _ROOT_6) / 360, (296 - 169 * _ROOT_6) / 1800, (-2 + 3 * _ROOT_6) / 225],
        [(296 + 169 * _ROOT_6) / 1800, (88 + 7 * _ROOT_6) / 360, (-2 - 3 * _ROOT_6) / 225],
        [(16 - _ROOT_6) / 36, (16 + _ROOT_6) / 36, 1 / 9],
    ]
)
STAGES = len(RADAU)


@dataclass(frozen=True)
class Kernels:
    """`c` stands for the conditions, d above p; `w` for the drift."""

    dynamics: ca.Function  # (x, u, c) -> f, df/dx, df/du
    measure: ca.Function  # (x, u, c) -> y, dy/dx, dy/du
    cost: ca.Function  # (y, u, c) -> J, dJ/dy, dJ/du
    # (stages / scale, x, u, c, w, step size, scale, weight of each equation)
    #     -> r, dr/d(stages / scale), dr/d(x, u, w)
    collocation: ca.Function


def build_kernels(model: Model, cost: ca.Function, compile: Compiler | None) -> Kernels:
    """Differentiate the model, and compile the result if there is a compiler."""
    functions: Sequence[ca.Function] = [
        _with_jacobians("dynamics", model.dynamics),
        _with_jacobians("measure", model.measure),
        _with_jacobians("cost", cost),
        _collocation(model),
    ]
    return Kernels(*(functions if compile is None else compile(functions)))


def _symbol_maker(function: ca.Function) -> Callable[..., ca.SX]:
    maker: Callable[..., ca.SX] = ca.SX.sym if function.is_a("SXFunction") else ca.MX.sym
    return maker


def _with_jacobians(name: str, function: ca.Function) -> ca.Function:
    symbol = _symbol_maker(function)
    first, inputs = symbol("x", function.numel_in(0)), symbol("u", function.numel_in(1))
    conditions, split = _conditions(function)
    value = function(first, inputs, *split)
    results = [value, ca.jacobian(value, first), ca.jacobian(value, inputs)]
    return ca.Function(name, [first, inputs, conditions], results, {"cse": True})


def with_one_jacobian(name: str, function: ca.Function) -> tuple[ca.Function, ca.Function]:
    """Return (x, u, c) -> f, and (x, u, c) -> f, df/d(x, u)."""
    symbol = _symbol_maker(function)
    state, inputs = symbol("x", function.numel_in(0)), symbol("u", function.numel_in(1))
    conditions, split = _conditions(function)
    arguments, value = [state, inputs, conditions], ca.densify(function(state, inputs, *split))
    results = [value, ca.jacobian(value, ca.vertcat(state, inputs))]
    return (
        ca.Function(f"{name}_values", arguments, [value], {"cse": True}),
        ca.Function(name, arguments, results, {"cse": True}),
    )


def _conditions(function: ca.Function) -> tuple[ca.SX, list[ca.SX]]:
    """Return a symbol for c, and the d and p within it."""
    disturbances, parameters = function.numel_in(2), function.numel_in(3)
    conditions = _symbol_maker(function)("c", disturbances + parameters)
    return conditions, ca.vertsplit(conditions, [0, disturbances, disturbances + parameters])


def _collocation(model: Model) -> ca.Function:
    """One Radau step as equations. An algebraic row holds at each stage, whatever the start."""
    symbol = _symbol_maker(model.dynamics)
    size = len(model.states)
    scaled = symbol("stages", size * STAGES)
    start, drift, scale, weight = (symbol(name, size) for name in ("x", "w", "scale", "weight"))
    inputs, length = symbol("u", len(model.inputs)), symbol("h")
    conditions, split = _conditions(model.dynamics)

    stages = [scale * stage for stage in ca.vertsplit(scaled, size)]
    rates = [model.dynamics(stage, inputs, *split) for stage in stages]
    algebraic = ca.sparsify(ca.DM([float(state.algebraic) for state in model.states]))
    differential = ca.sparsify(1 - algebraic)
    equations = []
    for stage, own_rate, row in zip(stages, rates, RADAU.tolist(), strict=True):
        slope = sum(share * (rate + drift) for share, rate in zip(row, rates, strict=True))
        defect = stage - start - length * slope
        equations.append(weight * (differential * defect + algebraic * own_rate))
    residual = ca.densify(ca.vertcat(*equations))
    return ca.Function(
        "collocation",
        [scaled, start, inputs, conditions, drift, length, scale, weight],
        [
            residual,
            ca.jacobian(residual, scaled),
            ca.jacobian(residual, ca.vertcat(start, inputs, drift)),
        ],
        {"cse": True},
    )
