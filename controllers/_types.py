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
    """Something that the controller noticed, and that the plant's operator should know of.

    Attributes
    ----------
    kind
        A fixed word for programs, such as "sensor_frozen".
    message
        A sentence for people.
    """

    kind: str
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
    """The limits now in force, in the model's units, with ±inf where there is none.

    Attributes
    ----------
    input_min, input_max
        The bounds on the inputs, of shape `(inputs,)`.
    max_move
        The largest change of each input in one sample, of shape `(inputs,)`.
    output_min, output_max
        The limits on the outputs, of shape `(outputs,)`.
    """

    input_min: Array
    input_max: Array
    max_move: Array
    output_min: Array
    output_max: Array


class Forecast(NamedTuple):
    """What a signal will be: each value holds from its time, in seconds on the samples' clock.

    The last value lasts as long as the one before it, and then the forecast has run out.

    Attributes
    ----------
    times
        Rising times in seconds, of shape `(rows,)`.
    values
        In the signal's own unit, of shape `(rows,)`. A row with NaN is left out.
    """

    times: ArrayLike
    values: ArrayLike


@dataclass(frozen=True)
class Plan:
    """What a controller with dynamic economics means to do, and expects.

    Attributes
    ----------
    times
        Seconds on the samples' clock, from now to the horizon's end, of shape `(moves +
        1,)`.
    inputs
        Of shape `(moves, inputs)`. Each row is held from its time to the next.
    outputs
        Expected at `times`, of shape `(moves + 1, outputs)`. NaN for an output that neither
        the cost nor a limit depends on.
    """

    times: Array
    inputs: Array
    outputs: Array


@dataclass(frozen=True)
class Sample:
    """All that the controller knows of the plant at one instant.

    Values are NumPy arrays in the model's units, in the order of the `Model`'s entries.

    Attributes
    ----------
    time
        Seconds.
    outputs
        The readings, of shape `(outputs,)`. NaN where one is missing or the output is not
        measured.
    inputs
        Those applied over the interval that has just ended, of shape `(inputs,)`.
    disturbances
        Measured now, of shape `(disturbances,)`. The controller replaces a NaN by the last
        good value.
    parameters
        Of the model and of the cost, such as prices, of shape `(parameters,)`.
    limits
        Those in force now. `Problem.limits` holds the model's own.
    readback
        What the actuators really did, of shape `(inputs,)`, with NaN where that is not
        known.
    forecasts
        For dynamic economics: by the name of a disturbance or a parameter, or of a limit,
        as "T.min" or "T.max".
    """

    time: float
    outputs: Array
    inputs: Array
    disturbances: Array
    parameters: Array
    limits: Limits
    readback: Array | None = None
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """An observer's answer, in the model's units.

    Attributes
    ----------
    state
        Of shape `(states,)`.
    drift
        The disturbance added to each state equation, in the state's unit per second, of
        shape `(states,)`.
    output_error
        Measurement − model output at `state`, of shape `(outputs,)`; 0 where it is unknown.
    failure
        The solver's status, if it did not succeed. The inputs are then held.
    events
        What the observer noticed at this sample.
    belief
        Whatever else this observer knows, for parts that are made for it.
    """

    state: Array
    drift: Array
    output_error: Array
    failure: str | None = None
    events: tuple[Event, ...] = ()
    belief: object = None


@dataclass(frozen=True)
class Modifiers:
    """A modifier estimator's answer. A field left at None has no effect.

    With δ = u − `anchor` at the end of the horizon, the optimiser works with

        outputs      y + output_offset + output_gradient·δ + ½·δᵀ·output_curvature·δ
        cost         J(outputs, u) + cost_gradient·δ
        limited      outputs + limit_offset + limit_gradient·δ, kept `backoff` inside the limits

    The cost form sets `cost_gradient` (λ) and the `limit_` fields (ε, γ); the output form sets the
    `output_` fields (ε, Λ).

    Everything is in the units of the model and of the cost.

    Attributes
    ----------
    anchor
        The inputs about which the corrections hold (u₋), of shape `(inputs,)`. Default: the
        sample's.
    cost_gradient
        Of shape `(inputs,)`.
    limit_offset, output_offset
        Of shape `(outputs,)`.
    limit_gradient, output_gradient
        Of shape `(outputs, inputs)`.
    output_curvature
        Of shape `(outputs, inputs, inputs)`.
    backoff
        The distance to keep from each output's limits, of shape `(outputs,)`.
    replaces_observer_offset
        Whether the offsets are measured from the nominal model. An offset counts once, so
        the optimiser then leaves out the observer's drift and output error.
    state
        The optimiser predicts from here, of shape `(states,)`. Default: the observer's.
    trust_min, trust_max
        Every planned input stays in this box, where the limits allow. Of shape `(inputs,)`.
    probe
        Added to the optimiser's move, of shape `(inputs,)`. The optimiser counts its next
        move from the input without it.
    forced_inputs
        Applied instead of optimising, within the limits. Of shape `(inputs,)`.
    diagnostics
        Numbers to record, with the same keys at every sample.
    target
        Where to go, for an optimiser that is made for this estimator.
    verdict
        Whether the estimator believes the plant to be at its optimum: "converged",
        "learning" or "doubtful".
    reason
        For the verdict, as a sentence.
    events
        What the estimator noticed at this sample.
    """

    anchor: Array | None = None
    cost_gradient: Array | None = None
    limit_offset: Array | None = None
    limit_gradient: Array | None = None
    output_offset: Array | None = None
    output_gradient: Array | None = None
    output_curvature: Array | None = None
    backoff: Array | None = None

    replaces_observer_offset: bool = False
    state: Array | None = None

    trust_min: Array | None = None
    trust_max: Array | None = None
    probe: Array | None = None
    forced_inputs: Array | None = None

    diagnostics: Mapping[str, float] = field(default_factory=dict)

    target: object = None
    verdict: Verdict | None = None
    reason: str | None = None
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Move:
    """An optimiser's answer.

    Attributes
    ----------
    inputs
        To apply until the next sample, in the model's units, of shape `(inputs,)`.
    failure
        The solver's status, if it did not succeed. The inputs are then held.
    plan
        With dynamic economics, the moves that are to follow.
    """

    inputs: Array
    failure: str | None = None
    plan: Plan | None = None


class Observer(Protocol):
    """Estimates the model's state from the measurements."""

    def step(self, sample: Sample) -> Estimate:
        """Take in one sample. Raise `SolverError` to hold the inputs."""


class ModifierEstimator(Protocol):
    """Learns how the plant differs from the model."""

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        """Learn from one sample and its estimate. Raise `SolverError` to hold the inputs."""


class Optimiser(Protocol):
    """Chooses the next inputs. The controller adds the probe, and clips to the limits."""

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        """Optimise on the corrected model. Raise `SolverError` to hold the inputs."""
