"""What the observer knows after a sample, as the estimator and the optimiser need it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.learning.history import History
from controllers._adaptive.learning.kalman import StateEstimate
from controllers._adaptive.learning.regression import Gaussian
from controllers._adaptive.learning.system import Stochastics
from controllers._adaptive.model import hidden
from controllers._adaptive.model.corrected import CorrectedModel, Evaluated
from controllers._types import Array


@dataclass(frozen=True)
class Belief:
    """Everything is in the units of `model.frame`."""

    model: CorrectedModel
    layout: Stochastics
    history: History
    coefficients: Gaussian  # θ
    matrix: Array  # its mean, as Θ
    estimate: StateEstimate  # ξ, given θ
    state: Array
    levels: Array  # b
    outputs: Array
    inputs: Array  # as the plant had them
    hidden: Array  # z, of shape (hidden states, inputs)
    resting_terms: Array  # the terms at rest, but for the inputs and the states
    conditions: Array  # d and p, in their own units
    command_offset: Array  # to be added to the inputs that the plant should have
    noises: dict[str, Array]  # each kind's variance in each steady channel
    sensor_noise: Array  # variances
    readings: Array  # those that were taken in at this sample, and otherwise NaN
    delays: Array  # of each output, in samples
    staleness: Array  # of each output's newest reading at worst, in samples
    readable: NDArray[np.bool_]  # the outputs whose sensors work
    surprise: float  # the recent mean of the squared innovations, which should be 1
    changes: int  # steps found in the plant so far
    samples: int
    withdrawn: int  # how many of the newest samples have just been found to have a bad reading

    @property
    def missed(self) -> NDArray[np.bool_]:
        """The outputs in the cost or the limits whose sensors do not work."""
        frame = self.model.frame
        missed: NDArray[np.bool_] = frame.measured & frame.matters & ~self.readable
        return missed

    def terms(self, inputs: Array) -> Array:
        """Return the terms at rest for each row of `inputs`."""
        terms = self.resting_terms[None].repeat(len(inputs), axis=0)
        terms[:, self.model.features.inputs] = 2 * inputs
        return terms

    def at(self, states: Array, inputs: Array) -> Evaluated:
        """Return dx/dt and the outputs, with the hidden states at rest."""
        conditions = self.conditions[None].repeat(len(states), axis=0)
        return self.model.at(self.matrix, states, self.terms(inputs), self.levels, conditions)

    def after(
        self, states: Array, inputs: Array, hidden_terms: Array, durations: Array
    ) -> Evaluated:
        """Hold each row of `inputs` for its duration, from its state."""
        terms = self.terms(inputs)
        terms[:, self.model.features.hidden] = hidden_terms.reshape(len(inputs), -1)
        held = self.conditions[None].repeat(len(states), axis=0)
        return self.model.after(self.matrix, states, terms, self.levels, (held, held), durations)

    def covariance(self, by_coefficient: Array, by_estimate: Array) -> Array:
        """Return the covariance of quantities with these derivatives by θ and by ξ."""
        total = by_coefficient + by_estimate @ self.estimate.mean[:, :-1]
        spread = self.coefficients.spread(total)
        covariance: Array = (
            spread @ spread.T + by_estimate @ self.estimate.covariance @ by_estimate.T
        )
        return covariance

    def deviations(self, inputs: Array, duration: float) -> Array:
        """Return how unsure each output is, after a move to `inputs` that is held so long."""
        model, layout = self.model, self.layout
        moved = hidden.decay(duration)[1] @ (self.hidden + 2 * (inputs - self.inputs))
        step, terms, _ = self.after(self.state[None], inputs[None], moved, np.array([duration]))
        if not step.valid[0]:
            return np.full(len(self.outputs), np.inf)
        shows = step.output_slopes[0, :, model.by_state]
        slopes = shows @ step.state_slopes[0]
        by_channel = slopes[:, model.by_channel] + step.output_slopes[0, :, model.by_channel]
        by_estimate = np.zeros((len(shows), layout.size))
        by_estimate[:, layout.state] = slopes[:, model.by_state]
        by_estimate[:, layout.level] = by_level = by_channel[:, : model.steady]
        by_estimate[:, layout.trend] = by_level * (duration / 2)
        variance = self.covariance(model.by_coefficient(by_channel[None], terms)[0], by_estimate)
        moving, noises = hidden.movement(moved) ** 2, self.noises
        walk = duration / 3  # the variance of a random walk's mean
        exposures = np.array([1 / duration, moving / duration, walk, moving * walk])
        noise = exposures.dot([noises[kind] for kind in ("white", "misfit", "wander", "terrain")])
        deviations: Array = np.sqrt(variance.diagonal() + np.square(by_level).dot(noise))
        return deviations
