"""The `[controller]` section of a study."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    create_model,
    field_validator,
    model_validator,
)

from controllers._internal import (
    DEFAULT_METHOD,
    METHODS,
    PARTS,
    SETTINGS,
    default_method,
    time_fields,
)
from cosim._study.values import BY_VARIABLE, Count, Values
from fmus._common.errors import suggest
from fmus._common.schema import Number, PositiveSeconds, Seconds, Table, parse_seconds

MAX_HORIZON = 10_000
Horizon = Annotated[Count, Field(le=MAX_HORIZON)]


class InputSection(Table):
    """An input that the controller moves."""

    to: str
    """The component's input that receives it, such as `plant.F_B`."""
    min: Number | None = None
    """Default: the `min` attribute in the controller's model."""
    max: Number | None = None
    """Default: the `max` attribute in the controller's model."""
    max_move: Annotated[Number, Field(gt=0)] | None = None
    """The largest change from one sample to the next."""
    readback: str | None = None
    """The component's variable that tells what the actuator really did."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        refuse_crossed(self.min, self.max)
        return self


class SignalSection(Table):
    """A price or a limit that changes."""

    source: str = Field(alias="from")
    """A table's column, or a component's variable such as a rig's tag."""
    preview: StrictBool | str = False
    """Whether the table's later rows are known ahead; or the column that forecasts the signal."""


def _number_or_signal(value: object, _: object) -> object:
    """Validating the union itself would put the names of its types into each error."""
    if isinstance(value, Mapping | SignalSection):
        return SignalSection.model_validate(value)
    if isinstance(value, str):
        raise ValueError(f'must be a valid number, or a signal as in {{ from = "{value}" }}.')
    return TypeAdapter(Number).validate_python(value)


NumberOrSignal = Annotated[Number | SignalSection, WrapValidator(_number_or_signal)]


class ReadingSection(Table):
    """A signal that the controller reads."""

    source: str = Field(alias="from")
    """The component's variable that is read, such as `plant.c_P`."""
    noise: Annotated[Number, Field(ge=0)] | None = None
    """The noise's standard deviation. Added in simulation; on a live rig it only informs."""
    truth: str | None = None
    """For scoring alone: the variable that `from` is a late or faulty reading of."""


class DisturbanceSection(ReadingSection):
    """A measured disturbance."""

    preview: StrictBool | str = False
    """Whether the table's later rows are known ahead; or the column that forecasts the signal."""


class MeasurementSection(ReadingSection):
    """A measurement. Its timing informs the controller, and simulates nothing."""

    period: PositiveSeconds | None = None
    """The time between the instrument's new values."""
    delay: Seconds | None = None
    """A value's age when it appears."""


