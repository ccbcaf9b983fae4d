"""A dispatch scenario's clock, and its quantities that change from step to step."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, bad_input, did_you_mean
from agm_twin.io.meters.series import read_series
from agm_twin.io.tables.cells import key_of
from agm_twin.io.tables.numbers import Numbers
from agm_twin.io.tables.read import load_table
from agm_twin.io.tables.settings import TableSettings
from agm_twin.metering.timeseries import Series
from agm_twin.scheduling.settings import DispatchFile, ProfileValue

_AIR_C = (-70.0, 60.0)
_TIME_KEYS = ("time", "time_s")
# In place of the series reader's advice, which names options that `dispatch` lacks.
_ADVICE = "Give each row a time of its own, with its UTC offset if clocks go back"


def read_profiles(
    file: DispatchFile, folder: Path, steps: int
) -> tuple[pd.Index, dict[ProfileValue, Array]]:
    """Each step's time, and the means over each step of every profile in the file."""
    period, problems = file.dispatch, Problems()
    uses = list(_uses(file))
    table = _ProfileTable(folder / period.profiles, period.start) if period.profiles else None
    profiles = {}
    for place, given, (lowest, highest) in uses:
        with problems.collecting():
            if not isinstance(given, str):
                values = _from_numbers(np.atleast_1d(given), period.step, steps, place)
            elif table is None:
                raise bad_input(
                    "", place, f"names column {given!r}, but dispatch.profiles is not set"
                )
            else:
                values = table.means(given, period.step, steps, place)
            if (wrong := np.flatnonzero((values < lowest) | (values > highest))).size:
                found = f"is {values[wrong[0]]:g} in step {wrong[0] + 1}"
                problems.add(place, f"{found}, but must be from {lowest:g} to {highest:g}")
            profiles[given] = values
    problems.raise_if_any()
    start, offsets_s = table.start if table else period.start, np.arange(steps) * period.step
    if isinstance(start, datetime):
        return (pd.Timestamp(start) + pd.to_timedelta(offsets_s, unit="s")).rename("time"), profiles
    return pd.Index((start or 0.0) + offsets_s, name="time_s"), profiles


def _uses(file: DispatchFile) -> Iterator[tuple[str, ProfileValue, tuple[float, float]]]:
    """Each profile's key, its value, and the range that makes sense for it."""
    yield "dispatch.load_scale", file.dispatch.load_scale, (0, 100)
    yield "dispatch.pv_scale", file.dispatch.pv_scale, (0, 100)
    if file.dispatch.outdoor_c is not None:
        yield "dispatch.outdoor_c", file.dispatch.outdoor_c, _AIR_C
    for number, farm in enumerate(file.wind, 1):
        yield f"wind[{number}].available", farm.available, (0, 1)
    for number, market in enumerate(file.markets, 1):
        yield f"markets[{number}].price_eur_mwh", market.price_eur_mwh, (-1e6, 1e6)
    for number, network in enumerate(file.networks, 1):
        yield f"networks[{number}].ambient_c", network.ambient_c, _AIR_C
        for key, entries in network.units.items():
            for nth, entry in enumerate(entries, 1):
                for name, limits in entry.profile_ranges.items():
                    yield f"networks[{number}].{key}[{nth}].{name}", getattr(entry, name), limits


def _means(values: Array, first_s: float, every_s: float, step_s: float, steps: int) -> Array:
    signal = Signal(first_s + every_s * np.arange(len(values)), values, every_s)
    return np.clip(signal.mean(0, step_s, steps), values.min(), values.max())


def _from_numbers(values: Array, step_s: float, steps: int, place: str) -> Array:
    hours = math.ceil(steps * step_s / 3600)
    if len(values) in (1, steps):
        return np.resize(values, steps)
    if len(values) != hours:
        cause = f"has {len(values)} values, but needs one for each step ({steps}) or hour ({hours})"
        raise bad_input("", place, cause)
    return _means(values, 0, 3600, step_s, steps)


class _ProfileTable:
    """The profiles table. The dispatch begins at `start`, or else at its first row."""

    def __init__(self, path: Path, start: datetime | None) -> None:
        self._path = path
        self._table = table = load_table(path, TableSettings(), _TIME_KEYS)
        self._numbers = Numbers(table, None)
        header = table.find(_TIME_KEYS)
        if header is None:
            raise bad_input(path, "header", "needs a column 'time' or 'time_s'")
        key = key_of(header)
        times = self._cells(header) if key == "time" else self._numbers.read(header)[0]
        # The series reader settles the times. It carries each row's place along as a quantity.
        places = pd.DataFrame({key: times, "place.heat_kw": np.arange(len(times))}, table.rows)
        self._series = _read_times(places, path)
        first = self._series.times[0]
        self.start = first if start is None else pd.Timestamp(start)
        if not isinstance(first, pd.Timestamp):
            self._first_s = 0.0 if start is None else float(first)
        elif (first.tzinfo is None) == (self.start.tzinfo is None):
            self._first_s = (first - self.start).total_seconds()
        else:
            cause = f"and the times in {path.name} must both have a UTC offset, or both have none"
            raise bad_input("", "dispatch.start", cause)

    def _cells(self, header: str) -> Any:
        column = self._table.columns[header]
        return column.to_pylist() if isinstance(column, pa.Array) else column

    def means(self, column: str, step_s: float, steps: int, place: str) -> Array:
        series, table = self._series, self._table
        header = column if column in table.columns else table.find([column])
        if header is None:
            hint = did_you_mean(column, table.columns)
            raise bad_input("", place, f"{self._path.name} has no column {column!r}.{hint}")
        times_s = self._first_s + series.step_s * np.arange(len(series))
        if self._first_s > 0 or times_s[-1] + series.step_s < steps * step_s:
            span = f"{series.times[0]} to {series.times[-1]}"
            needed = f"{steps * step_s / 3600:g} h from {self.start}"
            raise bad_input(self._path, "", f"has rows from {span}, but must cover {needed}")
        used = (times_s + series.step_s > 0) & (times_s < steps * step_s)
        places = series.column("place.heat_kw")[used]
        if (absent := np.flatnonzero(np.isnan(places))).size:
            raise bad_input(self._path, "", f"has no row for {series.times[used][absent[0]]}")
        rows, problems = places.astype(int), Problems(self._path)
        values, cells = self._numbers.read(header)[0][rows], self._cells(header)
        for row in rows[~np.isfinite(values)]:
            found = "missing" if pd.isna(cells[row]) else f"{cells[row]}, not a finite number"
            problems.add(f"row {table.rows[row]}", f"{header} is {found}")
        problems.raise_if_any()
        return _means(values, times_s[used][0], series.step_s, step_s, steps)


def _read_times(places: pd.DataFrame, path: Path) -> Series:
    try:
        series = read_series(places)
    except InputError as error:
        raise InputError(
            replace(problem, file=str(path), advice=problem.advice and _ADVICE)
            for problem in error.problems
        ) from None
    if not np.array_equal(
        np.unique(series.column("place.heat_kw"))[: len(places)], places.iloc[:, 1]
    ):
        raise bad_input(path, "", "needs rows at even steps, each with a time of its own")
    return series
