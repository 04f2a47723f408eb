"""The optimiser of dynamic economics: multiple shooting on the corrected model.

    minimise   ∫ J(y, u, d(t), p(t)) dt + a small cost of moves, over the horizon and its tail
    subject to the input and move limits, and softly the output limits

Sequential quadratic programming goes on from the last plan, until the next moves stand still. The
curvature is the cost's own, and the model's by the inputs. An input whose steps go back and forth,
as at a kink, is damped until they stop.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.planning.doubt import Doubt
from controllers._adaptive.planning.grid import Grid
from controllers._adaptive.planning.program import Bounds, Change, Layout, build_program
from controllers._adaptive.planning.stages import Costs, Linear, Path, Stages
from controllers._adaptive.settings import AdaptiveSettings
from controllers._numerics.call import within
from controllers._numerics.nlp.staged_quadratic import StagedProgram, StagedSolver
from controllers._problem import Problem, SolverError
from controllers._saving import Saveable
from controllers._types import Array, Estimate, Modifiers, Move, Plan, Sample

_MOST_ITERATIONS, _FIRST_ITERATIONS = 6, 20
_NEXT_MOVES, _SETTLED = 2, 0.02  # ranges by which they may still change
MOVE_WEIGHT = 0.05  # beside a sample's range of cost
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-3, 0.03, 100.0
_STILL = 2e-3  # ranges: a smaller step does not count as one back
_CURVATURE_AGE = 8  # samples
_RETREATS = 3  # halvings of a step that has left the model's domain
_SMALLEST_COST = 0.02  # of the cost's range, as the scale of losses


@dataclass(frozen=True)
class Outlook:
    """What the plan is made for."""

    conditions: Array  # d and p in each stage
    bounds: Bounds


class Planner(Saveable):
    """`outputs` are those at each stage's end, and `excess` how far these are over their bounds.

    `margin_prices` are the shares of the horizon's cost that a span of margin on each output costs.
    """

    SAVED = (
        *("path", "outputs", "excess", "margin_prices", "time", "doubt", "_prices", "_damping"),
        *("_step", "_curvature", "_age"),
    )

    def __init__(self, problem: Problem, settings: AdaptiveSettings | None = None) -> None:
        self.settings = settings or AdaptiveSettings()
        self.grid, self.doubt = Grid(problem), Doubt(self.settings)
        self._period, self._solver = problem.sample_time, StagedSolver(problem.compile)
        self._shifted = lru_cache(maxsize=1)(self.grid.shifted)
        self._stages: Stages | None = None
        self.path = Path(np.empty(0), np.empty(0))
        self.time, self.cost_scale, self._age = np.nan, 1.0, 0
        self.outputs = self.excess = self.margin_prices = np.empty(0)
        # Of each stage: the Lagrangian's derivative by the values at its points, but for the
        # cost's own; and by its inputs, the damping, the last step and the model's curvature.
        self._prices = self._damping = self._step = self._curvature = np.empty(0)

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        belief, outlook = estimate.belief, modifiers.target
        assert isinstance(belief, Belief)
        assert isinstance(outlook, Outlook)
        if self._stages is None or self._stages.model is not belief.model:
            self._stages = Stages(belief.model, self.grid)
        elapsed, self.time = (sample.time - self.time) / self._period, np.nan
        with np.errstate(all="ignore"):
            try:
                if not 0 <= elapsed < self.grid.horizon:
                    raise SolverError("there is no plan to go on from")
                self._shift(elapsed)
                self._iterate(self._stages, belief, outlook, _MOST_ITERATIONS)
            except (SolverError, np.linalg.LinAlgError):
                self._begin(belief, outlook)
                self._iterate(self._stages, belief, outlook, _FIRST_ITERATIONS)
        self.time = sample.time
        plan = self._plan(belief)
        return Move(plan.inputs[0], plan=plan)

    def _begin(self, belief: Belief, outlook: Outlook) -> None:
        count, size = self.grid.count, belief.model.inputs
        inputs = outlook.bounds.applied.clip(outlook.bounds.input_min, outlook.bounds.input_max)
        self.path = Path(np.tile(belief.state, (count, 1)), inputs)
        self._prices = np.zeros((count, 2, len(belief.state) + len(belief.outputs)))
        self._damping, self._step = np.full((count, size), _FIRST_DAMPING), np.zeros((count, size))
        self._curvature, self._age = np.zeros((count, size, size)), 0

    def _shift(self, samples: float) -> None:
        stages = self._shifted(samples)
        states, inputs, self._prices, self._damping, self._step, self._curvature = (
            each.take(stages, axis=0)
            for each in (*self.path, self._prices, self._damping, self._step, self._curvature)
        )
        self.path, self._age = Path(states, inputs), self._age + 1

    def _iterate(self, stages: Stages, belief: Belief, outlook: Outlook, most: int) -> None:
        u, samples, moves = belief.model.inputs, self.grid.samples[:, None], self.grid.moves
        is_drawn, before = self.doubt.draw(belief.model.frame.pace), self.path
        move_weight = MOVE_WEIGHT * self.settings.move_suppression
        for iteration in range(most):
            linear, costs = self._linearise(stages, belief, outlook, before)
            if iteration == 1 or self._age >= _CURVATURE_AGE:
                point = belief, self.path, outlook.conditions, linear
                self._curvature = stages.curvature(*point, self._all_prices(stages, costs))
                self._age = 0
            curvature = self._curvature.copy()
            curvature.reshape(-1, u * u)[:, :: u + 1] += self._damping * samples
            change = build_program(
                stages, self.path, linear, costs, outlook.bounds, curvature, move_weight
            )
            program, layout, _ = change
            worth = abs(float(np.vdot(costs.values[:moves], stages.weights[:moves])))
            worth = max(worth, _SMALLEST_COST * self.grid.horizon)
            if self.doubt.gain or is_drawn:
                tilt = self._tilt(belief, linear, layout, self._all_prices(stages, costs))
                if is_drawn and self._prices.any():
                    self._judge(program, layout, tilt, worth)
                    is_drawn = False
                program.gradients[:] += self.doubt.gain * tilt
            before = self.path
            self._accept(belief, outlook.bounds, linear, change, worth)
            judged = self._step[:_NEXT_MOVES] if most == _MOST_ITERATIONS else self._step
            if np.abs(judged).max() < _SETTLED:
                break

    def _all_prices(self, stages: Stages, costs: Costs) -> Array:
        """Return the Lagrangian's derivative by the states and outputs at each point."""
        prices, x, u = self._prices.copy(), stages.model.states, stages.model.inputs
        prices[..., x:] += costs.gradients[..., :-u] * stages.weights[..., None]
        return prices

    def _linearise(
        self, stages: Stages, belief: Belief, outlook: Outlook, before: Path
    ) -> tuple[Linear, Costs]:
        """The costs come back in a typical sample's range of cost."""
        for retreats in range(_RETREATS if before is not self.path else 0, -1, -1):
            try:
                linear = stages.linearise(belief, self.path, outlook.conditions)
                costs = stages.costs(linear, self.path.inputs, outlook.conditions)
                break
            except SolverError:
                if not retreats:
                    raise
                self.path = Path(*((a + b) / 2 for a, b in zip(self.path, before, strict=True)))
        moves, hessians = self.grid.moves, costs.hessians
        scale = float(np.abs(costs.gradients[:moves]).sum())
        scale += 0 if hessians is None else float(hessians[:moves].diagonal(0, 2, 3).sum()) / 2
        self.cost_scale = scale = scale / (2 * moves) or 1.0
        curved = None if hessians is None else hessians / scale
        return linear, Costs(costs.values / scale, costs.gradients / scale, curved)

    def _tilt(self, belief: Belief, linear: Linear, layout: Layout, prices: Array) -> Array:
        by_term, u = self.doubt.tilt(belief, linear, prices), belief.model.inputs
        tilt: Array = (by_term[..., None, u:] @ layout.to_terms).sum(axis=(1, 2))
        tilt[:, layout.inputs] += 2 * by_term[..., :u].sum(axis=1)
        tilt[self.grid.moves :] = 0
        return tilt

    def _judge(self, program: StagedProgram, layout: Layout, tilt: Array, worth: float) -> None:
        plain, tilted = (
            self._solver.solve(program._replace(gradients=gradients), layout.states)[0]
            for gradients in (program.gradients, program.gradients + tilt)
        )
        way = (tilted - plain)[: self.grid.moves]
        distance = np.sqrt((way[:, layout.inputs] ** 2).mean(axis=0)).max()
        self.doubt.judge(-(tilt[: len(way)] * way).sum() / 2 / worth, distance)

    def _accept(
        self, belief: Belief, bounds: Bounds, linear: Linear, change: Change, worth: float
    ) -> None:
        """Solve for the change, and make it."""
        frame, x, moves = belief.model.frame, belief.model.states, self.grid.moves
        program, layout, slopes = change
        solution, costates = self._solver.solve(program, layout.states)
        step, slacks = solution[:, layout.inputs].copy(), solution[:, layout.slacks]
        ends = linear.values[:, 1] + (slopes @ solution[..., None])[..., 0]
        self.path = Path(
            frame.within_bounds(ends[:, :x]),
            within(self.path.inputs + step, bounds.input_min, bounds.input_max),
        )
        self.outputs = ends[:, x:]

        self._prices = np.zeros(self._prices.shape)
        self._prices[:, 1, :x] = costates[:, :x]
        self.excess = self.margin_prices = np.zeros(len(belief.outputs))
        if bounds.points:
            self._prices[:, layout.point, x + layout.output] = pulls = bounds.penalties * slacks
            self.excess = (np.abs(slacks[:moves]).max(axis=0) * layout.to_output.T).max(axis=1)
            self.margin_prices = np.abs(pulls[:moves]).sum(axis=0).dot(layout.to_output) / worth

        size, last = np.abs(step), np.abs(self._step)
        is_back = (step * self._step < 0) & (2 * size > last) & (np.minimum(size, last) > _STILL)
        damping = np.where(
            is_back, np.maximum(4 * self._damping, _FIRST_DAMPING), self._damping / 1.5
        )
        self._damping, self._step = within(damping, _LEAST_DAMPING, _MOST_DAMPING), step

    def _plan(self, belief: Belief) -> Plan:
        frame, moves = belief.model.frame, self.grid.moves
        outputs = np.full((moves + 1, len(frame.problem.output_scale)), np.nan)
        planned = np.concatenate([belief.outputs[None], self.outputs[:moves]])
        outputs[:, frame.outputs] = frame.output_origin + frame.output_scale * planned
        inputs = frame.unscale_inputs(self.path.inputs[:moves] + belief.command_offset)
        return Plan(self.time + self._period * self.grid.edges[: moves + 1], inputs, outputs)
