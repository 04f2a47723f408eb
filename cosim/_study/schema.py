"""A study, as it stands in its file. After loading, every path in it is absolute."""

import math
import re
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from cosim._study.controller import ControllerSection
from cosim._study.data_sections import FitSection, TableSection
from cosim._study.moments import Moment
from cosim._study.paths import named_paths
from cosim._study.values import FmuValues, divides, flatten, require_number
from cosim._study.virtual_rig import VirtualRigSettings
from fmus._common.errors import InputError
from fmus._common.schema import Number, PositiveSeconds, SecondsOrNever, Table

FORMAT = 1
MAX_STEPS = 100_000_000
_MAX_STEPS_FROM_ZERO = 1e11  # signals.csv has 15 digits for a time
_ENDLESS_MEGABYTES = 1000
_ITEM = re.compile(r"[A-Za-z_'].*")  # of an enumeration
_NAME = re.compile(r"[^\W\d]\w*(-\w+)*")


class ComponentSection(Table):
    """One FMU of the plant: built from Modelica, or ready-made."""

    source: str | None = None
    """A Modelica file or package folder. Default: the bundled package `Plants`."""
    model: str | None = None
    """The name of the Modelica model."""
    fmu: str | None = None
    """An FMU file, in place of `source` and `model`."""
    parameters: FmuValues = {}
    """Values for parameters."""
    parameters_from: str | None = None
    """A parameters.toml from `plantloop fit`; `parameters` wins over it."""
    start: FmuValues = {}
    """Start values of inputs and states."""
    step: PositiveSeconds | None = None
    """A communication step of its own. Default: the study's."""
    record: list[str] = []
    """Variables to record besides the inputs and outputs."""
    compiler: Literal["builtin", "openmodelica"] = "builtin"
    """What turns the Modelica source into an FMU."""
    importer: Literal["fmpy", "pyfmi"] = "fmpy"
    """What steps the FMU."""
    interface: Literal["co-simulation", "model-exchange"] | None = None
    """Of an FMU that has both. Default: Co-Simulation, but Model Exchange for OpenModelica's."""
    isolate: bool | None = None
    """Run the FMU in its own process, so that a crash is reported. Default: if it is foreign."""
    virtual: VirtualRigSettings | None = None
    """Serve this component as a virtual rig, and run against that."""

    @field_validator("start")
    @classmethod
    def _check_start(cls, start: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        for name, value in start.items() if info.data.get("fmu") is None else ():
            if not (isinstance(value, str) and _ITEM.fullmatch(value)):
                require_number(name, value)
        return start

    @model_validator(mode="after")
    def _check_origin(self) -> Self:
        if self.fmu is None and self.model is None:
            raise ValueError("give `model`, the name of a Modelica model, or `fmu`, a file.")
        if self.fmu is not None and (self.model or self.source):
            raise ValueError("`fmu` stands in place of `source` and `model`. Remove one or other.")
        return self


class ChangeSection(Table):
    """Changes during the run."""

    at: Moment
    """When they happen, on the run's clock or as a date: a whole number of steps from the start."""
    set: Annotated[FmuValues, Field(min_length=1)]
    """New values for `<component>.<input or parameter>`, `controller.prices.<name>`,
    `controller.parameters.<name>`, and the limits under `controller.inputs` and
    `controller.constraints`."""


class LiveSection(Table):
    """How a run on a rig looks after itself."""

    max_megabytes: Annotated[Number, Field(gt=0)] | None = None
    """The most that the rows may take on disk; the oldest are deleted. Default: 1000 for a run that
    lasts forever, and else no bound."""
    controller_timeout: PositiveSeconds | None = None
    """Wall-clock time after which a silent controller is restarted. Default: two samples, and at
    least 10 s."""


def _read_forever(value: object) -> object:
    return math.inf if value == "forever" else value


class Study(Table):
    """A plant, an optional controller, and how long to run them."""

    format: Literal[1]
    """The version of this file format."""
    extends: str | None = None
    """A study file or bundled name whose keys hold wherever this file gives none."""
    remove: list[str] | None = None
    """Dotted keys of what `extends` supplies and this study does without."""
    name: str = "study"
    """Heads the report and names the result folder. Default: the file's name."""
    start_time: Moment | None = None
    """Where the clock of the FMUs, tables, schedule and signals.csv starts, such as "200 d". Or the
    date and time at which that clock is 0. Default: what the FMUs ask for, or else 0."""
    duration: Annotated[SecondsOrNever, BeforeValidator(_read_forever)]
    """Seconds, or a text such as "4 h". On a rig, also "forever"."""
    step: PositiveSeconds
    """The master's communication step, and the time between recorded rows."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """Of the measurement noise."""
    scheme: Literal["gauss-seidel", "jacobi"] = "gauss-seidel"
    """How coupled components take turns."""
    repeat_steps: bool = True
    """Whether steps are repeated to solve a loop through other tools' FMUs. If not, it lags."""
    libraries: list[str] = []
    """Folders of Modelica libraries, searched before MODELICAPATH."""
    components: Annotated[dict[str, ComponentSection], Field(min_length=1)]
    tables: dict[str, TableSection] = {}
    connections: Annotated[dict[str, str], BeforeValidator(flatten)] = {}
    """`destination = source`, each as `<component or table>.<variable>`."""
    controller: ControllerSection | None = None
    schedule: list[ChangeSection] = []
    fit: FitSection | None = None
    live: LiveSection | None = None

    _path: Path = PrivateAttr()

    @property
    def path(self) -> Path:
        """The file that the study was read from."""
        return self._path

    @property
    def steps(self) -> int:
        return sys.maxsize if self.is_endless else round(self.duration / self.step)

    @property
    def is_endless(self) -> bool:
        return self.duration == math.inf

    @property
    def most_bytes(self) -> float:
        """That the recorded rows may take."""
        default = _ENDLESS_MEGABYTES if self.is_endless else math.inf
        return 1e6 * ((self.live and self.live.max_megabytes) or default)

    @property
    def start_date(self) -> datetime | None:
        """The date and time of the first row, where `start_time` gives one."""
        return self.start_time if isinstance(self.start_time, datetime) else None

    @property
    def first_time(self) -> float:
        """The run's clock at the first row, in seconds."""
        return self.start_time if isinstance(self.start_time, float) else 0.0

    @property
    def last_time(self) -> float:
        return self.first_time + self.duration

    def time_at(self, step: int) -> float:
        """Return the run's clock after so many steps."""
        return self.first_time + step * self.step

    def step_at(self, time: float) -> int:
        """Return how many steps the run has taken at a time of its clock."""
        return round((time - self.first_time) / self.step)

    def time_of(self, moment: float | datetime) -> float:
        """Return a moment as a time of the run's clock."""
        if not isinstance(moment, datetime):
            return moment
        if self.start_date is None:
            raise InputError("a date needs a date as `start_time`. Give one, or a time here.")
        if (moment.tzinfo is None) != (self.start_date.tzinfo is None):
            raise InputError("give both this and `start_time` an offset from UTC, or neither.")
        return (moment - self.start_date).total_seconds()

    def check_schedule(self) -> None:
        """Refuse a change that falls on no step of the run."""
        for index, change in enumerate(self.schedule):
            key = f"schedule.{index}.at"
            try:
                time = self.time_of(change.at)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
            if self.step_at(time) < 0:
                raise InputError(
                    f"{key}: {time:.15g} s is before the run starts, at {self.first_time:.15g} s. "
                    "The schedule is on the clock that `start_time` sets: add that to it."
                )
            self._require_whole_steps(key, time, self.first_time)

    def files(self) -> list[Path]:
        """Every file and folder that the study names."""
        return list(dict.fromkeys(named_paths(self.as_table()).values()))

    def as_table(self) -> dict[str, Any]:
        """Return the study as TOML would hold it."""
        return self.model_dump(by_alias=True, exclude_none=True)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for section, names in (("components", self.components), ("tables", self.tables)):
            for name in names:
                if not _NAME.fullmatch(name) or name == "controller":
                    raise ValueError(
                        f"{section}.{name}: rename it. A name starts with a letter, holds only "
                        "letters, digits, _ and -, and is not 'controller'."
                    )
        if shared := self.components.keys() & self.tables.keys():
            raise ValueError(f"tables.{min(shared)}: a component has this name. Rename one.")
        return self

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.duration / self.step > MAX_STEPS and not self.is_endless:
            raise ValueError(
                f"duration: {self.duration / self.step:.3g} steps are more than the limit of "
                f"{MAX_STEPS:,}. Shorten `duration` or lengthen `step`."
            )
        times = {"controller.sample_time": self.controller.sample_time} if self.controller else {}
        times |= {} if self.is_endless else {"duration": self.duration}
        for key, time in times.items():
            self._require_whole_steps(key, time)
        if abs(self.first_time) > _MAX_STEPS_FROM_ZERO * self.step:
            raise ValueError(
                f"start_time: a clock at {self.first_time:g} s cannot count steps of "
                f"{self.step:g} s accurately. Start nearer to 0, or give a date and time."
            )
        self.check_schedule()
        return self

    def _require_whole_steps(self, key: str, time: float, origin: float = 0.0) -> None:
        span = time - origin
        # Far from 0, the span has lost the last digits of the two times.
        if divides(self.step, span) or (origin and _same(time, self.time_at(self.step_at(time)))):
            return
        nearest = origin + max(1, round(min(span, self.duration) / self.step)) * self.step
        raise InputError(
            f"{key}: {time:.15g} s is not a whole number of steps of {self.step:g} s"
            f"{' from the start' if origin else ''}. Use {nearest:.15g} s, or change `step`."
        )


def _same(time: float, other: float) -> bool:
    return math.isclose(time, other, rel_tol=1e-14)
