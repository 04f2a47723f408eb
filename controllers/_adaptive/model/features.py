"""What each channel's error may depend on: w = Θ·φ, where each φ is a product of a few terms.

The terms are 1; the inputs U on [−1, 1]; the hidden states z; the shown states s; the disturbances;
the actuators' slack; and how long ago a row was, and how much the plant has changed since.
All but 1, U, s and the disturbances are 0 in today's steady state.
"""

from functools import cache
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from controllers._adaptive.model import hidden
from controllers._adaptive.model.channels import Channel, OpenModel
from controllers._adaptive.model.frame import Indices
from controllers._types import Array

# What is believed of a coefficient before any data: its standard deviation, by kind. The data
# then widen or narrow each kind in each channel.
PRIORS = {
    "constant": 0.3,
    "linear": 0.15,
    "quadratic": 0.07,
    "cubic": 0.02,
    "state": 0.15,
    "yield": 0.1,
    "lag": 0.1,
    "lag by input": 0.05,
    "disturbance": 0.1,
    "ageing": 0.007,  # of a slope, in 20 τ
    "change": 0.3,  # of a slope, for each span that a step in the plant has moved the level
    "quick": 0.05,
    "slow": 0.03,
    "actuator lag": 0.1,
    "dead band": 0.03,
}
_ONE_BY_ONE = "state"  # few states matter to any one law, so each has a variance of its own
_DEGREE = 3
_FEW_INPUTS = 2  # with more, the products of three terms would outnumber any data

Product = tuple[int, ...]


