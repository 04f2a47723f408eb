"""Open the model at every place where it may be wrong. Each such place is a channel w.

    dx/dt = f(x, u + w_actuator; laws × m(w_law)) + B·w_equation
    y     = h(x, u + w_actuator; laws × m(w_law)) + w_output

A channel is scaled so that w = 1 moves no output by more than its span. Part of w follows the
state: w = w₀ + W·s(x), where s = 2·asinh of the states that have a channel.
"""

from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca
import numpy as np

from controllers._adaptive.model.frame import Frame
from controllers._adaptive.model.laws import Law, can_open, open_laws
from controllers._adaptive.model.parameter_laws import open_by_parameters
from controllers._model.definition import Condition, Input, Model, Output, State
from controllers._types import Array

_LAW_GAIN = 0.7  # a law is usually nearer the truth than its equation's span
_MOST_LAWS = 6  # beyond this, like terms share a multiplier, and the weakest are left closed
_MOST_YIELDS = 12
_DIRECT = 0.3  # an output shows a state if this much of its dependence on the states is on it

Place = Literal["law", "yield", "equation", "output", "transient", "actuator"]


@dataclass(frozen=True)
class Channel:
    """A "transient" is an output whose steady error is left to the state that it shows.

    A "yield" is a constant factor on one law in one equation, as for a stoichiometric coefficient.
    """

    place: Place
    name: str
    index: int  # of the state, output or input, in the frame
    gain: float = 1.0  # the change of the factor, rate or value for w = 1
    law: int = 0  # of a yield

    @property
    def is_steady(self) -> bool:
        """Whether the channel has a level of its own, which may drift."""
        return self.place in ("law", "equation", "output")


def multiplier(error: Any) -> Any:
    """Return a law's factor for w: exp(w) near 0, but never steep, so that refits converge."""
    return error + (1 + error**2) ** 0.5


