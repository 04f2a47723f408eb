"""From `[controller]` and its model to the problem that the controller solves."""

import dataclasses
import math
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from controllers import Condition, Input, Model, Output, Problem, State
from controllers._internal import Array, Call
from cosim._modelica import translate_model
from cosim._setup.blank_model import blank_equations
from cosim._setup.feeds import Feeds, number
from cosim._setup.limit_formulas import LimitFormulas
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame
from fmus._c.native import compile_functions
from fmus._common.errors import InputError, suggest
from fmus._equations import Equations, Variable
from fmus._modelica import evaluate_formula

if TYPE_CHECKING:
    from cosim._setup.fmu_model import FmuModel


class ControlDesign:
    """The controller's model and objective. It holds nothing of the plant."""

    def __init__(
        self, section: ControllerSection, libraries: list[str], readings: Array | None = None
    ) -> None:
        """`readings` are the first ones, which stand in for a model where the study has none."""
        self.section, self._libraries = section, libraries
        self._fmu: FmuModel | None = None
        if section.uses_fmu:
            from cosim._setup.fmu_model import open_fmu_model

            self._fmu = open_fmu_model(section, libraries)
            self.equations = self._fmu.equations
        elif section.model is None:
            self.equations = blank_equations(section, readings)
        else:
            with blame("controller"):
                self.equations, _ = translate_model(
                    section.source, section.model, section.parameters, libraries, events=False
                )
        self.variables = self.equations.variables
        self._check_names()

        self.inputs = [self._input(name) for name in section.inputs]
        self.disturbances = [self._condition(name) for name in section.disturbances]
        names = dict.fromkeys([*section.measurements, *section.constraints])
        self.outputs = [self._output(name) for name in names]
        # Every parameter is a symbol, so that one compiled model serves all their values.
        self.parameters = [
            *(self._condition(parameter.name) for parameter in self.equations.parameters),
            *(Condition(name, number(price, "price")) for name, price in section.prices.items()),
        ]
        self._build_functions()
        self.outputs = [self.formulas.describe(output) for output in self.outputs]
        self.feeds = Feeds(section, self.parameters, self.outputs)

    @property
    def sign(self) -> float:
        """The objective times this is a profit: more is better."""
        return 1.0 if self.section.sense == "maximize" else -1.0

    def problem(
        self,
        inputs: Array,
        disturbances: Array,
        readings: Array | None = None,
        fed: Array | None = None,
    ) -> Problem:
        """Return the problem for a controller that starts at these values."""
        if not self.section.has_model and readings is not None:
            design = ControlDesign(self.section, [], readings)
            return design.problem(inputs, disturbances, None, fed)
        if self._fmu and (moved := self._fmu.beyond_reach(disturbances)):
            section = self.section.model_copy(update={"start": self.section.start | moved})
            return ControlDesign(section, self._libraries).problem(inputs, disturbances, None, fed)
        parameters, limited = self.feeds.at_start(fed)
        states = self._states(inputs, disturbances)
        conditions = (inputs, disturbances, np.array([item.start for item in parameters]))
        outputs = self._measure([state.start for state in states], *conditions)
        model = Model(
            dynamics=self._dynamics,
            measure=self._measure,
            states=states,
            inputs=[
                dataclasses.replace(item, start=float(value))
                for item, value in zip(self.inputs, inputs, strict=True)
            ],
            outputs=self.formulas.with_noise(limited, outputs, *conditions),
            disturbances=[
                dataclasses.replace(item, start=float(value))
                for item, value in zip(self.disturbances, disturbances, strict=True)
            ],
            parameters=parameters,
            named=self._named,
            callback=self._fmu.callback if self._fmu else None,
        )
        section = self.section
        with blame("controller"):
            return Problem(
                model,
                self._cost,
                section.sample_time,
                section.prediction_horizon,
                section.control_horizon,
                compile=compile_functions,
                settling_time=section.settling_time,
                economics=section.economics,
            )

    def objective_at(self, *arguments: Array) -> float:
        """Return the objective at (y, u, d, p)."""
        return float(self._objective(*arguments)[0][0])

    def failed_assertions(self, state: Array, *conditions: Array) -> list[str]:
        """Return the messages of the model's asserts that do not hold at (x, u, d, p)."""
        assertions = self.equations.assertions
        own = state[: self._check.numel_in(0)]  # the problem may have added lags
        holds = self._check(own, *conditions).full().ravel() if assertions else ()
        return [item.message for item, held in zip(assertions, holds, strict=True) if not held]

    def _check_names(self) -> None:
        section, equations = self.section, self.equations
        inputs = _names(equations.inputs)
        results = _names((*equations.states, *equations.algebraics, *equations.computed))
        self._require("inputs", section.inputs, inputs, "input")
        self._require("disturbances", section.disturbances, inputs, "input")
        self._require("measurements", section.measurements, results, "state or output")
        formulas = {name for name, entry in section.constraints.items() if entry.expression}
        limited = [name for name in section.constraints if name not in formulas]
        self._require("constraints", limited, results, "state or output")
        if taken := formulas & {*self.variables, *section.prices}:
            raise InputError(
                f"controller.constraints.{min(taken)}: a variable or a price has this name. "
                "Give the `expression` a name of its own."
            )
        self._require("start", section.start, inputs + _names(equations.states), "state or input")
        for name in inputs:
            if name in section.inputs and name in section.disturbances:
                raise InputError(f"controller.disturbances.{name}: it is an input too. Keep one.")
            if name not in (*section.inputs, *section.disturbances, *section.start):
                raise InputError(
                    f"controller: nothing sets the input '{name}' of {self._title}. List it "
                    "under `inputs` or `disturbances`, or give it a constant under `start`."
                )
        if taken := section.prices.keys() & self.variables.keys():
            raise InputError(
                f"controller.prices.{min(taken)}: {self._title} has a variable of this name. "
                "Rename the price, or set the variable under `parameters`."
            )

    def _require(self, key: str, names: Iterable[str], valid: Collection[str], kind: str) -> None:
        for name in names:
            if name not in valid:
                raise InputError(
                    f"controller.{key}.{name}: {self._title} has no such {kind}. "
                    + suggest(name, valid)
                    + " To limit a formula, give its `expression`." * (key == "constraints")
                )

    @property
    def _title(self) -> str:
        return self.section.model or self.equations.name or "the study"

    def _input(self, name: str) -> Input:
        entry, variable = self.section.inputs[name], self.variables[name]
        low = variable.minimum if entry.min is None else entry.min
        high = variable.maximum if entry.max is None else entry.max
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"controller.inputs.{name}: its range is {low:g} to {high:g}. "
                "Give a finite `min` below a finite `max`."
            )
        return Input(
            name, low, high, min(max(variable.start, low), high), entry.max_move or math.inf
        )

    def _output(self, name: str) -> Output:
        reading, limits = self.section.measurements.get(name), self.section.constraints.get(name)
        return Output(
            name,
            min=-math.inf if limits is None or limits.min is None else number(limits.min, "min"),
            max=math.inf if limits is None or limits.max is None else number(limits.max, "max"),
            nominal=self.variables[name].nominal if name in self.variables else None,
            noise=None if reading is None else reading.noise,
            measured=reading is not None,
            period=None if reading is None else reading.period,
            delay=None if reading is None else reading.delay,
        )

    def _condition(self, name: str) -> Condition:
        variable = self.variables[name]
        value = (self.section.parameters | self.section.start).get(name, variable.start)
        return Condition(name, float(value), variable.nominal)

    def _build_functions(self) -> None:
        """Rearrange the model's functions to take (x, u, d, p), and parse the objective."""
        equations, section = self.equations, self.section
        groups = ((*equations.states, *equations.algebraics), self.inputs, self.disturbances)
        x, u, d, p = (_symbols(group) for group in (*groups, self.parameters))
        known = {name: ca.SX(float(value)) for name, value in section.start.items()} | x | u | d | p
        time = ca.SX.sym("time")
        parts = (equations.states, equations.algebraics, equations.inputs, equations.parameters)
        point = [time, *(_column(known[item.name] for item in part) for part in parts), ca.SX(0, 1)]
        computed = ca.vertsplit(equations.compute(*point)) if equations.computed else []
        known |= dict(zip(_names(equations.computed), computed, strict=True))

        arguments = [_column(group.values()) for group in (x, u, d, p)]
        y = _symbols(self.outputs)
        self.formulas = LimitFormulas(section, known, y, arguments[1:], self._evaluate)
        known |= self.formulas.in_model

        rates = ca.vertcat(*equations.dynamics(*point))
        outputs = _column(known[output.name] for output in self.outputs)
        holds = equations.check(*point)
        if ca.depends_on(ca.vertcat(rates, outputs), time):
            raise InputError(
                f"controller.model: {section.model} depends on `time`, so it has no steady state "
                "to optimise. Make that signal an input, and list it under `disturbances`."
            )
        self._dynamics = ca.Function("dynamics", arguments, [rates])
        self._measure = ca.Function("measure", arguments, [outputs])
        self._check = ca.Function("check", arguments, [ca.substitute(holds, time, 0)])
        self._model_inputs = ca.Function("model_inputs", arguments[1:], point[3:5])
        varying = [item.name for item in equations.computed if item.variability == "continuous"]
        self._named = _named_function(arguments, {name: known[name] for name in varying}, time)

        fixed = ("constant", "parameter")
        names = {name: known[name] for name, v in self.variables.items() if v.variability in fixed}
        names |= {item.name: known[item.name] for item in equations.inputs} | p
        names |= {name: y[name] for name in section.measurements}
        with blame(f"controller.{section.sense}"):
            kinds = "measurement, input, disturbance, parameter or price"
            value = self._evaluate(getattr(section, section.sense), names, kinds)
        arguments[0] = _column(y.values())
        self.objective = ca.Function("objective", arguments, [ca.densify(value)])
        self._objective = Call(self.objective)
        self._cost = ca.Function("cost", arguments, [ca.densify(-self.sign * value)])

    def _evaluate(
        self, text: str, names: Mapping[str, ca.SX], names_are: str = "variable or price"
    ) -> ca.SX:
        booleans = [name for name, v in self.variables.items() if v.type == "boolean"]
        return evaluate_formula(text, names, booleans=booleans, names_are=names_are)

    def _states(self, inputs: Array, disturbances: Array) -> list[State]:
        equations, given = self.equations, self.section.start
        values = np.array([parameter.start for parameter in self.parameters])
        u, p = self._model_inputs(inputs, disturbances, values)
        starts = _first_guess(equations, u, p)
        return [
            State(
                item.name,
                start=float(given.get(item.name, start)),
                min=item.minimum,
                max=item.maximum,
                nominal=item.nominal,
                algebraic=index >= len(equations.states),
            )
            for index, (item, start) in enumerate(
                zip((*equations.states, *equations.algebraics), starts, strict=True)
            )
        ]


