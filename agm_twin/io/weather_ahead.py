"""A weather forecast, put onto the rows that follow a series."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, bad_input
from agm_twin.core.quantities import QUANTITIES
from agm_twin.forecasting.heat.history import WEATHER
from agm_twin.io.forecasts import means_by_row
from agm_twin.io.meters.mapping import MappingLike, read_mapping
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.weather import LONGEST_FILLED_GAP_S, read_weather_file
from agm_twin.metering.gaps import interpolated, run_lengths
from agm_twin.metering.timeseries import Series

_ODD_JUMP_K = 8.0  # from the last reading to the forecast; a front brings less within a row


def weather_after(
    weather: SeriesLike, series: Series, steps: int, mapping: MappingLike = None
) -> tuple[Array, list[str]]:
    """Steps by `WEATHER`, with NaN where the forecast says nothing, and what to tell the user."""
    name = str(weather) if isinstance(weather, str | Path) else "the weather forecast"
    first = series.times_at(np.array([len(series)]))[0]
    signals, notes = _signals(weather, name, first, mapping)
    air = signals.get("outdoor_c")
    if air is None or np.isnan(air.values).all():
        raise bad_input(name, "", "has no usable outdoor_c, the air temperature in °C")
    ahead, given = np.full((2, steps, len(WEATHER)), np.nan)
    for at, quantity in enumerate(WEATHER):
        if signal := signals.get(quantity):
            given[:, at] = means_by_row(signal, series.step_s, steps)
            ahead[:, at] = onto_rows(signal, series.step_s, steps)
    if not (known := np.isfinite(ahead[:, 0])).any():
        span = " to ".join(_time(first, seconds) for seconds in (air.times_s[0], air.end_s))
        cause = f"runs from {span}, and so has no outdoor_c for the {steps:,} rows from {first} on"
        raise bad_input(name, "", f"{cause}, which follow {series.name}")
    if filled := np.count_nonzero(known & np.isnan(given[:, 0])):
        longest_h = LONGEST_FILLED_GAP_S / 3600
        notes.append(f"gaps of up to {longest_h:g} h are interpolated, in {filled:,} rows")
    if not known.all():
        notes.append(
            f"there is no outdoor_c in {np.count_nonzero(~known):,} of the {steps:,} rows ahead, "
            f"first at {_time(first, known.argmin() * series.step_s)}. There the weather is "
            "carried on from its past, and the intervals are wider"
        )
    notes += _odd_notes(series, ahead)
    return ahead, [f"{name}: {note}." for note in notes]


def onto_rows(signal: Signal, step_s: float, steps: int) -> Array:
    """A forecast's means over the rows from time 0 on, with straight lines across short gaps."""
    reach = math.ceil(LONGEST_FILLED_GAP_S / step_s) + 1  # to see a gap's other side
    values = means_by_row(
        replace(signal, times_s=signal.times_s + reach * step_s), step_s, steps + 2 * reach
    )
    known = np.isfinite(values)
    within = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    short = run_lengths(~known) * step_s <= LONGEST_FILLED_GAP_S
    return np.where(within & short, interpolated(values), np.nan)[reach:-reach]


def _odd_notes(series: Series, ahead: Array) -> list[str]:
    notes, jump_k = [], ahead[0, 0] - series.column("outdoor_c")[-1]
    if abs(jump_k) > _ODD_JUMP_K:
        notes.append(f"it begins {jump_k:+.0f} K from the last reading. Check its unit and times")
    measured, forecast = (
        np.isfinite(sun).any() for sun in (series.column(WEATHER[1]), ahead[:, 1])
    )
    if forecast and not measured:
        notes.append("its solar_w_m2 has no effect, since the series has none to learn from")
    if measured and not forecast:
        notes.append("it has no solar_w_m2, so the sun is taken to be as on the last days")
    return notes


def _signals(
    weather: SeriesLike, name: str, first: pd.Timestamp | float, mapping: MappingLike
) -> tuple[dict[str, Signal], list[str]]:
    """By quantity, in seconds since `first`."""
    try:
        table = read_series(weather, mapping, partial=True)
    except InputError as error:
        # It may be in a weather service's own format.
        if isinstance(weather, str | Path) and getattr(first, "tz", None) is not None:
            zone = read_mapping(mapping).timezone or "UTC"
            with suppress(InputError):
                return _published(Path(weather), zone, first)
        raise error from None
    times_s = _offset_s(table, name, first) + table.step_s * np.arange(len(table))
    signals, notes = {}, []
    for quantity in WEATHER:
        values = table.column(quantity)
        if wrong := np.count_nonzero(bad := QUANTITIES[quantity].implausible(values)):
            notes.append(f"{wrong:,} implausible values of {quantity} are left out")
        signals[quantity] = Signal(times_s, np.where(bad, np.nan, values), table.step_s)
    return signals, [*table.notes, *table.stand_in_notes("outdoor_c"), *notes]


def _published(path: Path, zone: str, first: pd.Timestamp) -> tuple[dict[str, Signal], list[str]]:
    recording = read_weather_file(path, zone)
    if recording.typical_utc_offset_h is not None or recording.format == "table":
        raise bad_input(path, "", "is no weather service's record of dated hours")
    signals = {
        name: Signal(signal.times_s - first.timestamp(), signal.values, signal.step_s)
        for name, signal in recording.signals.items()
    }
    return signals, [note.rstrip(".") for note in recording.notes]


def _offset_s(table: Series, name: str, first: pd.Timestamp | float) -> float:
    """When the table begins, in seconds since `first`."""
    start = table.times[0]
    if isinstance(start, pd.Timestamp) != isinstance(first, pd.Timestamp):
        cause = "the weather and the series need the same time column: both time, or both time_s"
        raise bad_input(name, str(table.times.name), cause)
    if not isinstance(first, pd.Timestamp):
        return float(start - first)
    if (start.tz is None) != (first.tz is None):
        plain, zoned = ("the series", name) if first.tz is None else (name, "the series")
        cause = f"the times of {zoned} have a zone, but those of {plain} have none"
        raise bad_input(name, "time", f"{cause}. Name theirs with --timezone")
    return (start - first).total_seconds()


def _time(first: pd.Timestamp | float, seconds: float) -> str:
    if isinstance(first, pd.Timestamp):
        return str(first + pd.Timedelta(seconds=round(seconds)))
    return f"{first + seconds:g} s"