class ConstraintSection(Table):
    """Limits on a variable of the controller's model, or on a formula. Equal ones: a setpoint."""

    expression: Annotated[str, Field(min_length=1)] | None = None
    """Modelica arithmetic over the model's variables and the prices. Over inputs alone, hard."""
    min: NumberOrSignal | None = None
    max: NumberOrSignal | None = None
    source: str | None = Field(default=None, alias="from")
    """For a variable that is not measured: where scoring finds its true value."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give `min`, `max` or both.")
        if isinstance(self.min, SignalSection) or isinstance(self.max, SignalSection):
            return self
        if self.min != self.max or math.isinf(self.min or 0):
            refuse_crossed(self.min, self.max)
        return self


def refuse_crossed(low: float | None, high: float | None) -> None:
    if (-math.inf if low is None else low) >= (math.inf if high is None else high):
        raise ValueError(f"the bounds are crossed: min = {low:g} must be below max = {high:g}.")


def _tuning(settings: type) -> BeforeValidator:
    """Check the keys of a part's settings, and let its times be written as "2 min"."""
    defaults = {field.name: field.default for field in dataclasses.fields(settings)}

    def read(table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        times = time_fields(settings)
        for key, value in table.items():
            if key not in defaults:
                raise ValueError(f"unknown key '{key}'. {suggest(key, defaults)}")
            # pydantic would take true for 1.
            if _holds_switch(value) and not isinstance(defaults[key], bool):
                raise ValueError(f"`{key}` is not a switch. Give it a value, not true or false.")
        return {key: parse_seconds(v) if key in times else v for key, v in table.items()}

    return BeforeValidator(read)


def _holds_switch(value: object) -> bool:
    values = value.values() if isinstance(value, Mapping) else [value]
    return any(isinstance(entry, bool) for entry in values)


if TYPE_CHECKING:
    _Tunings = Table
else:
    # One optional table for each part that has settings, such as [controller.tma].
    _Tunings = create_model(
        "_Tunings",
        __base__=Table,
        **{name: (Annotated[kind | None, _tuning(kind)], None) for name, kind in SETTINGS.items()},
    )


class ControllerSection(_Tunings):
    """The controller: its model, its objective, and what it reads and moves."""

    method: str = DEFAULT_METHOD
    """A combination of observer, modifier estimator and optimiser. The default is "residual" for
    a study that tunes that method, or names one of the three parts."""
    source: str | None = None
    """The Modelica file or package folder of the controller's model. Default: `Plants`."""
    model: str | None = None
    """The name of the controller's model. Without one, all is learnt from the measurements."""
    fmu: str | None = None
    """An FMU file as the controller's model, in place of `source` and `model`."""
    compiler: Literal["builtin", "openmodelica"] = "builtin"
    """With "openmodelica", the Modelica model is built into an FMU, and used as one."""
    interface: Literal["co-simulation", "model-exchange"] | None = None
    """Of an FMU that has both. Default: Model Exchange."""
    parameters: Values = {}
    """Values for the model's parameters."""
    parameters_from: str | None = None
    """A parameters.toml from `plantloop fit`; `parameters` wins over it."""
    start: Values = {}
    """First guesses of the model's states, and values of inputs that stay constant."""
    sample_time: PositiveSeconds
    """The time between moves: a whole number of steps."""
    start_time: Seconds = 0.0
    """Until then the controller learns, but holds the inputs."""
    settling_time: PositiveSeconds | None = None
    """The plant's, roughly. Needed where the model has no states, or there is none."""
    prediction_horizon: Horizon | None = None
    """In samples. Default: from the model's settling time."""
    control_horizon: Horizon | None = None
    """The number of moves that are planned."""
    maximize: str | None = None
    """Modelica arithmetic over measurements, inputs, disturbances, parameters and prices."""
    minimize: str | None = None
    """In place of `maximize`."""
    economics: Literal["steady", "dynamic"] = "steady"
    """Seek the best steady state, or sum the objective over the horizon and plan ahead."""
    prices: dict[str, NumberOrSignal] = {}
    """Named numbers for the objective, which a schedule or a sweep can change; or signals."""

    inputs: Annotated[dict[str, InputSection], BY_VARIABLE, Field(min_length=1)]
    """Keyed by inputs of the controller's model."""
    disturbances: Annotated[dict[str, DisturbanceSection], BY_VARIABLE] = {}
    """Inputs of the model that are measured and cannot be moved."""
    measurements: Annotated[dict[str, MeasurementSection], BY_VARIABLE, Field(min_length=1)]
    """Keyed by variables of the controller's model."""
    constraints: Annotated[dict[str, ConstraintSection], BY_VARIABLE] = {}
    """Keyed by variables of the controller's model, or by a new name for an `expression`."""

    observer: str | None = None
    """A part's name, or `file.py:Class`, in place of the method's observer."""
    estimator: str | None = None
    """A part's name, or `file.py:Class`, in place of the method's modifier estimator."""
    optimiser: str | None = None
    """A part's name, or `file.py:Class`, in place of the method's optimiser."""
    own_class: str | None = Field(default=None, alias="class")
    """`file.py:Class` in place of the whole controller."""
    options: dict[Literal["observer", "estimator", "optimiser", "class"], dict[str, Any]] = {}
    """Keyword arguments for your own classes."""

    @model_validator(mode="before")
    @classmethod
    def _choose_method(cls, table: object) -> object:
        if not isinstance(table, Mapping) or "method" in table:
            return table
        return {**table, "method": default_method(table, map(table.get, PARTS))}

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"unknown method '{method}'. {suggest(method, METHODS)}")
        return method

    @field_validator("observer", "estimator", "optimiser")
    @classmethod
    def _check_part(cls, name: str | None, info: ValidationInfo) -> str | None:
        parts = PARTS[str(info.field_name)]
        if name is not None and ":" not in name and name not in parts:
            raise ValueError(
                f"unknown {info.field_name} '{name}'. {suggest(name, parts)} "
                'Your own class is written "file.py:Class".'
            )
        return name

    @field_validator("own_class")
    @classmethod
    def _check_class(cls, reference: str | None) -> str | None:
        if reference is not None and ":" not in reference:
            raise ValueError(f"'{reference}' names no file and class. Write \"file.py:Class\".")
        return reference

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        if (self.maximize is None) == (self.minimize is None):
            raise ValueError("give one of `maximize` and `minimize`.")
        return self

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.fmu is not None and (self.model or self.source):
            raise ValueError("`fmu` stands in place of `source` and `model`. Remove one or other.")
        if self.compiler != "builtin" and self.model is None:
            raise ValueError("`compiler` builds a Modelica model. Give `model`, or remove it.")
        if self.interface and not self.uses_fmu:
            raise ValueError("`interface` belongs to an FMU. Give `fmu`, or remove it.")
        if self.has_model:
            return self
        for key in ("source", "parameters", "parameters_from", "start"):
            if getattr(self, key):
                raise ValueError(f"`{key}` belongs to a model. Give `model`, the model's name.")
        if self.settling_time is None:
            raise ValueError(
                "give `model`, the name of a Modelica model, or `fmu`. To do without, give "
                "`settling_time`, the time that the plant roughly needs to come to rest."
            )
        if shared := self.measurements.keys() & {*self.inputs, *self.disturbances}:
            raise ValueError(f"'{min(shared)}' names a measurement and an input. Rename one.")
        return self

    @property
    def has_model(self) -> bool:
        return self.model is not None or self.fmu is not None

    @property
    def uses_fmu(self) -> bool:
        return self.fmu is not None or self.compiler != "builtin"

    @property
    def plant_signals(self) -> list[str]:
        """Every signal that is read for the controller, or for scoring it."""
        readings = [*self.measurements.values(), *self.disturbances.values()]
        named = [signal for entry in readings for signal in (entry.source, entry.truth)]
        named += [entry.source for entry in self.constraints.values()]
        named += [entry.readback for entry in self.inputs.values()]
        named += [entry.source for _, entry in self.feeds.values()]
        return [signal for signal in named if signal]

    @property
    def feeds(self) -> dict[str, tuple[str, SignalSection]]:
        """The prices, and limits such as "T.min", that a signal sets; each with its key."""
        entries: dict[str, tuple[str, object]] = {
            name: (f"prices.{name}", price) for name, price in self.prices.items()
        }
        for name, limits in self.constraints.items():
            for side, limit in (("min", limits.min), ("max", limits.max)):
                entries[f"{name}.{side}"] = f"constraints.{name}.{side}", limit
        return {n: (key, e) for n, (key, e) in entries.items() if isinstance(e, SignalSection)}

    @property
    def previewed(self) -> dict[str, tuple[str, SignalSection | DisturbanceSection]]:
        """The feeds and the disturbances whose future is known."""
        entries: dict[str, tuple[str, SignalSection | DisturbanceSection]] = {**self.feeds}
        entries |= {name: (f"disturbances.{name}", d) for name, d in self.disturbances.items()}
        return {name: (key, entry) for name, (key, entry) in entries.items() if entry.preview}

    @property
    def needs_hindsight(self) -> bool:
        """Whether a run is scored against the best plan, and not the best steady state."""
        return self.economics == "dynamic" or bool(self.feeds)

    @property
    def sense(self) -> Literal["maximize", "minimize"]:
        return "minimize" if self.maximize is None else "maximize"

    @property
    def tunings(self) -> dict[str, Any]:
        """The settings that the study gives, by the name of their part."""
        return {name: getattr(self, name) for name in SETTINGS if getattr(self, name)}

    @property
    def own_classes(self) -> dict[str, str]:
        """The user's `file.py:Class` references, by their key."""
        choices = {role: getattr(self, role) for role in PARTS} | {"class": self.own_class}
        return {key: choice for key, choice in choices.items() if choice and ":" in choice}
