"""The best steady state of the corrected model, by one Newton step a sample.

The unknowns are the state and the inputs together, v = (x, u), so the point may be unstable, and a
level may rest anywhere. The steady states near v are v + T·t, where t has an entry for each input
and is nearly the change in the inputs. Costs are in spans of the cost.
"""

from functools import lru_cache

import casadi as ca
import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.audit import Audit
from controllers._adaptive.control.blend import NUDGE, Blend, Opinion
from controllers._adaptive.control.neighbourhood import (
    LONGEST_STEP,
    Neighbourhood,
    Region,
    model_doubt,
)
from controllers._adaptive.learning.accounts import Slope
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._numerics.call import Call, SolverError, all_finite, by_rows, within
from controllers._saving import Saveable
from controllers._types import Array, Sample

_SETTLED = 0.06  # a shorter step needs no further iteration
_MOST_ITERATIONS = 4
_FLATTEST = 0.03  # of the profit's scale, over a range squared
_DEAREST = 5.0  # the price of a limit that cannot be kept would swamp the curvature
_LEAK = 1e-6  # keeps a conserved quantity where it is
_SHOWN_WEIGHT, _HIDDEN_WEIGHT = 0.3, 0.03  # of a state beside an input, in the length of t
_LEVEL_PULL = 5.0  # stiff, so that no probe fills or drains a store
_SMALLEST_PROFIT = 0.02  # of the cost's span, as the scale of losses
# For an excess of one span or range. An input's limits yield last, and the trust in a state first.
_OUTPUT_PENALTY, _STATE_PENALTY, _INPUT_PENALTY = 30.0, 10.0, 1000.0