def _names(variables: Iterable[Variable]) -> list[str]:
    return [variable.name for variable in variables]


def _symbols(items: Iterable[Variable | Input | Output | Condition]) -> dict[str, ca.SX]:
    return {item.name: ca.SX.sym(item.name) for item in items}


def _column(entries: Iterable[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


def _named_function(
    arguments: list[ca.SX], values: Mapping[str, ca.SX], time: ca.SX
) -> ca.Function | None:
    if not values:
        return None
    results = ca.vertsplit(ca.substitute(_column(values.values()), time, 0))
    # CasADi refuses a result that is named as an argument is, and no variable is named like these.
    return ca.Function("named", arguments, results, ["(x)", "(u)", "(d)", "(p)"], list(values))


def _first_guess(equations: Equations, inputs: ca.DM, parameters: ca.DM) -> Array:
    """Return the initial state, or the start values if there is none within the bounds."""
    known = (0.0, equations.state_start(parameters), inputs, parameters)
    x, z, is_solved = equations.initial_state(*known)
    pairs = zip(
        (*equations.states, *equations.algebraics), ca.vertcat(x, z).elements(), strict=True
    )
    if not (float(is_solved) and all(v.minimum <= value <= v.maximum for v, value in pairs)):
        x, z, _ = equations.initial_values(equations.initial_guess(*known), *known)
    return np.array(ca.vertcat(x, z), dtype=float).ravel()