class OpenModel:
    """The scaled model with its `channels`, the steady ones first.

    `model` has the inputs (u, w₀), the disturbances (d, p, W) and the parameters `constants`. The
    scales are among these, so that one compiled model serves every start.
    """

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        problem = frame.problem
        self._conditions = np.append(problem.start_disturbances, problem.start_parameters)
        self._point = [problem.nominal_state, problem.nominal_inputs, self._conditions]
        is_opaque = problem.model.callback is not None
        self._unscaled, laws = (
            open_by_parameters(problem) if is_opaque else _with_multipliers(problem.model)
        )
        self._law_names = [law.name for law in laws]
        self._size = size = len(frame.states)

        by_state, by_input, by_condition, by_law = self._jacobians(len(laws))
        reach = np.abs(by_state[:size]).sum(axis=1)
        self._rate_scale = np.where(frame.differential | (reach == 0), 1.0, reach)
        # The response at the frequency 1/τ is finite for levels and unstable states too.
        inverse = np.linalg.pinv(1j * np.diag(frame.differential) - by_state[:size], rtol=1e-13)
        self._response = np.hstack([by_state[size:] @ inverse, np.eye(len(frame.outputs))])
        self.disturbance_effect, self.parameter_effect = np.split(
            self._effect(by_condition), [len(problem.start_disturbances)]
        )

        self._groups = _choose_laws(laws, by_law, self._effect(by_law))
        gains = [
            _LAW_GAIN / max(1.0, self._effect(by_law[:, g].sum(1, keepdims=True))[0])
            for g in self._groups
        ]
        claims = self._claims()
        is_blank = np.abs(self._response @ by_input).max(axis=1) < 1e-9
        # The model says nothing of the cost, and there are other measurements to stand in for it.
        priced = is_blank[frame.in_cost[frame.outputs]]
        self.is_blank = bool(priced.size and priced.all() and frame.bystanders.size)
        self.channels = self._list_channels(gains, claims, is_blank, by_law)
        self.steady_count = sum(channel.is_steady for channel in self.channels)
        self.shown = np.array([c.index for c in self.channels if c.place == "equation"], np.intp)
        self.model, self.constants = self._build(len(laws))
        # The states that no rate depends on, such as a level without a loop.
        self.is_free = (
            np.diff(problem.model.dynamics.jac_sparsity(0, 0).colind())[frame.states] == 0
        )

    def _effect(self, columns: Array) -> Array:
        effect: Array = np.abs(self._response @ columns).max(axis=0)
        return effect

    def _jacobians(self, laws: int) -> list[Array]:
        """Return d(rates, outputs)/d(x, u, conditions, multipliers), scaled."""
        frame, function = self.frame, self._unscaled
        symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
        result = function(*symbols)[self._rows()]
        slopes = ca.Function("slopes", symbols, [ca.jacobian(result, each) for each in symbols])
        scale = np.append(frame.state_scale / frame.time_constant, frame.output_scale)[:, None]
        by_state, by_input, *others = (
            np.nan_to_num(slope.full(), posinf=0, neginf=0) / scale
            for slope in slopes(*self._point, np.ones(laws))
        )
        by_state = by_state[:, frame.states] * frame.state_scale
        return [by_state, by_input * frame.problem.input_range, *others]

    def _rows(self) -> list[int]:
        frame = self.frame
        return [*frame.states.tolist(), *(len(frame.problem.state_scale) + frame.outputs).tolist()]

    def _claims(self) -> dict[int, int]:
        """Give each measurement the differential state that it shows most, if that is free."""
        frame, problem = self.frame, self.frame.problem
        system = problem.linearise(
            self._point[0], self._point[1], problem.start_disturbances, problem.start_parameters
        )
        shows = np.zeros((len(problem.output_scale), len(problem.state_scale)))
        shows[:, problem.differential] = np.abs(system.C)
        shows = (shows * problem.state_scale)[np.ix_(frame.outputs, frame.states)]
        claims: dict[int, int] = {}
        order = sorted(
            np.flatnonzero(frame.measured).tolist(),
            key=lambda output: (not self._is_linear(output), np.count_nonzero(shows[output])),
        )
        for output in order:
            free = shows[output].copy()
            free[list(claims.values())] = 0
            if free.max() > (0 if self._is_linear(output) else _DIRECT * shows[output].max()):
                claims[output] = int(free.argmax())
        return claims

    def _is_linear(self, output: int) -> bool:
        """Whether the output is a sum of differential states, and so cannot itself be wrong."""
        problem = self.frame.problem
        measure = problem.model.measure
        if not measure.is_a("SXFunction"):
            return False
        state, inputs, *others = measure.sx_in()
        value = measure(state, inputs, *others)[int(self.frame.outputs[output])]
        algebraic = [state[index] for index in np.flatnonzero(~problem.differential).tolist()]
        return bool(ca.is_linear(value, state)) and not ca.depends_on(
            value, ca.vertcat(inputs, *algebraic)
        )

    def _list_channels(
        self, gains: list[float], claims: dict[int, int], is_blank: Array, by_law: Array
    ) -> list[Channel]:
        frame, model = self.frame, self.frame.problem.model
        channels = [
            Channel("law", self._law_name(group, by_law), index, gain)
            for index, (group, gain) in enumerate(zip(self._groups, gains, strict=True))
        ]
        channels += self._yields(channels, list(claims.values()), by_law)
        for state in claims.values():
            effect = np.abs(self._response[:, state]).max()
            name = model.states[frame.states[state]].name
            channels.append(Channel("equation", name, state, 1 / max(effect, 1e-3)))
        for output in np.flatnonzero(frame.measured).tolist():
            # Where the model says nothing of the inputs' effect, it says nothing of its speed.
            is_shown = output in claims and self._is_linear(output) and not is_blank[output]
            place: Place = "transient" if is_shown else "output"
            channels.append(Channel(place, frame.output_names[output], output))
        channels += [Channel("actuator", entry.name, i) for i, entry in enumerate(model.inputs)]
        return sorted(channels, key=lambda channel: not channel.is_steady)

    def _yields(self, laws: list[Channel], states: list[int], by_law: Array) -> list[Channel]:
        """A law that acts in several equations may be right in one and wrong in another."""
        frame, found = self.frame, []
        for law, group in zip(laws, self._groups, strict=True):
            terms = by_law[:, group].sum(axis=1)
            for state in states if np.count_nonzero(terms) > 1 and len(group) == 1 else ():
                if effect := float(np.abs(self._response[:, state] * terms[state]).max()):
                    name = (
                        f"{law.name} in der({frame.problem.model.states[frame.states[state]].name})"
                    )
                    found.append(
                        (effect, Channel("yield", name, state, 1 / max(effect, 1), law.index))
                    )
        return [channel for _, channel in sorted(found, key=lambda each: -each[0])[:_MOST_YIELDS]]

    def _law_name(self, group: list[int], by_law: Array) -> str:
        """The variables that are proportional to the law, or else the equations that hold it."""
        frame, model = self.frame, self.frame.problem.model
        if name := self._law_names[group[0]]:
            return name
        names = model.named.name_out() if model.named else []
        rows = len(model.states) + len(model.outputs)
        doubled = np.ones(by_law.shape[1])
        doubled[group] = 2
        plain, changed = (
            self._unscaled(*self._point, each).full().ravel()[rows:]
            for each in (np.ones_like(doubled), doubled)
        )
        found = [
            name
            for name, before, after in zip(names, plain, changed, strict=False)
            if before and np.isclose(after, 2 * before, rtol=1e-9, atol=0)
        ]
        if not found:
            holders = [f"der({model.states[index].name})" for index in frame.states]
            holders += frame.output_names
            found = [holders[row] for row in np.flatnonzero(by_law[:, group].any(axis=1))]
            found[:1] = [f"a term of {name}" for name in found[:1]]
        return ", ".join(found[:3]) + (", ..." if len(found) > 3 else "")

    def _build(self, laws: int) -> tuple[Model, Array]:
        frame, problem = self.frame, self.frame.problem
        symbol = ca.SX.sym if self._unscaled.is_a("SXFunction") else ca.MX.sym
        inputs, channels = len(problem.input_range), len(self.channels)
        values = [
            *(problem.nominal_state, frame.state_scale, frame.input_origin, problem.input_range),
            *(frame.output_origin, frame.output_scale, np.array([c.gain for c in self.channels])),
            frame.time_constant / frame.state_scale / self._rate_scale,
        ]
        constants = [symbol("constant", len(value)) for value in values]
        origin, state_scale, centre, ranges, output_origin, output_scale, gains, rate_unit = (
            constants
        )
        x, u, w = symbol("x", self._size), symbol("u", inputs), symbol("w", channels)
        conditions = symbol("c", len(self._conditions))
        slopes = symbol("W", len(self.shown), self.steady_count)  # by rows, as NumPy has it

        opened = w + 0
        if len(self.shown):
            opened[: self.steady_count] += slopes.T @ (2 * ca.asinh(x[self.shown.tolist()]))
        opened = gains * opened
        kind = type(x)
        added = {"equation": kind.zeros(self._size), "actuator": kind.zeros(inputs)}
        added["output"] = added["transient"] = kind.zeros(len(frame.outputs))
        multipliers = kind.ones(laws)
        for row, channel in enumerate(self.channels):
            if channel.place == "law":
                multipliers[self._groups[channel.index]] = multiplier(opened[row])
            elif channel.place != "yield":
                added[channel.place][channel.index] = opened[row]
        state = origin + 0
        state[frame.states.tolist()] += state_scale * x
        moved = centre + ranges * (u + added["actuator"])
        result = self._unscaled(state, moved, conditions, multipliers)[self._rows()]
        yields = [(row, each) for row, each in enumerate(self.channels) if each.place == "yield"]
        if yields:
            terms = _law_terms(self._unscaled)(state, moved, conditions, multipliers)[
                self._rows(), :
            ]
            for row, channel in yields:
                result[channel.index] += (
                    opened[row] * terms[channel.index, self._groups[channel.law][0]]
                )
        rates = rate_unit * result[: self._size] + added["equation"]
        outputs = (result[self._size :] - output_origin) / output_scale + added["output"]

        arguments = [x, ca.vertcat(u, w), ca.vertcat(conditions, ca.vec(slopes))]
        arguments.append(ca.vertcat(*constants))
        model = Model(
            ca.Function("dynamics", arguments, [rates]),
            ca.Function("measure", arguments, [outputs]),
            [State(f"x{i}", algebraic=not kept) for i, kept in enumerate(frame.differential)],
            [Input(f"u{i}", -1, 1, 0) for i in range(inputs + channels)],
            [Output(name) for name in frame.output_names],
            *([Condition("c", 0)] * argument.numel() for argument in arguments[2:]),
        )
        return model, np.concatenate(values)