class Features:
    """The layout of the terms, and of the coefficients θ.

    θ[j] multiplies the feature `feature[j]` in the channel `channel[j]`, and belongs to the group
    `group[j]`, whose channel and kind are in `groups`. The first features, `of_states`, are the
    terms s, and no other has an s in it.
    """

    def __init__(self, model: OpenModel) -> None:
        frame = model.frame
        inputs = len(frame.input_origin)
        sizes = [1, inputs, hidden.HIDDEN * inputs, len(model.shown)]
        sizes += [len(model.disturbance_effect), len(hidden.SLACKS) * inputs, 1, 1]
        ends = np.cumsum(sizes).tolist()
        self.width = ends[-1]
        parts = [slice(start, end) for start, end in pairwise(ends)]
        self.inputs, self.hidden, self.states, self.disturbances = parts[:4]
        self.slack, self.age, self.change = parts[4:]
        self._is_felt = ~model.is_free[model.shown]

        self.of_states = slice(len(model.shown))
        numbers: dict[Product, int] = {
            (self.states.start + index, *[0] * (_DEGREE - 1)): index
            for index in range(len(model.shown))
        }
        self.groups: list[tuple[int, str]] = []
        coefficients = []
        for index, channel in enumerate(model.channels):
            for kind, products in self._products(channel).items():
                for terms in products:
                    padded = (*terms, *[0] * (_DEGREE - len(terms)))
                    feature = numbers.setdefault(padded, len(numbers))
                    if terms == products[0] or kind == _ONE_BY_ONE:
                        self.groups.append((index, kind))
                    coefficients.append((index, feature, len(self.groups) - 1))
        self.channel, self.feature, self.group = np.array(coefficients, np.intp).T.copy()
        self._factors: Indices = np.array(list(numbers), np.intp).T.copy()
        self._occurrences = cache(self._find_occurrences)
        self._shape = len(model.channels), len(numbers)
        self._places = np.ravel_multi_index((self.channel, self.feature), self._shape)
        # θ is sorted by channel. The 1 of (θ, 1) counts as one more, whose feature is 1.
        self._counts = np.append(np.bincount(self.channel, minlength=len(model.channels)), 1)
        self._affine_factors = np.pad(self._factors[:, self.feature], ((0, 0), (0, 1)))

    def values(self, terms: Array) -> Array:
        """Return φ for each row of `terms`."""
        return _multiply(terms, self._factors)

    def matrix(self, coefficients: Array) -> Array:
        """Arrange θ as Θ, with a row for each channel."""
        matrix = np.zeros(self._shape)
        matrix.ravel()[self._places] = coefficients
        return matrix

    def linear(self, by_channel: Array, terms: Array) -> Array:
        """Turn derivatives by w, of shape (rows, n, channels), into derivatives by θ."""
        slopes = by_channel.repeat(self._counts[:-1], axis=2)
        slopes *= _multiply(terms, self._affine_factors)[:, None, :-1]
        return slopes

    def affine(self, by_channel: Array, known: Array, terms: Array) -> Array:
        """Return by_channel·Θ·φ + known, as a linear function of (θ, 1)."""
        slopes = np.concatenate([by_channel, known[..., None]], axis=2).repeat(self._counts, axis=2)
        slopes *= _multiply(terms, self._affine_factors)[:, None]
        return slopes

    def slopes(self, matrix: Array, terms: Array, along: slice) -> Array:
        """Return dw/d(terms[along]), of shape (rows, channels, terms)."""
        feature, first, second, is_term = self._occurrences(along.start, along.stop)
        others = terms.take(first, axis=1) * terms.take(second, axis=1)
        slopes: Array = (matrix.take(feature, axis=1) * others[:, None]) @ is_term
        return slopes

    def _find_occurrences(self, start: int, stop: int) -> tuple[Indices, Indices, Indices, Array]:
        """List each factor that is one of these terms: its feature, its two partners, its term."""
        factors = self._factors
        place, feature = np.nonzero((start <= factors) & (factors < stop))
        is_term = np.eye(stop - start)[factors[place, feature] - start]
        return feature, factors[place - 1, feature], factors[place - 2, feature], is_term

    def _products(self, channel: Channel) -> dict[str, list[Product]]:
        def each(part: slice) -> list[int]:
            return list(range(part.start, part.stop))

        def alone(terms: Indices | list[int]) -> list[Product]:
            return [(term,) for term in np.ravel(terms).tolist()]

        inputs, states = each(self.inputs), each(self.states)
        z, slack = (np.reshape(each(part), (-1, len(inputs))) for part in (self.hidden, self.slack))
        lags = z[hidden.LAGS].ravel().tolist()
        if channel.place == "actuator":
            own = channel.index
            return {"actuator lag": alone(z[hidden.LAGS, own]), "dead band": alone(slack[:, own])}
        if channel.place == "yield":
            return {"yield": [()]}
        kinds: dict[str, list[Product]] = {}
        if channel.is_steady:
            kinds |= {"constant": [()], "linear": alone(inputs)}
        # Only a law follows the states. An equation that did could gain false steady states.
        if channel.place == "law":
            kinds["state"] = alone(np.array(states, np.intp)[self._is_felt])
        # With many inputs a law gets the simplest errors, and leaves the rest to its equations.
        if channel.is_steady and (channel.place != "law" or len(inputs) <= _FEW_INPUTS):
            cubic: list[Product] = list(combinations_with_replacement(inputs, 3))
            kinds |= {
                "quadratic": list(combinations_with_replacement(inputs, 2)),
                "cubic": cubic if len(inputs) <= _FEW_INPUTS else [(u, u, u) for u in inputs],
                "lag": alone(lags) if channel.place != "output" else [],
                "disturbance": list(product(each(self.disturbances), [0, *inputs])),
                "ageing": list(product(each(self.age), inputs)),
                "change": list(product(each(self.change), inputs)),
            }
        if channel.place == "equation":
            kinds["lag by input"] = list(product(lags, inputs)) * (len(inputs) <= _FEW_INPUTS)
        if channel.place in ("output", "transient"):
            kinds |= {"quick": alone(z[hidden.QUICK]), "slow": alone(z[hidden.SLOW])}
        return kinds


def _multiply(terms: Array, factors: Indices) -> Array:
    chosen = terms.take(factors, axis=1)
    products: Array = chosen[:, 0] * chosen[:, 1] * chosen[:, 2]
    return products
