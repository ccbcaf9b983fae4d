"""Columns of a downloaded table as text, as numbers and as instants."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input
from agm_twin.io.tables.cells import Table, labels
from agm_twin.io.tables.numbers import Numbers
from agm_twin.io.tables.read import load_table
from agm_twin.io.tables.settings import TableSettings, zone_of
from agm_twin.io.tables.zones import LocalClock, microseconds

_KEYS = ("time", "datum_von", "start_date", "datum", "date", "mess_datum", "stations_id")
_MISSING = {"n/e": np.nan}  # ENTSO-E's "not expected"


def load(path: Path, settings: TableSettings | None = None) -> Table:
    table = load_table(path, settings or TableSettings(), _KEYS)
    if not len(table.rows):
        raise bad_input(path, "", "has a header but no data")
    return table


def texts(table: Table, name: str) -> pd.Series:
    """Indexed by the row in the file, with "" for an empty cell."""
    codes, names = labels(table.columns[name])
    return pd.Series(np.array([*names, ""], dtype=object)[codes], table.rows, dtype=object)


def numbers(table: Table, name: str) -> Array:
    """NaN where a value is missing."""
    values, other = Numbers(table, None).read(name, _MISSING)
    problems = Problems(table.file)
    if (wrong := other | np.isinf(values)).any():
        for row, cell in texts(table, name)[wrong].items():
            problems.add(f"row {row}", f"{name} is {cell!r}, which is not a number")
    problems.raise_if_any()
    return values


def seconds(times: pd.DatetimeIndex) -> Array:
    """Since 1970, on the times' own clock if they have no zone."""
    return microseconds(times) / 1e6


def instants_s(times: pd.DatetimeIndex, zone: str, table: Table, values: Array) -> Array:
    """Seconds since 1970 UTC. In the hour that autumn repeats, the order of the rows decides."""
    if times.tz is not None:
        return seconds(times)
    clock = LocalClock(microseconds(times), zone_of(zone), ends=False)
    every = np.arange(len(times))
    return clock.resolve(every, table.file, table.rows, lambda at: values[at].tobytes()) / 1e6


def in_order(rows: pd.DataFrame, file: object) -> pd.DataFrame:
    """Rows sorted by `time_s`, each time once. A time with differing values is an error."""
    rows = rows.sort_values("time_s", kind="stable").drop_duplicates()
    problems = Problems(file)
    for row in rows.index[rows["time_s"].duplicated()]:
        problems.add(f"row {row}", "repeats the time of another row, with another value")
    for row in rows.index[~rows["time_s"].between(-4e9, 6e9)]:
        problems.add(f"row {row}", "has a time outside the years 1850 to 2150")
    problems.raise_if_any()
    return rows
