"""The size of each substation, and measured demand where a scenario has it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from agm_twin.assets.own_values import HABIT_RANGE, HABITS, LATE_RANGE_H, OWN_KEYS, OwnValues
from agm_twin.assets.substation import ROOM_C
from agm_twin.assets.weather import Signal, Weather
from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.meters.series import UnmappedError, read_series
from agm_twin.io.tables.read import read_table
from agm_twin.scenario.model import row_count
from agm_twin.scenario.schema import ScenarioFile

SIZING_MARGIN_K = 10.0  # for the cooling between the plant and a substation


class Demand(NamedTuple):
    heat_kw: Array  # a row for each of the buildings' steps, a column for each load
    notes: tuple[str, ...]


def read_loads(
    file: ScenarioFile,
    folder: Path,
    loads: tuple[str, ...] | None,
    start: pd.Timestamp | None,
    weather: Weather | None,
    problems: Problems,
) -> tuple[Array | None, Demand | None]:
    """Each load's design heat and measured demand, checked as far as the other inputs allow."""
    settings, step_s = file.buildings, file.buildings.step or file.step
    design_kw = demand = None
    with problems.collecting():
        if settings.table:
            design_kw = _read_design_kw(folder / settings.table, loads, settings.design_kw)
        elif settings.design_kw and loads:
            design_kw = np.full(len(loads), settings.design_kw)
    with problems.collecting():
        if settings.demand and start is not None:
            mapping = folder / settings.mapping if settings.mapping else None
            steps = int(row_count(file) * file.step // step_s)
            demand = _read_demand(folder / settings.demand, mapping, loads, start, step_s, steps)
    if design_kw is None and demand and weather:
        outdoor_c = weather.outdoor_c.mean(0, step_s, len(demand.heat_kw))
        design_kw = _sized_kw(file, demand.heat_kw, outdoor_c)
    return design_kw, demand


def read_own_values(file: ScenarioFile, folder: Path, loads: tuple[str, ...]) -> OwnValues:
    """The further columns of `buildings.table`. An empty cell takes the scenario's value."""
    settings = file.buildings
    if not (settings.table and settings.own_columns):
        return OwnValues()
    table, problems = _read_buildings(folder / settings.table), Problems(folder / settings.table)
    ids = table["id"].fillna("").astype(str)

    def column(name: str, default: float, limits: tuple[float, float]) -> Array:
        given = table.get(name, pd.Series(np.nan, table.index))
        numbers = pd.to_numeric(given, errors="coerce").astype(float)
        for row in table.index[given.notna() & ~numbers.between(*limits)]:
            cause = f"{name} is {given[row]}, not a number from {limits[0]:g} to {limits[1]:g}"
            problems.add(f"row {row}", cause)
        by_load = dict(zip(ids, numbers.fillna(default), strict=True))
        return np.array([by_load.get(load, default) for load in loads], dtype=float)

    named = [key for key in OWN_KEYS if key in table]
    keys = {key: column(key, getattr(settings, key), OWN_KEYS[key]) for key in named}
    for key in sorted(settings.model_fields_set & set(named)):
        if table[key].notna().all() and set(loads) <= set(ids):
            cause = f"gives every load its own, so buildings.{key} would have no effect"
            problems.add(key, f"{cause}. Edit the column, or delete it")
    if np.any(keys.get("design_supply_c", np.inf) <= settings.design_return_c):
        problems.add("design_supply_c", "must be above buildings.design_return_c in every row")
    late_h = column("late_h", 0.0, LATE_RANGE_H) if "late_h" in table else None
    habits = None
    if table.columns.isin(HABITS).any():
        habits = np.array([column(name, 1.0, HABIT_RANGE) for name in HABITS])
    problems.raise_if_any()
    return OwnValues(keys, late_h, habits)


def _sized_kw(file: ScenarioFile, demand_kw: Array, outdoor_c: Array) -> Array:
    """The smallest substations that meet this demand under the heating curve.

    The peak itself would be too small: it seldom comes with the design supply temperature.
    """
    settings, kj_kg_k, one_kw = file.buildings, file.network.heat_capacity_j_kg_k / 1000, np.ones(1)
    room_c = np.full(1, max(settings.setpoint_c, ROOM_C))
    supply_c = np.maximum(file.heating_curve(outdoor_c) - SIZING_MARGIN_K, room_c + 10)
    share = settings.substations(one_kw, kj_kg_k).most_space_kw(
        settings.design_flow_kg_s(one_kw, kj_kg_k), supply_c, room_c
    )
    return (demand_kw / np.minimum(share, 1)[:, None]).max(axis=0, initial=1.0)


def _read_buildings(path: Path) -> pd.DataFrame:
    table, problems = read_table(path), Problems(path)
    table = table.rename(columns=lambda name: str(name).strip().lower())
    for column in ("id", "design_kw"):
        if column not in table:
            problems.add("header", f"has no column {column!r}")
    problems.raise_if_any()
    return table


def _read_design_kw(
    path: Path, loads: tuple[str, ...] | None, default_kw: float | None
) -> Array | None:
    table, problems = _read_buildings(path), Problems(path)
    found: dict[str, float] = {}
    numbers = pd.to_numeric(table["design_kw"], errors="coerce").astype(float)
    for row, load, given, kw in zip(
        table.index, table["id"].fillna("").astype(str), table["design_kw"], numbers, strict=True
    ):
        if loads and load not in loads:
            problems.add(f"row {row}", f"{load!r} is not a load.{did_you_mean(load, loads)}")
        elif load in found:
            problems.add(f"row {row}", f"{load!r} is listed twice")
        if not 0 < kw < 1e7:
            problems.add(f"row {row}", f"design_kw is {given!r}, not a number from 0 to 10 million")
        found[load] = kw
    if default_kw is None:
        for load in loads or ():
            if load not in found:
                problems.add("", f"load {load!r} has no row, and buildings.design_kw is not set")
    problems.raise_if_any()
    return np.array([found.get(load, default_kw) for load in loads], dtype=float) if loads else None


def _read_demand(
    path: Path,
    mapping: Path | None,
    loads: tuple[str, ...] | None,
    start: pd.Timestamp,
    step_s: float,
    steps: int,
) -> Demand | None:
    """`<load>.heat_kw` as means over the scenario's steps. The series must cover them all."""
    try:
        series = read_series(path, mapping, nodes=loads or ())
    except UnmappedError:
        cause = (
            "has no column named like <load>.heat_kw. Name a mapping file in buildings.mapping; "
            f"`agm-twin check {path} --draft mapping.toml` drafts one"
        )
        raise bad_input(path, "header", cause) from None
    problems = Problems(series.name)
    first_s = _seconds_after(start, series.times[0], series.name)
    times_s = first_s + np.arange(len(series)) * series.step_s
    used = (times_s + series.step_s > 0) & (times_s < steps * step_s)
    if first_s > 0 or times_s[-1] + series.step_s < steps * step_s:
        end = start + pd.Timedelta(seconds=steps * step_s)
        span = f"{series.times[0]} to {series.times[-1]}"
        problems.add("", f"has rows from {span}, but the scenario runs from {start} to {end}")
    if not loads:
        problems.raise_if_any()
        return None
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
    means_kw = np.column_stack([signal.mean(0, step_s, steps) for signal in signals])
    return Demand(np.maximum(means_kw, 0), tuple(f"{path.name}: {note}" for note in series.notes))


def _seconds_after(start: pd.Timestamp, first: object, file: str) -> float:
    """Seconds count from the scenario's start, and a plain clock is the scenario's own."""
    if not isinstance(first, pd.Timestamp):
        return float(first)  # type: ignore[arg-type]
    if first.tzinfo is None:
        first = first.tz_localize(start.tz, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(first):
        raise bad_input(file, "", "starts as the clocks change; name its time zone in a mapping")
    return (first - start).total_seconds()
