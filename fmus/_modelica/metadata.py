"""What users see of each variable: its kind, unit, start value and limits."""

import math

import casadi as ca

from fmus._equations import Variable
from fmus._errors import InputError
from fmus._modelica.scope import ModelScope, Scalar
from fmus._modelica.values import substitute


def describe(scope: ModelScope) -> dict[str, Variable]:
    """Describe every scalar, with its attributes evaluated at the default parameters."""
    return {name: _describe(scope, element) for name, element in scope.scalars.items()}


def _describe(scope: ModelScope, element: Scalar) -> Variable:
    def at_defaults(expression: ca.SX | None) -> float | None:
        if expression is None:
            return None
        value = substitute(expression, scope.defaults)
        return float(value) if value.is_constant() else None

    declaration, name = element.declaration, element.name
    assert declaration.type != "string"
    causality, variability = declaration.causality, declaration.variability
    start = at_defaults(scope.start(element))
    if variability in ("parameter", "constant") and name not in scope.free_parameters:
        start = at_defaults(element.value)
    elif causality == "input" and declaration.binding:
        default = scope.evaluate(declaration, declaration.binding).flat[element.position]
        start = at_defaults(default)
        if start is None:
            raise InputError(
                f"{declaration.place}: the default of the input '{name}' changes with time or with "
                "other variables. Give it a constant default, or remove the word 'input'."
            )
    if name in scope.defaults:
        causality = "parameter"
    if variability == "continuous" and name in scope.memory.slots:
        variability = "discrete"
    minimum, maximum, nominal = (
        at_defaults(scope.attribute(element, attribute)) for attribute in ("min", "max", "nominal")
    )
    return Variable(
        name=name,
        causality=causality,
        variability=variability,
        type=declaration.type,
        unit=declaration.unit,
        description=declaration.description,
        start=start or 0.0,
        minimum=-math.inf if minimum is None else minimum,
        maximum=math.inf if maximum is None else maximum,
        nominal=abs(nominal) if nominal else None,
    )
