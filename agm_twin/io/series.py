"""A series from a file, a folder or a DataFrame."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from agm_twin.io.mapping import MappingLike
from agm_twin.io.table import read_table
from agm_twin.io.timeseries import Series

SeriesLike: TypeAlias = Series | pd.DataFrame | Path | str


def read_series(
    source: SeriesLike,
    mapping: MappingLike = None,
    *,
    nodes: Sequence[str] = (),
    lone_step_s: float = 3600.0,
) -> Series:
    if isinstance(source, Series):
        return source
    frame = source if isinstance(source, pd.DataFrame) else read_table(source)
    key = "time" if "time" in frame else "time_s"
    times = pd.Index(pd.to_datetime(frame[key]) if key == "time" else frame[key], name=key)
    values = frame.drop(columns=key).astype(float).set_axis(times)
    step_s = lone_step_s
    if len(times) > 1:
        step = (times[1:] - times[:-1]).min()
        step_s = step.total_seconds() if key == "time" else float(step)
        if key == "time":
            values = values.asfreq(step)
    name = "the series" if isinstance(source, pd.DataFrame) else str(source)
    rows = np.zeros(len(values), dtype=np.int64)
    return Series(name, values.index, step_s, values.reset_index(drop=True), rows)
