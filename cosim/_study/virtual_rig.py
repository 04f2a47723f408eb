"""The settings of a virtual rig, as they stand in a study under `[components.<name>.virtual]`."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fmus._common.schema import Number, Seconds, SecondsOrNever, Table

FaultKind = Literal[
    "bad", "uncertain", "stale", "stuck", "flicker", "value",
    "refuse", "ignore", "operator", "copy", "local", "ceiling", "floor",
    "freeze", "restart",
]  # fmt: skip
READING_FAULTS = ("bad", "uncertain", "stale", "stuck", "flicker", "value")
WRITE_FAULTS = ("refuse", "ignore", "operator", "copy", "local", "ceiling", "floor")
_NEED_VALUE = ("value", "operator", "copy", "ceiling", "floor")


class Fault(Table):
    """Something that goes wrong with the virtual rig, for a while or for good."""

    kind: FaultKind
    """For a reading: `bad` or `uncertain` quality, `stale`, `stuck`, `flicker`, or a false `value`.
    For a setpoint: `refuse` or `ignore` writes, an `operator` or a `copy` that sets it, `local`
    mode, a `ceiling` or a `floor`. For the server: `freeze`, or `restart` after `duration`."""
    tag: str | None = None
    """The plant's variable that is affected; a fault of the server has none."""
    at: Seconds = 0.0
    """The plant time at which the fault begins."""
    duration: SecondsOrNever = math.inf
    """How long it lasts, in plant time."""
    value: float | None = None
    """What the sensor shows, or what the setpoint is set or held to."""

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        needs_tag = self.kind in (*READING_FAULTS, *WRITE_FAULTS)
        if needs_tag and self.tag is None:
            raise ValueError(f"a '{self.kind}' fault needs `tag`, the name of a variable.")
        if not needs_tag and self.tag is not None:
            raise ValueError(f"a '{self.kind}' fault hits the whole server. Remove `tag`.")
        if (self.kind in _NEED_VALUE) != (self.value is not None):
            raise ValueError(
                f"`value` is needed by {', '.join(_NEED_VALUE)}, and by no other fault."
            )
        return self


class VirtualRigSettings(Table):
    """Serve the component's model on loopback, and run against it through a hardware FMU."""

    protocol: Literal["opcua", "modbus"] | None = None
    """Default: the protocol of the tag map, or else OPC UA."""
    speed: Annotated[Number, Field(gt=0)] = 1.0
    """Plant seconds per wall-clock second."""
    tags: str | None = None
    """A tag map whose addresses and limits to use; its server is never contacted. Default: a map
    made from the model's variables and their bounds."""
    noise: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    """The standard deviation of each sensor's noise."""
    faults: tuple[Fault, ...] = ()
    """Faults to inject."""
