"""The `controller.*` columns of signals.csv."""

from collections.abc import Sequence

import numpy as np

from controllers import Decision, Modifiers, Output, Sample
from controllers._internal import Array
from cosim._study.controller import ControllerSection
from fmus._equations import Equations


class ControllerColumns:
    """Names the controller's columns, and lays a sample and a decision out under them."""

    def __init__(
        self,
        section: ControllerSection,
        equations: Equations,
        model_outputs: Sequence[Output],
        first: Decision,
    ) -> None:
        """`first` shows what this controller reports: an estimate, and which diagnostics."""
        unit = {name: variable.unit for name, variable in equations.variables.items()}
        inputs = list(section.inputs)
        outputs = [item.name for item in model_outputs]
        self._measured = [row for row, item in enumerate(model_outputs) if item.measured]
        self._limited = [outputs.index(name) for name in section.constraints]
        self._sizes = len(outputs), len(inputs)
        self._has_parts = section.own_class is None
        self._diagnostics = list(first.modifiers.diagnostics) if first.modifiers else []
        states = [item.name for item in (*equations.states, *equations.algebraics)]
        self._estimate = np.full(2 * len(states), np.nan)

        read = [outputs[row] for row in self._measured] + list(section.disturbances)
        units = {f"measured.{name}": unit[name] for name in read}
        units |= {f"{kind}.{name}": unit[name] for kind in ("applied", "move") for name in inputs}
        if self._has_parts:
            units |= {f"estimate.{name}": unit[name] for name in states}
            units |= {f"drift.{name}": _per(unit[name], "s") for name in states}
            units |= {f"modifier.cost_gradient.{u}": _per("profit", unit[u]) for u in inputs}
            for kind, names in (("output", outputs), ("limit", section.constraints)):
                units |= {f"modifier.{kind}_offset.{y}": unit[y] for y in names}
                units |= {
                    f"modifier.{kind}_gradient.{y}.{u}": _per(unit[y], unit[u])
                    for y in names
                    for u in inputs
                }
            units |= {f"modifier.backoff.{y}": unit[y] for y in section.constraints}
            units |= {f"modifier.probe.{u}": unit[u] for u in inputs}
            units |= {f"diagnostic.{key}": "" for key in self._diagnostics}
        units |= {"status": "", "solve_time": "s", "profit": ""}
        self.units = {f"controller.{name}": text for name, text in units.items()}

    def of_sample(self, sample: Sample) -> list[float]:
        parts = (sample.outputs[self._measured], sample.disturbances, sample.inputs)
        return [value for part in parts for value in part.tolist()]

    def of_decision(self, decision: Decision, solve_time: float) -> list[float]:
        """Return the cells after a sample's and before the profit."""
        parts: list[Array | Sequence[float]] = [decision.inputs]
        if self._has_parts:
            if decision.estimate is not None:
                self._estimate = np.concatenate([decision.estimate.state, decision.estimate.drift])
            parts += [self._estimate, *self._of_modifiers(decision.modifiers or Modifiers())]
        return [*np.concatenate(parts).tolist(), int(decision.status), solve_time]

    def _of_modifiers(self, modifiers: Modifiers) -> list[Array]:
        outputs, inputs = self._sizes

        def filled(value: Array | None, *shape: int) -> Array:
            return np.zeros(shape) if value is None else np.reshape(value, shape)

        return [
            filled(modifiers.cost_gradient, inputs),
            filled(modifiers.output_offset, outputs),
            filled(modifiers.output_gradient, outputs, inputs).ravel(),
            filled(modifiers.limit_offset, outputs)[self._limited],
            filled(modifiers.limit_gradient, outputs, inputs)[self._limited].ravel(),
            filled(modifiers.backoff, outputs)[self._limited],
            filled(modifiers.probe, inputs),
            np.array([modifiers.diagnostics.get(key, np.nan) for key in self._diagnostics]),
        ]


def _per(numerator: str, denominator: str) -> str:
    return f"({numerator or 1})/({denominator or 1})"
