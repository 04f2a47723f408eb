"""The `controller.*` columns of signals.csv."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from controllers import Decision, Model, Modifiers, Sample
from controllers._internal import Array
from cosim._results.summary import VERDICTS
from cosim._study.controller import ControllerSection


class ControllerColumns:
    """Names the controller's columns, and lays a sample and a decision out under them."""

    def __init__(
        self,
        section: ControllerSection,
        model: Model,
        known_units: Mapping[str, str],
        first: Decision,
    ) -> None:
        """`first` shows what this controller reports: a verdict, and which diagnostics."""
        unit = defaultdict(str, known_units)
        inputs = list(section.inputs)
        outputs = [item.name for item in model.outputs]
        self._measured = [row for row, item in enumerate(model.outputs) if item.measured]
        self._limited = [outputs.index(name) for name in section.constraints]
        self._sizes = len(outputs), len(inputs)
        self._has_parts = section.own_class is None
        self._diagnostics = list(first.modifiers.diagnostics) if first.modifiers else []
        self._verdict = [np.nan] if first.modifiers and first.modifiers.verdict else []
        self._read_back = [row for row, e in enumerate(section.inputs.values()) if e.readback]
        states = [item.name for item in model.states]
        for row, name in enumerate(states):
            # The lag that a static model gives an output is that output's estimate.
            output = name.removeprefix("lagged ")
            unit[name], states[row] = unit[output], name if output in states else output
        self._estimate = np.full(2 * len(states), np.nan)

        read = [outputs[row] for row in self._measured] + list(section.disturbances)
        units = {f"measured.{name}": unit[name] for name in read}
        units |= {f"applied.{name}": unit[name] for name in inputs}
        units |= {f"readback.{inputs[row]}": unit[inputs[row]] for row in self._read_back}
        units |= {fed_column(section, name): unit[name] for name in section.feeds}
        units |= {f"move.{name}": unit[name] for name in inputs}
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
            by_input = {f"{kind}.{u}": unit[u] for kind in ("optimum", "probe") for u in inputs}
            units |= {f"diagnostic.{key}": by_input.get(key, "") for key in self._diagnostics}
            units |= {"verdict": ""} if self._verdict else {}
        units |= {"status": "", "solve_time": "s"}
        formulas = [name for name, entry in section.constraints.items() if entry.expression]
        self._formulas = [outputs.index(name) for name in formulas]
        units |= {f"formula.{name}": unit[name] for name in formulas} | {"profit": ""}
        self.units = {f"controller.{name}": text for name, text in units.items()}

    def of_sample(self, sample: Sample, fed: Array) -> list[float]:
        parts = [sample.outputs[self._measured], sample.disturbances, sample.inputs]
        if sample.readback is not None:
            parts.append(sample.readback[self._read_back])
        return [value for part in (*parts, fed) for value in part.tolist()]

    def of_decision(self, decision: Decision, solve_time: float) -> list[float]:
        """Return the cells after a sample's and before the true ones."""
        parts: list[Array | Sequence[float]] = [decision.inputs]
        if self._has_parts:
            if decision.estimate is not None:
                self._estimate = np.concatenate([decision.estimate.state, decision.estimate.drift])
            modifiers = decision.modifiers or Modifiers()
            if self._verdict and modifiers.verdict:
                self._verdict = [VERDICTS.index(modifiers.verdict)]
            parts += [self._estimate, *self._of_modifiers(modifiers), self._verdict]
        return [*np.concatenate(parts).tolist(), int(decision.status), solve_time]

    def of_truth(self, outputs: Array, profit: float) -> list[float]:
        return [*outputs[self._formulas].tolist(), profit]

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


def fed_column(section: ControllerSection, name: str) -> str:
    """Return what follows `controller.` for a price or a limit that a signal sets."""
    return f"{'price' if name in section.prices else 'limit'}.{name}"


def _per(numerator: str, denominator: str) -> str:
    return f"({numerator or 1})/({denominator or 1})"
