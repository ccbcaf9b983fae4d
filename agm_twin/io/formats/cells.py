"""Columns of a downloaded table as numbers and as instants."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from agm_twin.arrays import Array
from agm_twin.errors import Problems

_MISSING = ("", "-", "–", "n/e", "n/a", "nan", "none", "<na>")


def numbers(column: pd.Series, file: object, *, decimal: str = ".") -> Array:
    """NaN where a value is missing. `decimal` settles a cell with one separator, as in 1,234."""
    if pd.api.types.is_numeric_dtype(column.dtype):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        wrong = np.isinf(values)
    else:
        texts = column.astype(object).map(str).str.strip().str.lower()
        values = np.array([_number(text, decimal) for text in texts], dtype=float)
        wrong = ~np.isfinite(values) & ~texts.isin(_MISSING).to_numpy()
    problems = Problems(file)
    for row, cell in column[wrong].items():
        problems.add(f"row {row}", f"{column.name} is {cell!r}, which is not a number")
    problems.raise_if_any()
    return values


def _number(text: str, decimal: str) -> float:
    if "." in text and "," in text:
        decimal = max(".,", key=text.rfind)
    elif "," in text and len(text.rpartition(",")[2]) != 3:
        decimal = ","
    elif "." in text:
        decimal = "."
    try:
        return float(text.replace("." if decimal == "," else ",", "").replace(decimal, "."))
    except ValueError:
        return np.nan


def seconds(times: pd.DatetimeIndex) -> Array:
    """Since 1970, on the times' own clock if they have no zone. NaN for NaT."""
    epoch = pd.Timestamp(0, tz=None if times.tz is None else "UTC")
    return np.array((times - epoch).total_seconds(), dtype=float)


def localised(clock: pd.DatetimeIndex, zone: str | tzinfo, summer: pd.Series) -> Array:
    """Instants of clock times, NaN in the hour that spring skips.

    In the hour that autumn repeats, `summer` says which is meant. Where it is missing, the order
    of the rows does.
    """
    rising = np.median(np.diff(seconds(clock))) >= 0 if len(clock) > 1 else True
    earlier = ~clock.duplicated(keep="first" if rising else "last")
    is_summer = np.where(summer.isna(), earlier, summer.eq(True))
    return seconds(clock.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT"))


def in_order(rows: pd.DataFrame, file: object) -> pd.DataFrame:
    """Rows sorted by `time_s`, each time once. A time with differing values is an error."""
    rows = rows.sort_values("time_s", kind="stable").drop_duplicates()
    problems = Problems(file)
    for row in rows.index[rows["time_s"].duplicated()]:
        problems.add(f"row {row}", "repeats the time of another row, with another value")
    if rows.empty:
        problems.add("", "has a header but no data")
    problems.raise_if_any()
    return rows
