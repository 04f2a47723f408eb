"""The FMU's rates and results at any point, with their Jacobian, as NumPy and as CasADi."""

import dataclasses
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._internal import Array
from cosim._master import VariableInfo
from cosim._master.importers.pointwise import Pointwise, PointwiseExchange
from cosim._setup.fmu_model.access import Access
from fmus._common.errors import RunError

_MOST_INSTANCES = 12  # `adaptive` also evaluates the model with up to three parameters changed
_REMEMBERED = 64  # points; Newton's method asks for each of a step's stages several times
# A difference spans this much of a variable's movement, or of its size if that is more.
_OF_MOVEMENT, _OF_SIZE, _OF_SIZE_IN_FLOAT32 = 1e-4, 1e-6, 1e-3
_LONGEST = 1e-3  # of its first size


class Evaluator:
    """A point is (x, `inputs`) and its values are (der(x), `results`); NaN where the FMU fails.

    Parameters may be fixed at initialisation, so each set of their values has its own instance.
    """

    def __init__(
        self,
        access: Access,
        inputs: Sequence[VariableInfo],
        parameters: Sequence[VariableInfo],
        results: Sequence[VariableInfo],
        visited: Array,
    ) -> None:
        """`visited` are typical points, one a row."""
        self._access, self._inputs, self._results = access, inputs, results
        self._parameters = parameters
        self.knowns = [*access.states, *inputs]
        self.size = len(access.states) + len(results)
        self._bounds = np.array([(each.minimum, each.maximum) for each in self.knowns]).T
        is_coarse = any(v.address.fmi_type == "Float32" for v in (*self.knowns, *results))
        self._of_size = _OF_SIZE_IN_FLOAT32 if is_coarse else _OF_SIZE
        nominal = np.array([each.nominal or 1.0 for each in self.knowns])
        sizes = np.where(visited.any(axis=0), np.abs(visited).max(axis=0), nominal)
        steps = np.maximum(_OF_MOVEMENT * np.ptp(visited, axis=0), self._of_size * sizes)
        # An unstable model may have run away.
        self.steps: Array = np.minimum(steps, _LONGEST * np.maximum(np.abs(visited[0]), nominal))
        self.failure = ""  # the latest
        self._instances: dict[bytes, Pointwise] = {}
        weakref.finalize(self, _close_all, self._instances)

    def values(self, point: Array, parameters: Array) -> Array:
        if not np.isfinite(point).all():
            return np.full(self.size, np.nan)
        return self._near(point, parameters, switching=True)

    def slopes(self, point: Array, parameters: Array, groups: Array) -> Array:
        """Return the FMU's derivative along the `steps` of each group of knowns, one a row."""
        if np.isfinite(self.values(point, parameters)).all():
            try:
                instance = self.instance(parameters)
                assert isinstance(instance, PointwiseExchange)
                return np.array([instance.slope(group * self.steps) for group in groups])
            except RunError as error:
                self._give_up(parameters, error)
        return np.full((len(groups), self.size), np.nan)

    def differences(self, point: Array, parameters: Array, groups: Array) -> tuple[Array, Array]:
        """Return the change over a step in each group of knowns, and that step in each known.

        It is central, but one-sided at a variable's bound and at the edge of the FMU's domain.
        """
        centre = self.values(point, parameters)
        steps = np.maximum(self.steps, self._of_size * np.abs(point))
        lowest, highest = self._bounds
        up = np.where((point <= highest) & (point + steps > highest), 0, steps)
        down = np.where((point >= lowest) & (point - steps < lowest) & (up > 0), 0, steps)
        if not np.isfinite(centre).all():
            return np.full((len(groups), self.size), np.nan), steps
        points = np.concatenate([point + groups * up, point - groups * down])
        sides = np.array([self._near(each, parameters) for each in points])
        above, below = sides.reshape(2, len(groups), self.size)
        for row in np.flatnonzero(~np.isfinite(above - below).all(axis=1)).tolist():
            group = groups[row] > 0
            if np.isfinite(above[row]).all() and up[group].all():
                below[row], down[group] = centre, 0
            elif down[group].all():
                above[row], up[group] = centre, 0
        return above - below, up + down

    def instance(self, parameters: Array) -> Pointwise:
        key = parameters.tobytes()
        if key not in self._instances:
            if len(self._instances) >= _MOST_INSTANCES:
                self._instances.pop(next(iter(self._instances))).close()
            pairs = zip(self._parameters, parameters.tolist(), strict=True)
            changed = {each: value for each, value in pairs if value != each.start}
            kind, member, states = self._access
            others = member.parameters.items()
            kept = {each: value for each, value in others if each not in self._parameters}
            member = dataclasses.replace(member, parameters=kept | changed)
            self._instances[key] = kind(member, states, self._inputs, self._results)
            self._instances[key].open()
        return self._instances[key]

    def renew(self) -> None:
        _close_all(self._instances)

    def _near(self, point: Array, parameters: Array, switching: bool = False) -> Array:
        try:
            return self.instance(parameters).values(point, switching)
        except RunError as error:
            self._give_up(parameters, error)
            return np.full(self.size, np.nan)

    def _give_up(self, parameters: Array, error: RunError) -> None:
        """FMI allows no further use of an instance that has returned an error."""
        self.failure = str(error)
        if instance := self._instances.pop(parameters.tobytes(), None):
            instance.close()