class SteadyTarget(Saveable):
    """Follows the optimum from sample to sample."""

    SAVED = ("blend", "audit", "point", "multipliers", "_tangents", "_first_state")

    def __init__(self, inputs: int) -> None:
        self.blend, self.audit = Blend(), Audit(inputs)
        self.point: Array = np.empty(0)
        self.multipliers: Array = np.zeros(1)
        self._tangents: Array = np.empty(0)
        self._first_state: Array = np.empty(0)
        self._cost_function = lru_cache(maxsize=1)(_cost_function)

    def follow(self, belief: Belief, sample: Sample, region: Region) -> tuple[Neighbourhood, Array]:
        """Return the problem near the optimum, and the t of the optimum in it."""
        if not self._first_state.size:
            self._first_state = belief.state
        try:
            near, step = self._iterate(belief, sample, region)
        except (SolverError, np.linalg.LinAlgError):
            self.point = np.empty(0)  # the last target may lie outside the model's domain
            near, step = self._iterate(belief, sample, region)
        y, inputs = len(belief.outputs), slice(-belief.model.inputs, None)
        if self.audit.record(belief, sample):
            self.audit.multipliers = prices = self.multipliers[:y]
            gradient, curvature = near.unaudited
            curvature = (curvature + curvature.T) / 2
            gradient = gradient + prices @ near.slopes[:y]
            model = Slope(
                near.values[inputs], gradient, curvature, near.unaudited_covariance(belief)
            )
            self.audit.review(belief, sample, model, near.slopes[inputs], near.scale)
        return near, step

    def _iterate(
        self, belief: Belief, sample: Sample, region: Region
    ) -> tuple[Neighbourhood, Array]:
        frame, x, y = belief.model.frame, belief.model.states, len(belief.outputs)
        if not self.point.size:
            weights = self._weights(belief)
            self.point, self.multipliers = np.append(belief.state, belief.inputs), np.zeros(1)
            rates = self._linearise(belief, self.point[None])[1][0, :x, : len(self.point)]
            axes = np.linalg.svd(rates / weights).Vh[x:].T
            left, _, right = np.linalg.svd(axes[x:].T)  # turns them towards the inputs' axes
            self._tangents = axes @ left @ right / weights[:, None]
        for _ in range(_MOST_ITERATIONS):
            near = self._expand(belief, sample, region)
            step, multipliers = near.solve(region, near.gradient)
            point = near.at(step)[y:]
            point[:x] = frame.within_bounds(point[:x])
            moved = np.abs(point - self.point).max()
            self.point, self._tangents = point, near.slopes[y:]
            self.multipliers = within(multipliers, -_DEAREST, _DEAREST)
            if moved < _SETTLED:
                break
        return near, step

    def _weights(self, belief: Belief) -> Array:
        """Return the weight of each of (x, u) in the length of t."""
        model = belief.model
        weights = np.ones(model.states + model.inputs)
        weights[model.by_state] = _HIDDEN_WEIGHT
        if not model.open.is_blank:
            weights[model.open.shown] = max(_SHOWN_WEIGHT * (1 - self.blend.weight), _HIDDEN_WEIGHT)
        # A state that is many spans from the model's has spans that are too small.
        weights[model.by_state] /= np.maximum(np.abs(belief.state), 1)
        return weights

    def _linearise(self, belief: Belief, points: Array) -> tuple[Array, Array, Array]:
        """Return (dx/dt, y), their derivatives by (x, u, w), and the terms."""
        model, x = belief.model, belief.model.states
        found, terms, _ = belief.at(points[:, :x], points[:, x:])
        if np.count_nonzero(found.valid) < len(points):
            raise SolverError("the corrected model is not defined at its target")
        slopes = np.concatenate([found.state_slopes, found.output_slopes], axis=1)
        through = 2 * model.features.slopes(belief.matrix, terms, model.features.inputs)
        slopes[..., model.by_input] += slopes[..., model.by_channel] @ through
        slopes.reshape(len(points), -1)[:, :: slopes.shape[2] + 1][:, :x] -= _LEAK  # the diagonal
        rates = found.states - _LEAK * (points[:, :x] - belief.state)
        return np.concatenate([rates, found.outputs], axis=1), slopes, terms

    def _expand(self, belief: Belief, sample: Sample, region: Region) -> Neighbourhood:
        model, x, size = belief.model, belief.model.states, len(self.point)
        weights = self._weights(belief)
        # The orthonormal basis nearest to the last one, so that t keeps its meaning.
        left, _, right = np.linalg.svd(self._tangents * weights[:, None], full_matrices=False)
        axes = left @ right
        points = self.point[None].repeat(model.inputs + 1, axis=0)
        points[1:] += axes.T * (NUDGE / weights)
        results, slopes, terms = self._linearise(belief, points)

        # Solve f = 0 at constant t, for the way to rest and its derivatives by t and w.
        system = np.empty((len(points), size, size))
        system[:, :x], system[:, x:] = slopes[:, :x, :size], axes.T * weights
        inverse = np.linalg.inv(system)
        shows = slopes[:, x:, :size] @ inverse
        inverse = np.concatenate([shows, inverse], axis=1)
        y = shows.shape[1]
        by_rate, by_t = -inverse[..., :x], np.asarray(inverse[..., x:], float)
        to_rest = by_rate[0].dot(results[0, :x])
        to_rest /= max(1.0, max(map(abs, to_rest.tolist())) / LONGEST_STEP)
        by_channel = by_rate @ slopes[:, :x, size:]
        by_channel[:, :y] += slopes[:, x:, size:]

        values = np.concatenate([results[:, x:], points], axis=1) + to_rest
        inputs = slice(-model.inputs, None)
        if self.blend.is_due(values[0, inputs]):
            own = Opinion(
                values[0, :y], by_t[0, :y], *model_doubt(belief, by_channel[:, :y], terms)
            )
            self.blend.weigh(belief, values[0, inputs], by_t[0, inputs], own)
        values, by_t = self.blend.revise(belief, values, by_t)
        cost, prices = _costs(self._cost_function(model), values, sample)
        scale = min(1.0, max(abs(cost), _SMALLEST_PROFIT))
        if np.count_nonzero(model.open.is_free):
            prices[:, y : y + x] += self._level_pull(belief, values, slopes[0, x:, :x], region)
        gradient = prices[0] @ by_t[0]
        prices += self.multipliers
        gradients = (prices[:, None] @ by_t)[:, 0]
        curvature = (gradients[1:] - gradients[0]) / NUDGE
        unaudited = gradient, curvature
        gradient, curvature = self.audit.revise(values[0], by_t[0], gradient, curvature)
        sizes, directions = np.linalg.eigh(curvature + curvature.T)
        sizes = np.maximum(np.abs(sizes) / 2, _FLATTEST * scale)
        return Neighbourhood(
            values[0],
            by_t[0],
            cost,
            gradient,
            (directions * sizes).dot(directions.T),
            (directions / sizes).dot(directions.T),
            scale,
            _penalties(belief.model),
            terms,
            by_channel,
            prices,
            self.blend,
            self.audit,
            unaudited,
        )

    def _level_pull(self, belief: Belief, values: Array, shows: Array, region: Region) -> Array:
        """A level that nothing depends on rests in the middle of its band, or where it started."""
        y = len(shows)
        states, goal = values[:, y : y + belief.model.states], self._first_state.copy()
        banded = np.isfinite(region.lowest[:y]) & np.isfinite(region.highest[:y])
        for output, state in zip(
            *np.nonzero(shows * belief.model.open.is_free * banded[:, None]), strict=True
        ):
            middle = (region.lowest[output] + region.highest[output]) / 2
            goal[state] = states[0, state] + (middle - values[0, output]) / shows[output, state]
        pull: Array = belief.model.open.is_free * (states - goal) * _LEVEL_PULL
        return pull


def _costs(cost: Call, values: Array, sample: Sample) -> tuple[float, Array]:
    """Return the cost at the first row of (y, x, u), and its derivatives at each."""
    rows = cost(values.ravel(), sample.disturbances, sample.parameters)
    if not all_finite(*rows):
        raise SolverError("the cost is not finite at the target")
    return float(rows[0][0]), rows[1].reshape(values.shape)


def _cost_function(model: CorrectedModel) -> Call:
    frame, problem, y = model.frame, model.frame.problem, len(model.frame.outputs)
    kind = ca.SX if problem.cost.is_a("SXFunction") else ca.MX
    values = kind.sym("values", y + model.states + model.inputs)
    given = [kind.sym("condition", problem.cost.numel_in(index)) for index in (2, 3)]
    cost = frame.cost(values[:y], values[-model.inputs :], *given) / problem.cost_scale
    results = [by_rows(each) for each in (cost, ca.gradient(cost, values))]
    function = ca.Function("cost", [values, *given], results)
    return Call(function.map(model.inputs + 1, [False, True, True], [False, False]))


@lru_cache(maxsize=2)
def _penalties(model: CorrectedModel) -> Array:
    by_output = np.where(model.frame.known, _INPUT_PENALTY, _OUTPUT_PENALTY)
    one_side = [
        by_output,
        np.full(model.states, _STATE_PENALTY),
        np.full(model.inputs, _INPUT_PENALTY),
    ]
    return np.concatenate(one_side * 2)
