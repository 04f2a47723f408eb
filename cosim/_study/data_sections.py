"""The sections of a study that bring in logged data: `[tables.*]` and `[fit]`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim._study.controller import refuse_crossed
from cosim._study.moments import Moment
from cosim._study.values import BY_VARIABLE, Values, flatten
from fmus._common.schema import Number, Table


class TableSection(Table):
    """A log: CSV, TSV, xlsx, Parquet, or a Modelica table file."""

    file: str
    time: str | Annotated[list[str], Field(min_length=1)] | None = None
    """The column of elapsed time or of timestamps, or a list of them where tags have their own.
    Default: those that look so, or the first."""
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    """Of elapsed time. Default: what the table says of it, or else seconds."""
    time_zone: str | None = None
    """Of timestamps that state none: a place such as "Europe/Madrid", "UTC", or "+01:00"."""
    start: Moment | None = None
    """The table's time at which the run begins: a date and time, or a time such as "2 h", which
    for timestamps counts from the first. Default: what the study's `start_time` implies."""
    interpolation: Literal["hold", "linear"] = "hold"
    """What happens between rows."""
    units: dict[str, str] = {}
    """The unit of a column, where the table has none or a wrong one."""
    tag: str | None = None
    """The column of tags, where there is a row for each tag and time; "" if there is none."""
    value: str | None = None
    """The column of the tags' values."""
    quality: dict[str, str] = {}
    """For a column, the column that holds its quality, or "" for none."""
    good: list[str | int] = []
    """The qualities that mark a good reading. Default: the usual words, and OPC's codes."""
    missing: list[Number] | None = None
    """Numbers that stand for no value. Default: -9999 and its like, with a warning."""
    sheet: str | None = None
    """A workbook's sheet, or a Modelica file's matrix. Needed where several hold data."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only where the numbers do not show it."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Needed only where the dates do not show it."""
    encoding: str | None = None
    """For a Windows code page other than 1252, such as `cp1250`."""


class UnknownSection(Table):
    """A parameter to estimate. It starts from its value in the study."""

    min: Number | None = None
    """Default: the parameter's `min` attribute."""
    max: Number | None = None
    """Default: the parameter's `max` attribute."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        refuse_crossed(self.min, self.max)
        return self


class FitSection(Table):
    """What `plantloop fit` estimates, and from what."""

    component: str | None = None
    """The component to calibrate. Needed where there are several."""
    parameters: Annotated[dict[str, UnknownSection], BY_VARIABLE, Field(min_length=1)]
    """The parameters to estimate."""
    outputs: Annotated[dict[str, str], BeforeValidator(flatten), Field(min_length=1)]
    """The model's variables to match, each with its `table.column`."""
    more_logs: list[str] = []
    """Further files with the same columns as the table: one for each experiment."""
    validation: Annotated[Number, Field(ge=0, lt=1)] = 0.25
    """The share at the end of each log that is held out of the fit."""


class ParameterFile(Table):
    """The parameters.toml that `plantloop fit` writes."""

    format: Literal[1]
    parameters: Values
