"""Charts as plain Plotly JSON. Plotly's own figure classes take longer to import than a run."""

import base64
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

Trace = dict[str, Any]

# After Okabe and Ito's colours, which stay apart for colour-blind readers.
_PALETTE = (
    "#0072b2", "#e08a00", "#009e73", "#cc79a7", "#56b4e9",
    "#7b52ab", "#8c6d31", "#b8ad00", "#d55e00", "#4d5b6a",
)  # fmt: skip
INK = "#1c2733"
GREY = "#8794a1"
RED = "#c5303e"


def colour(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


def label(text: str) -> str:
    """Keep text as text: Plotly draws tags such as <b> and <a> in its labels."""
    return html.escape(text, quote=False)


@dataclass(frozen=True)
class Chart:
    """One figure. The titles are plain text; `layout` adds to Plotly's layout."""

    title: str
    x_title: str
    y_title: str
    traces: Sequence[Trace]
    size: Literal["normal", "wide", "tall"] = "normal"
    x_axis: Mapping[str, Any] = field(default_factory=dict)
    y_axis: Mapping[str, Any] = field(default_factory=dict)
    layout: Mapping[str, Any] = field(default_factory=dict)
    time_range: tuple[float, float] | None = None
    """Set where x is time; such charts zoom together."""

    def figure(self) -> dict[str, Any]:
        return {
            "data": list(self.traces),
            "layout": {
                "xaxis": {"title": {"text": label(self.x_title)}, **self.x_axis},
                "yaxis": {"title": {"text": label(self.y_title)}, **self.y_axis},
                "hovermode": "x unified" if self.time_range else "closest",
                "showlegend": sum(trace.get("showlegend", True) for trace in self.traces) > 1,
                "meta": {"timeRange": self.time_range},
                **self.layout,
            },
        }


def packed(values: ArrayLike) -> dict[str, str]:
    """Return numbers as Plotly's typed array, in which NaN is a gap."""
    array = np.asarray(values, dtype="<f8")
    return {"dtype": "f8", "bdata": base64.b64encode(array.tobytes()).decode()}


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    colour: str,
    *,
    held: bool = False,
    dash: str = "solid",
    width: float = 1.8,
) -> Trace:
    """Return a line; a `held` one keeps each value until the next."""
    return {
        "type": "scatter",
        "mode": "lines",
        "name": label(name),
        "x": packed(x),
        "y": packed(y),
        "line": {
            "color": colour,
            "width": width,
            "dash": dash,
            "shape": "hv" if held else "linear",
        },
    }


def points(
    name: str, x: ArrayLike, y: ArrayLike, colour: str, *, size: float = 5, **marker: Any
) -> Trace:
    """Return markers; `marker` takes Plotly's further marker attributes."""
    return {
        "type": "scatter",
        "mode": "markers",
        "name": label(name),
        "x": packed(x),
        "y": packed(y),
        "marker": {"color": colour, "size": size, **marker},
    }


def unlisted(trace: Trace) -> Trace:
    """Return the trace without its entry in the legend."""
    return {**trace, "showlegend": False}
