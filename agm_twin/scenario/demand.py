"""The size of each substation, and measured demand where a scenario has it."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.arrays import Array
from agm_twin.assets.weather import Signal
from agm_twin.errors import Problems, bad_input, did_you_mean
from agm_twin.io.series import read_series
from agm_twin.io.table import read_table


def read_design_kw(path: Path, loads: tuple[str, ...], default_kw: float | None) -> Array:
    """Each load's design heat from a table with `id` and `design_kw`."""
    table, problems = read_table(path), Problems(path)
    table = table.rename(columns=lambda name: str(name).strip().lower())
    for column in ("id", "design_kw"):
        if column not in table:
            problems.add("header", f"has no column {column!r}")
    problems.raise_if_any()
    found: dict[str, float] = {}
    numbers = pd.to_numeric(table["design_kw"], errors="coerce").astype(float)
    for row, load, given, kw in zip(
        table.index, table["id"].astype(str), table["design_kw"], numbers, strict=True
    ):
        if load not in loads:
            problems.add(f"row {row}", f"{load!r} is not a load.{did_you_mean(load, loads)}")
        elif load in found:
            problems.add(f"row {row}", f"{load!r} is listed twice")
        if not 0 < kw < 1e7:
            problems.add(f"row {row}", f"design_kw is {given!r}, not a number from 0 to 10 million")
        found[load] = kw
    if default_kw is None:
        for load in loads:
            if load not in found:
                problems.add("", f"load {load!r} has no row, and buildings.design_kw is not set")
    problems.raise_if_any()
    return np.array([found.get(load, default_kw) for load in loads], dtype=float)


def read_demand_kw(
    path: Path,
    mapping: Path | None,
    loads: tuple[str, ...],
    start: pd.Timestamp,
    step_s: float,
    steps: int,
) -> Array:
    """`<load>.heat_kw` as means over the scenario's steps. The series must cover them all."""
    series = read_series(path, mapping)
    problems = Problems(series.name)
    first_s = _seconds_after(start, series.times[0], series.name)
    times_s = first_s + np.arange(len(series)) * series.step_s
    used = (times_s + series.step_s > 0) & (times_s < steps * step_s)
    if first_s > 0 or times_s[-1] + series.step_s < steps * step_s:
        end = start + pd.Timedelta(seconds=steps * step_s)
        span = f"{series.times[0]} to {series.times[-1]}"
        problems.add("", f"has rows from {span}, but the scenario runs from {start} to {end}")
    heat_kw, measured = series.array(loads, "heat_kw"), series.nodes("heat_kw")
    for load, column in zip(loads, heat_kw.T, strict=True):
        bad = np.flatnonzero(used & ~(column >= 0))
        if load not in measured:
            problems.add("header", f"has no column '{load}.heat_kw'")
        elif len(bad):
            cause = f"{load}.heat_kw is missing or negative ({len(bad)} such rows)"
            problems.add(series.place(bad[0]), cause)
    problems.raise_if_any()
    signals = (Signal(times_s[used], column[used], series.step_s) for column in heat_kw.T)
    return np.maximum(np.column_stack([signal.mean(0, step_s, steps) for signal in signals]), 0)


def _seconds_after(start: pd.Timestamp, first: object, file: str) -> float:
    """Seconds count from the scenario's start, and a plain clock is the scenario's own."""
    if not isinstance(first, pd.Timestamp):
        return float(first)  # type: ignore[arg-type]
    if first.tzinfo is None:
        first = first.tz_localize(start.tz, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(first):
        raise bad_input(file, "", "starts as the clocks change; name its time zone in a mapping")
    return (first - start).total_seconds()
