"""The model of an FMU that hides its states: dy/dt = A·(y − G(u, d)).

G is a polynomial through the FMU's steady states, and A is fitted to its step responses. A result
that follows within a sample is G itself.
"""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from controllers._internal import Array
from cosim._setup.fmu_model.model import FmuModel
from cosim._setup.fmu_model.polynomial import Polynomial, fit, powers_up_to
from cosim._setup.fmu_model.responses import Responses, RestlessError
from cosim._setup.fmu_model.subject import Subject
from cosim._setup.plain_equations import plain_equations
from fmus._common.cache import cached_folder, digest
from fmus._common.errors import RunError

_STEP = 0.5  # of the way from the middle of an input's range to its end
_NUDGE, _WIDEST = 0.02, 0.3  # of a disturbance's size: its step, and the most that is fitted
_MOST_TERMS, _HIGHEST_DEGREE = 200, 9
_POINTS_A_TERM = 2
_GOOD, _USELESS = 5e-4, 0.1  # errors of the fit, as shares of a result's span
_TOWARDS_LAGS = 1e-4  # the weight of separate lags, where the responses do not tell
_INSTANT = 0.01  # of a response, left after one sample


class _Fitted(NamedTuple):
    lowest: Array
    highest: Array
    powers: Array
    coefficients: Array
    errors: Array  # as shares of each result's span
    is_slow: Array
    rates: Array  # A, in 1/s, of the results that are slow
    rest: Array  # the results in the middle of the box
    constants: Array


def fit_responses(subject: Subject) -> FmuModel:
    """Fit the model, or find it in the cache. Its warning says how well it fits."""
    why = "its whole state cannot be set through its variables"
    if whole := [each.name for each in subject.varied if each.type != "real"]:
        raise subject.refusal(
            f"{why}, and no smooth response to '{whole[0]}' can be fitted, which is not real. "
            "Export it for Model Exchange, or give that input a constant under `start`."
        )
    try:
        fitted = _cached_fit(subject)
    except RestlessError as restless:
        raise subject.refusal(
            f"{why}, so its steady states must be found by running it, but '{restless}' does not "
            "come to rest. Export it for Model Exchange."
        ) from None
    results, worst = subject.results, int(fitted.errors.argmax())
    misfit = f"{100 * fitted.errors[worst]:.2g} % of the span of '{results[worst].name}'"
    if fitted.errors[worst] > _USELESS:
        raise subject.refusal(
            f"{why}, and a smooth fit to its steady states misses by {misfit}. "
            "Export it for Model Exchange, or narrow the inputs' ranges."
        )
    steady = Polynomial(fitted.powers, fitted.coefficients).function()
    lagged, direct = (
        np.flatnonzero(side).tolist() for side in (fitted.is_slow, fitted.is_slow == 0)
    )
    middle, half = (fitted.highest + fitted.lowest) / 2, (fitted.highest - fitted.lowest) / 2

    def evaluate(x: ca.SX, u: ca.SX, _: ca.SX) -> ca.SX:
        varied = u[[subject.inputs.index(each) for each in subject.varied]]
        values = steady((varied - middle) / half)
        rates = ca.sparsify(ca.DM(fitted.rates)) @ (x - values[lagged]) if lagged else ca.SX(0, 1)
        return ca.vertcat(rates, *(values[row] for row in direct), *fitted.constants.tolist())

    # The fit may overshoot a bound that the FMU keeps.
    described = [
        dataclasses.replace(subject.variable(each, rest), minimum=-np.inf, maximum=np.inf)
        for each, rest in zip(results, fitted.rest.tolist(), strict=True)
    ]
    equations = plain_equations(
        subject.title,
        subject.info.digest,
        [described[row] for row in lagged],
        [subject.variable(each) for each in subject.inputs],
        (),
        [*(described[row] for row in direct), *map(subject.variable, subject.constants)],
        evaluate,
        [
            f"{subject.key}: {subject.title} is not used directly, because {why}. The model is a "
            f"fit to its steady states, off by up to {misfit}, with linear dynamics. "
            "For its full dynamics, export it for Model Exchange."
        ],
    )
    ranges = list(zip(fitted.lowest.tolist(), fitted.highest.tolist(), strict=True))
    disturbances = subject.section.disturbances
    reach = dict(zip(disturbances, ranges[len(subject.section.inputs) :], strict=True))
    # Where it was fitted as near as its own bounds allow, no other fit would be nearer.
    for each, (low, high) in zip(subject.varied, ranges, strict=True):
        if each.name in reach:
            reach[each.name] = (
                -np.inf if low <= each.minimum else low,
                np.inf if high >= each.maximum else high,
            )
    return FmuModel(equations, fitted=reach)


