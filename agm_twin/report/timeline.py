"""The rows of a result in time, and ways to show many of them in few points."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices
from agm_twin.report import words

MOST_POINTS = 3000

_ROUND_SPANS_S = np.array([1, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440]) * 60
_OFFSET = r"(?:Z|[+-]\d\d:?\d\d)$"


class Timeline:
    """Times at a regular step, given as timestamps, ISO 8601 text or seconds.

    `shown` has them on their own clock. Text with an offset has no time zone to convert to, so
    pages drop the zone throughout and show the same for Parquet and CSV.
    """

    def __init__(self, times: Any, step_s: float | None = None) -> None:
        self.shown = self.on_clock(times)
        seconds = _seconds(times)
        self._start_s = seconds[0]
        self.step_s = step_s or (float(np.median(np.diff(seconds))) if len(seconds) > 1 else 1.0)

    def __len__(self) -> int:
        return len(self.shown)

    @staticmethod
    def on_clock(times: Any) -> pd.Index:
        index = _index(times)
        if pd.api.types.is_numeric_dtype(index):
            return index.rename("time_s")
        if not isinstance(index, pd.DatetimeIndex):
            index = pd.to_datetime(index.str.replace(_OFFSET, "", regex=True), format="ISO8601")
        return index.tz_localize(None).rename("time")

    def rows(self, times: Any) -> Indices:
        """The nearest row of each time. It may lie before the first or after the last."""
        return np.rint((_seconds(times) - self._start_s) / self.step_s).astype(np.int64)

    def facts(self) -> list[str]:
        span = words.duration(len(self) * self.step_s)
        steps = words.duration(self.step_s)
        return [f"{span} from {words.moment(self.shown[0])}", f"steps of {steps}"]

    def sample(self, most: int) -> Indices:
        """Evenly spaced rows, no more than `most` of them."""
        return np.arange(0, len(self), math.ceil(len(self) / max(most, 1)))

    def sample_note(self, rows: Indices) -> str:
        if len(rows) == len(self):
            return ""
        stride = rows[1] if len(rows) > 1 else len(self)
        return f"To keep this file small, one row in {stride:,} is shown."


class Blocks:
    """Runs of rows that are shown as one point each, over a round span of time if possible."""

    def __init__(self, timeline: Timeline, most: int = MOST_POINTS) -> None:
        least = math.ceil(len(timeline) / most)
        sizes = _ROUND_SPANS_S / timeline.step_s
        fitting = sizes[(sizes >= least) & (sizes <= 3 * least) & (sizes == np.rint(sizes))]
        self.size = int(fitting[0]) if least > 1 and len(fitting) else least
        self.times = timeline.shown[:: self.size]
        self.span = words.duration(self.size * timeline.step_s)
        self.note = f"Each point stands for {self.span}." if self.size > 1 else ""

    def mean(self, values: Array) -> Array:
        return self.reduce(np.nanmean, values)

    def reduce(self, how: Callable[..., Any], values: Array) -> Array:
        padded = np.full(len(self.times) * self.size, np.nan)
        padded[: len(values)] = values
        return across(how, padded.reshape(-1, self.size))


def across(how: Callable[..., Any], values: Array, axis: int | None = 1) -> Array:
    """A reduction such as `np.nanmin`, which gives NaN in silence where there are no values."""
    if not values.size:
        return np.full(np.sum(values, axis=axis).shape, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return how(values, axis=axis)


def _index(times: Any) -> pd.Index:
    """As an index of seconds, of timestamps or of text with timestamps."""
    index = pd.Index(times)
    if pd.api.types.is_numeric_dtype(index) or isinstance(index, pd.DatetimeIndex):
        return index
    try:
        return index.astype(np.float64)
    except (TypeError, ValueError):
        return index.astype(str)


def _seconds(times: Any) -> Array:
    index = _index(times)
    if pd.api.types.is_numeric_dtype(index):
        return index.to_numpy(dtype=np.float64)
    # Only differences are used, so a plain clock may stand in for UTC.
    instants = pd.to_datetime(index, utc=True, format="ISO8601")
    return instants.tz_localize(None).as_unit("us").to_numpy().astype(np.int64) / 1e6
