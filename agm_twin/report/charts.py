"""Charts, described as plain Plotly traces in the pages' common style.

An `x` is timestamps, a pandas index or column named `time_s`, numbers, or names. Every text is
shown as it is written: the page escapes it before Plotly, which reads some HTML, gets to see it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from agm_twin.report.packing import Packed

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY = "#22303c", "#8794a1"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY)

Trace: TypeAlias = dict[str, Any]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(
    name: str,
    x: Any,
    y: ArrayLike,
    colour: str = BLUE,
    *,
    dash: str = "solid",
    width: float = 1.6,
    steps: bool = False,
    markers: bool = False,
    decimals: int = 2,
) -> Trace:
    """A line that NaN interrupts. With `steps`, each value holds until the next."""
    values = np.asarray(y, dtype=np.float64)
    present = np.isfinite(values)
    # Values without neighbours would be invisible as a line.
    lonely = 2 * np.sum(present[1:] & present[:-1]) < present.sum()
    return _trace(name, x, y, decimals) | {
        "mode": "lines+markers" if markers or lonely else "lines",
        "line": {
            "color": colour,
            "dash": dash,
            "width": width,
            "shape": "hv" if steps else "linear",
        },
        "marker": {"size": 6 if markers else 3},
    }


def area(name: str, x: Any, y: ArrayLike, colour: str = BLUE, *, decimals: int = 0) -> Trace:
    """One layer of a stack. Layers with no value above zero are stacked below the axis."""
    values = np.asarray(y, dtype=np.float64)
    below = not np.any(values > 0) and np.any(values < 0)
    return _trace(name, x, y, decimals) | {
        "mode": "lines",
        "stackgroup": "below" if below else "above",
        "line": {"width": 0, "color": colour},
        "fillcolor": colour + ("80" if below else "d0"),
    }


def band(
    name: str, x: Any, low: ArrayLike, high: ArrayLike, colour: str = BLUE, *, decimals: int = 2
) -> Trace:
    """The shaded range between two lines. List it before the lines that lie on it."""
    return _trace(name, x, high, decimals) | {
        "type": "band",
        "low": Packed(low, decimals),
        "fillcolor": colour + "33",
    }


def bars(name: str, x: Any, y: ArrayLike, colour: str = BLUE, *, decimals: int = 2) -> Trace:
    """Bars over names. Those of several traces stand side by side."""
    return _trace(name, x, y, decimals) | {"type": "bar", "marker": {"color": colour}}


def points(
    name: str,
    x: Any,
    y: ArrayLike,
    colour: str = BLUE,
    *,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
    symbol: str = "circle",
    decimals: int = 2,
) -> Trace:
    """Markers, with whiskers from `low` to `high` and `labels` to show on hover."""
    trace = _trace(name, x, y, decimals) | {
        "mode": "markers",
        "marker": {"color": colour, "size": 7, "symbol": symbol},
    }
    if labels is not None:
        trace["text"] = list(labels)
    if low is not None and high is not None:
        trace["error_y"] = {
            "array": Packed(np.subtract(high, y), decimals),
            "arrayminus": Packed(np.subtract(y, low), decimals),
            "color": colour,
            "thickness": 1.2,
            "width": 0,
        }
    return trace


def _trace(name: str, x: Any, y: ArrayLike, decimals: int) -> Trace:
    return {"type": "scatter", "name": name, "x": pd.Index(x), "y": Packed(y, decimals)}


@dataclass(frozen=True)
class Chart:
    """Traces over one pair of axes. Charts over time zoom together."""

    title: str
    unit: str  # of the y axis; shown after the title and on hover
    traces: Sequence[Trace]
    note: str = ""  # a sentence under the title
    x_title: str = ""  # for an x that is not time
    height: int = 300
    from_zero: bool = False
    limits: Mapping[str, float] = field(default_factory=dict)  # labelled horizontal lines
    events: Sequence[tuple[Any, str]] = ()  # (time, text): numbered vertical lines
    layout: Mapping[str, Any] = field(default_factory=dict)  # Plotly's own, merged in last

    def spec(self) -> dict[str, Any]:
        """What `Kit.chart` in the browser draws."""
        xs = [trace["x"] for trace in self.traces if isinstance(trace.get("x"), pd.Index)]
        axis = _axis_kind(xs[0]) if xs else "number"
        traces = [
            trace | {"x": _positions(trace["x"], axis)}
            if isinstance(trace.get("x"), pd.Index)
            else trace
            for trace in self.traces
        ]
        events = pd.Index([time for time, _ in self.events])
        if axis == "time" and isinstance(events, pd.DatetimeIndex) and events.tz is not None:
            events = events.tz_convert(xs[0].tz or events.tz)
        return {
            "title": self.title,
            "unit": self.unit,
            "note": self.note,
            "axis": axis,
            "xTitle": self.x_title,
            "height": self.height,
            "fromZero": self.from_zero,
            "traces": traces,
            "limits": list(self.limits.items()),
            "events": {"at": _positions(events, axis), "text": [text for _, text in self.events]},
            "layout": dict(self.layout),
        }


def _axis_kind(x: pd.Index) -> str:
    if isinstance(x, pd.DatetimeIndex):
        return "time"
    if not pd.api.types.is_numeric_dtype(x):
        return "name"
    return "seconds" if x.name == "time_s" else "number"


def _positions(x: pd.Index, axis: str) -> Any:
    if axis == "name" or x.empty:
        return [str(name) for name in x]
    return x if axis == "time" else Packed(x, 3)