def _cached_fit(subject: Subject) -> _Fitted:
    member, section = subject.member, subject.section
    settings = [
        [(each.name, value) for each, value in {**member.parameters, **member.start}.items()],
        *([each.name for each in t] for t in (subject.varied, subject.results, subject.constants)),
        *(subject.lowest.tolist(), subject.highest.tolist(), len(section.inputs)),
        *(section.sample_time, section.settling_time),
    ]
    code = (file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    key = digest(subject.info.digest, repr(settings), *code)
    folder = cached_folder("responses", key, lambda to: np.savez(to / "fit.npz", *_fit(subject)))
    with np.load(folder / "fit.npz") as arrays:
        return _Fitted(*arrays.values())


def _fit(subject: Subject) -> _Fitted:
    moved, middle = len(subject.section.inputs), subject.start.copy()
    middle[:moved] = (subject.lowest[:moved] + subject.highest[:moved]) / 2
    sizes = np.where(middle != 0, np.abs(middle), [v.nominal or 1.0 for v in subject.varied])
    steps = _NUDGE * sizes * np.where(middle + _NUDGE * sizes > subject.highest, -1, 1)
    steps[:moved] = _STEP * (subject.highest - middle)[:moved]
    with subject.simulation(subject.results) as simulation:
        constants = np.array(simulation.instance.reader(subject.constants)(), float)
        run = Responses(subject, simulation)
        if settling_time := subject.section.settling_time:
            run.shortest = max(run.shortest, round(settling_time / simulation.sample_time))
        rest = run.rest_at(middle)
        paths = [run.path(middle + step) for step in np.diag(steps)]
        effects = np.array([np.ptp(path, axis=0) for path in paths])
        run.moved = spans = 2 / _STEP * effects[:moved].max(axis=0)
        if not spans.any():
            raise subject.refusal(
                "nothing that the study reads of it answers the inputs. Check the names, or export "
                "it for Model Exchange."
            )
        # A disturbance is fitted as far as it moves some result as much as the inputs do.
        shares = (effects / np.where(spans > 0, spans, np.inf)).max(axis=1)
        reach = np.minimum(np.abs(steps) / shares.clip(min=1e-12), _WIDEST * sizes)
        reach[:moved] = np.inf
        lowest = np.maximum(subject.lowest, middle - reach)
        highest = np.minimum(subject.highest, middle + reach)
        polynomial, errors = _fit_steady_states(run, lowest, highest)
    is_slow, rates = _fit_rates(paths)
    rates /= simulation.sample_time
    return _Fitted(lowest, highest, *polynomial, errors, is_slow, rates, rest, constants)


def _fit_rates(paths: list[Array]) -> tuple[Array, Array]:
    """Return which results are slow, and their A in 1/sample.

    The way left, e = y − G, obeys e(t) = −A·∫ e over the rest of the response. Regression on that
    keeps each response's mean time. If the result is unstable, each result gets a lag of its own.
    """
    left = [path - path[-1] for path in paths]
    height = np.sum([np.abs(each).max(axis=0) for each in left], axis=0)
    area = np.sum([np.abs(each[1:]).sum(axis=0) for each in left], axis=0)
    is_slow = (area > _INSTANT * height) & (height > 1e-7 * np.abs(paths[0][-1]))
    scale = height[is_slow]
    # The samples of exp(−t/τ) after the first add up to 1/(exp(1/τ) − 1).
    lags = -np.diag(np.log1p(scale / area[is_slow]))
    ways = [each[:, is_slow] / scale for each in left]
    integrals = np.vstack([each[::-1].cumsum(axis=0)[::-1] - each / 2 for each in ways])
    gram = integrals.T @ integrals
    gram += _TOWARDS_LAGS * np.diag(gram.diagonal())
    rates = lags - np.linalg.solve(gram, integrals.T @ (np.vstack(ways) + integrals @ lags)).T
    slowest = np.linalg.eigvals(rates).real.max(initial=-np.inf)
    is_sound = slowest < lags.diagonal().max(initial=-np.inf) / 4
    return is_slow, rates * scale[:, None] / scale if is_sound else lags


def _fit_steady_states(run: Responses, lowest: Array, highest: Array) -> tuple[Polynomial, Array]:
    """Raise the degree, and add points, until the fit predicts points that it has not seen."""
    random, count = np.random.default_rng(0), len(lowest)
    points: list[Array] = []
    values: list[Array] = []
    fits: list[tuple[Polynomial, Array]] = []
    failures = 0
    for degree in range(2, _HIGHEST_DEGREE + 1):
        powers = powers_up_to(degree, count)
        if fits and len(powers) > _MOST_TERMS:
            break
        while len(points) < _POINTS_A_TERM * len(powers) + 4:
            point = np.cos(np.pi * random.random(count))  # dense at the edges, as Chebyshev's are
            try:
                values.append(run.path(lowest + (highest - lowest) * (point + 1) / 2)[-1])
                points.append(point)
            except RunError:  # a corner of the box may lie outside the FMU's domain
                failures += 1
                if failures > 3 + len(points) / 3:
                    raise
        polynomial, errors = fit(powers, np.array(points), np.array(values))
        spans = np.maximum(np.ptp(values, axis=0), 1e-4 * np.abs(values).max(axis=0) + 1e-300)
        fits.append((polynomial, errors / spans))
        if fits[-1][1].max() <= _GOOD:
            break
    return min(fits, key=lambda each: each[1].max())
