"""The three parts of a controller, and what passes between them at each sample.

Every value is in the model's own units; a part scales for itself. A part is built as
`Part(problem, settings)`, and its answers depend only on the calls that it has received, so
replaying the recorded samples restores it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Verdict = Literal["converged", "learning", "doubtful"]


@dataclass(frozen=True)
class Event:
    """Something that the controller noticed, and that the plant's operator should know of."""

    kind: str  # such as "sensor_frozen"
    message: str


@dataclass(frozen=True)
class Finding:
    """How one place in the model differs from the plant, at the present operating point.

    | `kind` | `name` | `value` |
    |---|---|---|
    | "law" | The law's variable, or the equations that hold it | The factor that it needs |
    | "equation" | A state | What its derivative lacks, in its unit per second |
    | "output" | A measurement | What it lacks, in its unit |
    | "transient" | A measurement | The size of a response that the model lacks, in its unit |
    | "actuator" | An input | How far it trails its command, in its unit |
    | "delay", "period" | A measurement | Its undeclared timing, in seconds |
    """

    kind: str
    name: str
    value: float
    deviation: float  # the standard deviation of `value`; NaN where it is not estimated
    effect: float  # the most that it has moved any output, as a share of that output's span
    significant: bool  # False: as far as the data show, the model is right here


@dataclass(frozen=True)
class Limits:
    """The limits now in force, with ±inf where there is none."""

    input_min: Array
    input_max: Array
    max_move: Array  # per sample
    output_min: Array
    output_max: Array


class Forecast(NamedTuple):
    """What a signal will be: each value holds from its time, in seconds on the samples' clock.

    The last value lasts as long as the one before it, and then the forecast has run out.
    """

    times: ArrayLike
    values: ArrayLike


@dataclass(frozen=True)
class Plan:
    """What a controller with dynamic economics means to do, and expects."""

    times: Array  # (moves + 1,), from now to the horizon's end
    inputs: Array  # (moves, inputs), each held from its time to the next
    outputs: Array  # (moves + 1, outputs); NaN for one that neither cost nor limits depend on


@dataclass(frozen=True)
class Sample:
    """All that the controller knows of the plant at one instant."""

    time: float
    outputs: Array  # NaN where a reading is missing or the output is not measured
    inputs: Array  # applied over the interval that has just ended
    disturbances: Array  # measured now; the controller replaces a NaN by the last good value
    parameters: Array  # of the model and of the cost, such as prices
    limits: Limits
    readback: Array | None = None  # what the actuators really did; NaN where that is not known
    # By the name of a disturbance or a parameter, or of a limit, as "T.min" or "T.max".
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """An observer's answer."""

    state: Array
    drift: Array  # the disturbance added to the state equations
    output_error: Array  # measurement − model output at `state`; 0 where unknown
    failure: str | None = None  # the solver's status, if it did not succeed
    events: tuple[Event, ...] = ()
    belief: object = None  # whatever else this observer knows, for parts that are made for it


@dataclass(frozen=True)
class Modifiers:
    """A modifier estimator's answer. A field left at None has no effect.

    With δ = u − `anchor` at the end of the horizon, the optimiser works with

        outputs      y + output_offset + output_gradient·δ + ½·δᵀ·output_curvature·δ
        cost         J(outputs, u) + cost_gradient·δ
        limited      outputs + limit_offset + limit_gradient·δ, kept `backoff` inside the limits

    The cost form sets `cost_gradient` (λ) and the `limit_` fields (ε, γ); the output form sets the
    `output_` fields (ε, Λ).
    """

    anchor: Array | None = None  # u₋; the sample's inputs if None
    cost_gradient: Array | None = None  # (inputs,)
    limit_offset: Array | None = None  # (outputs,)
    limit_gradient: Array | None = None  # (outputs, inputs)
    output_offset: Array | None = None  # (outputs,)
    output_gradient: Array | None = None  # (outputs, inputs)
    output_curvature: Array | None = None  # (outputs, inputs, inputs)
    backoff: Array | None = None  # (outputs,)

    # An offset counts once. True: the offsets above are measured from the nominal model, so the
    # optimiser leaves out the observer's drift and output error.
    replaces_observer_offset: bool = False
    state: Array | None = None  # the optimiser predicts from here; the observer's state if None

    trust_min: Array | None = None  # every planned input stays in this box, where limits allow
    trust_max: Array | None = None
    # Added to the optimiser's move. The optimiser counts its next move from the unprobed input.
    probe: Array | None = None
    forced_inputs: Array | None = None  # applied instead of optimising, within the limits

    diagnostics: Mapping[str, float] = field(default_factory=dict)  # same keys at every sample

    target: object = None  # where to go, for an optimiser that is made for this estimator
    verdict: Verdict | None = None  # whether the estimator believes the plant to be at its optimum
    reason: str | None = None  # for the verdict, as a sentence
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Move:
    """An optimiser's answer."""

    inputs: Array
    failure: str | None = None  # the solver's status, if it did not succeed
    plan: Plan | None = None


class Observer(Protocol):
    """Estimates the model's state from the measurements."""

    def step(self, sample: Sample) -> Estimate: ...


class ModifierEstimator(Protocol):
    """Learns how the plant differs from the model."""

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers: ...


class Optimiser(Protocol):
    """Chooses the next inputs. The controller adds the probe, and clips to the limits."""

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move: ...