def _with_multipliers(model: Model) -> tuple[ca.Function, list[Law]]:
    """Return (x, u, conditions, multipliers) -> rates, outputs and named variables in a column."""
    functions = [model.dynamics, model.measure]
    symbol = ca.SX.sym if all(map(can_open, functions)) else ca.MX.sym
    sizes = model.argument_sizes
    x, u = symbol("x", len(model.states)), symbol("u", sizes["u"])
    conditions = symbol("c", sizes["d"] + sizes["p"])
    given = [x, u, *ca.vertsplit(conditions, [0, sizes["d"], conditions.numel()])]
    result = ca.vertcat(*(function(*given) for function in functions))
    if isinstance(x, ca.MX):
        return ca.Function("opened", [x, u, conditions, symbol("m", 0)], [result]), []
    named = model.named.call(given) if model.named and can_open(model.named) else []
    whole = ca.Function(
        "whole", [x, u, conditions], [ca.cse(ca.densify(ca.vertcat(result, *named)))]
    )
    for products in (False, True):
        arguments, opened, laws = open_laws(whole, products)
        used = {each.element_hash() for each in ca.symvar(opened[: result.numel()])}
        if any(law.multiplier.element_hash() in used for law in laws):
            break
    multipliers = ca.vertcat(ca.SX(0, 1), *(law.multiplier for law in laws))
    return ca.Function("opened", [*arguments, multipliers], [opened]), laws


