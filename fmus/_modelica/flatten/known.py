"""Values that flattening itself needs: sizes, conditions, ranges and subscripts."""

import math
from collections.abc import Callable

import casadi as ca

from fmus._modelica.errors import LocatedError, ModelError, NotKnownError, located
from fmus._modelica.evaluate.discrete_state import Memory
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.functions import inline
from fmus._modelica.evaluate.values import Budget, Value, array, broadcast
from fmus._modelica.flatten.instances import Component
from fmus._modelica.syntax import Call, Expression, Function, Place, Shared

# The value of a parameter or a constant; nothing if it has none until the model runs.
Source = Callable[[Component], Expression | None]


class KnownValues:
    """A scope for the evaluator, in which every parameter has its default value."""

    def __init__(
        self,
        variables: dict[str, Component],
        source: Source,
        shape: Callable[[Component], tuple[int, ...]],
        function: Callable[[str], Function],
    ) -> None:
        self.memory = Memory(ca.SX.sym("time"), events=True)
        self.budget = Budget()
        self.shared: dict[tuple[Shared, bool], Value] = {}
        self._variables, self._source, self._shape = variables, source, shape
        self._function = function
        self._values: dict[str, tuple[Value, set[str]]] = {}
        self._being_evaluated: list[str] = []
        self._read: set[str] = set()
        self._is_rough = False

    def value(self, expression: Expression, place: Place) -> tuple[Value, set[str]]:
        """Return a value, and the names of the parameters that it follows from."""
        return self._evaluate(expression, place, is_rough=False)

    def shape(self, expression: Expression, place: Place) -> tuple[tuple[int, ...], set[str]]:
        """Do without the values of Real parameters if possible, so that they stay tunable."""
        try:
            value, read = self._evaluate(expression, place, is_rough=True)
        except (ModelError, LocatedError):
            value, read = self._evaluate(expression, place, is_rough=False)
        return value.shape, read

    def _evaluate(
        self, expression: Expression, place: Place, *, is_rough: bool
    ) -> tuple[Value, set[str]]:
        around = self._read, self._is_rough, self.shared
        self._read, self._is_rough, self.shared = set(), is_rough, {}
        try:
            return Evaluator(self, place, raises_events=False).evaluate(expression), self._read
        finally:
            self._read, self._is_rough, self.shared = around

    def find(self, name: str) -> Value:
        if name not in self._variables:
            if name == "time":
                return array([self.memory.time], ())
            raise NotKnownError("a size or a subscript", [name])
        component = self._variables[name]
        is_left_open = self._is_rough and component.type.primitive == "Real"
        if is_left_open or not (name in self._values or self._settle(component)):
            shape = self._shape(component)
            return array((ca.SX.sym(name) for _ in range(math.prod(shape))), shape)
        value, read = self._values[name]
        self._read |= read
        return value

    def _settle(self, component: Component) -> bool:
        name, place = component.path, component.merged.element.place
        if name in self._being_evaluated:
            circle = " -> ".join([*self._being_evaluated, name])
            raise ModelError(f"parameters depend on each other in a circle: {circle}.")
        self._being_evaluated.append(name)
        try:
            with located(place):
                if not (source := self._source(component)):
                    return False
                value, read = self.value(source, place)
                self._values[name] = broadcast(value, self._shape(component)), read | {name}
        finally:
            self._being_evaluated.pop()
        return True

    def derivative(self, expression: ca.SX) -> ca.SX:
        return ca.SX.sym("der()")

    def delay(self, where: Evaluator, value: ca.SX, time: ca.SX, longest: ca.SX) -> ca.SX:
        return ca.SX.sym("delay()")

    def call(self, caller: Evaluator, call: Call) -> list[Value]:
        return inline(self._function, call, caller)

    def require(self, where: Evaluator, holds: ca.SX, message: str, is_warning: bool) -> None:
        if holds.is_zero() and where.guard.is_one() and not is_warning:
            raise ModelError(f"an assertion fails: {message}")
