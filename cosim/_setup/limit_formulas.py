"""Limits on an `expression`: its value in the model, from the readings, and in the plant."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers import Output
from controllers._internal import Array
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame


class LimitFormulas:
    """A formula of measurements counts as measured itself, so that every method corrects it.

    Any other is an unmeasured output. The controller keeps one that uses no state as a hard limit.
    """

    def __init__(
        self,
        section: ControllerSection,
        in_model: Mapping[str, ca.SX],
        outputs: Mapping[str, ca.SX],
        conditions: Sequence[ca.SX],
        evaluate: Callable[[str, Mapping[str, ca.SX]], ca.SX],
    ) -> None:
        """`in_model` has every variable, `outputs` the symbols y, and `conditions` u, d and p."""
        texts = {name: e.expression for name, e in section.constraints.items() if e.expression}
        y = ca.vertcat(*outputs.values())
        given = {name: symbol for name, symbol in outputs.items() if name not in texts}
        measured = [outputs[name] for name in section.measurements]
        self._measurements = section.measurements
        self.in_model: dict[str, ca.SX] = {}
        self._reads: dict[str, list[str]] = {}  # for each measured formula
        values = dict(outputs)
        for name, text in texts.items():
            with blame(f"controller.constraints.{name}.expression"):
                self.in_model[name] = evaluate(text, in_model)
                value = evaluate(text, {**in_model, **given})
            if _uses_only(value, [*measured, *conditions]):
                reads = [key for key in section.measurements if ca.depends_on(value, outputs[key])]
                self._reads |= {name: reads} if reads else {}
            if _uses_only(value, [y, *conditions]):
                values[name] = value
        self._rows = [row for row, name in enumerate(outputs) if values[name] is not outputs[name]]
        column = ca.densify(ca.vertcat(*values.values()))
        self.function = ca.Function("formulas", [y, *conditions], [column])
        """(y, u, d, p) -> y, with the formulas that follow from the other entries filled in."""

    def complete(self, outputs: Array, *conditions: Array) -> Array:
        """Fill in the missing formulas of y from (y, u, d, p), which may have several rows."""
        if not self._rows or not outputs.size:
            return outputs
        values = self.function(*(part.T for part in (outputs, *conditions))).full().T
        return np.where(np.isnan(outputs), values.reshape(outputs.shape), outputs)

    def known_from(self, present: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Tell which entries of y `complete` gives, if it gets those that are `present`."""
        uses = ca.DM(self.function.jac_sparsity(0, 0), 1).full() > 0
        known: NDArray[np.bool_] = present | ~uses[:, ~present].any(axis=1)
        return known

    def describe(self, output: Output) -> Output:
        """Give a measured formula the timing of its slowest instrument."""
        readings = [self._measurements[name] for name in self._reads.get(output.name, ())]
        if not readings:
            return output
        period = max(filter(None, (entry.period for entry in readings)), default=None)
        delay = max(filter(None, (entry.delay for entry in readings)), default=None)
        return dataclasses.replace(output, measured=True, period=period, delay=delay)

    def with_noise(self, outputs: Sequence[Output], *point: Array) -> list[Output]:
        """Give each measured formula its instruments' noise, linearised at (y, u, d, p)."""
        if not self._reads:
            return list(outputs)
        slopes = self.function.factory("slopes", self.function.name_in(), ["jac:o0:i0"])(*point)
        noise = np.linalg.norm(slopes.full() * [item.noise or 0.0 for item in outputs], axis=1)
        return [
            dataclasses.replace(item, noise=float(size))
            if item.name in self._reads and 0 < size < np.inf
            else item
            for item, size in zip(outputs, noise, strict=True)
        ]


def _uses_only(value: ca.SX, symbols: Sequence[ca.SX]) -> bool:
    allowed = {each.element_hash() for each in ca.symvar(ca.vertcat(*symbols))}
    used = ca.symvar(value)
    # A variable that an FMU computes is the model's own, whatever it is computed from.
    calls = ca.Function("formula", used, [value]).find_functions()
    return not calls and all(each.element_hash() in allowed for each in used)