def _law_terms(opened: ca.Function) -> ca.Function:
    """Return the function that gives each law's term in each row of `opened`, one law a column."""
    arguments = opened.sx_in()
    if can_open(opened):
        terms = ca.jacobian(opened(*arguments), arguments[-1]) @ ca.diag(arguments[-1])
    else:  # a callback has no second derivatives, and its laws enter linearly
        *point, multipliers = arguments
        doubled = multipliers + ca.diag(multipliers)
        terms = opened(*point, doubled) - opened(*arguments)
    return ca.Function("terms", arguments, [ca.densify(terms)])


def _choose_laws(laws: list[Law], by_law: Array, effect: Array) -> list[list[int]]:
    """Return the multipliers that each law's channel sets. Two factors of one term count once."""
    distinct: list[int] = []
    for index in np.flatnonzero(effect > 1e-9).tolist():
        if not any(np.allclose(by_law[:, index], by_law[:, other], atol=0) for other in distinct):
            distinct.append(index)
    groups: dict[int, list[int]] = {}
    for index in distinct:
        key = laws[index].shape if len(distinct) > _MOST_LAWS else index
        groups.setdefault(key, []).append(index)
    strongest = sorted(groups.values(), key=lambda group: -effect[group].sum())[:_MOST_LAWS]
    return sorted(strongest)