def _close_all(instances: dict[bytes, Pointwise]) -> None:
    while instances:
        with suppress(RunError):
            instances.popitem()[1].close()


class Jacobian:
    """The entries of `pattern`, by columns. Knowns that share no row are varied together."""

    def __init__(self, evaluator: Evaluator, pattern: NDArray[np.bool_], is_exact: bool) -> None:
        self._evaluator, self._is_exact = evaluator, is_exact
        self._columns, self._rows = np.nonzero(pattern.T)
        self.sparsity = ca.Sparsity.triplet(
            *pattern.shape, self._rows.tolist(), self._columns.tolist()
        )
        groups = ca.DM(self.sparsity.uni_coloring(), 1).full().T
        self._groups = groups * pattern.any(axis=0)
        self._group_of = groups.argmax(axis=0)[self._columns]

    def __call__(self, point: Array, parameters: Array) -> Array:
        evaluator = self._evaluator
        if self._is_exact:
            changes, steps = evaluator.slopes(point, parameters, self._groups), evaluator.steps
        if not self._is_exact or not np.isfinite(changes).all():
            changes, steps = evaluator.differences(point, parameters, self._groups)
        entries: Array = changes[self._group_of, self._rows] / steps[self._columns]
        return entries


class _Callback(ca.Callback):  # type: ignore[misc]
    """`function`(point, parameters) gives the first result. Nothing varies with the parameters."""

    def __init__(
        self, name: str, function: Any, arguments: list[ca.Sparsity], results: list[ca.Sparsity]
    ) -> None:
        super().__init__()
        self._arguments, self._results = arguments, results
        self._remembered = lru_cache(_REMEMBERED)(
            lambda *parts: function(*(np.frombuffer(part) for part in parts))
        )
        self._zeros = [bytes(8 * each.nnz()) for each in arguments[:2]]
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._arguments)

    def get_n_out(self) -> int:
        return len(self._results)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._arguments[index]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._results[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        if results[0]:
            pairs = zip(arguments, self._zeros, strict=False)
            parts = [part.tobytes() if part else zeros for part, zeros in pairs]
            np.frombuffer(results[0])[:] = self._remembered(*parts)
        return 0


class FmuFunction(_Callback):
    """(point, parameters) -> values, with first derivatives by the point."""

    def __init__(self, evaluator: Evaluator, jacobian: Jacobian, parameters: int) -> None:
        rows, columns = jacobian.sparsity.shape
        arguments = [ca.Sparsity.dense(columns), ca.Sparsity.dense(parameters)]
        self._blocks = [jacobian.sparsity, ca.Sparsity(rows, parameters)]
        self._jacobian = _Callback(
            "jac_fmu", jacobian, [*arguments, ca.Sparsity(rows, 1)], self._blocks
        )
        super().__init__("fmu", evaluator.values, arguments, [ca.Sparsity.dense(rows)])

    def has_jacobian(self) -> bool:
        return True

    def get_jacobian(
        self, name: str, arguments: list[str], results: list[str], options: dict[str, Any]
    ) -> ca.Function:
        symbols = self._jacobian.mx_in()
        return ca.Function(name, symbols, self._jacobian.call(symbols), arguments, results, options)

    def has_jac_sparsity(self, result: int, argument: int) -> bool:
        return True

    def get_jac_sparsity(self, result: int, argument: int, symmetric: bool) -> ca.Sparsity:
        return self._blocks[argument]
