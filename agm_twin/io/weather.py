"""Weather for a run, from a user's file or a test reference year."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.assets.weather import DAY_S, Signal, Weather, ground_temperature
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, bad_input
from agm_twin.core.quantities import QUANTITIES, SURE_CODES
from agm_twin.io.formats import cells, dwd_station, pvgis, weather_years
from agm_twin.io.formats.demandlib_data import demandlib_file
from agm_twin.io.formats.files import read_figures, read_head
from agm_twin.io.formats.needed_days import parsed_for_run
from agm_twin.io.formats.plain_signals import read_weather_table
from agm_twin.io.formats.recording import (
    Recording,
    Span,
    around_run,
    moment,
    on_clock,
    refuse_mostly_impossible,
    standard_offset_s,
    unbroken,
)
from agm_twin.io.latitudes import latitude_deg
from agm_twin.io.meters.mapping import Mapping, MappingLike, read_mapping
from agm_twin.io.meters.stamps import has_times
from agm_twin.metering.gaps import runs

LONGEST_FILLED_GAP_S = 6 * 3600
_HALF_A_YEAR_D = 182
_GERMAN_DEG = (45.0, 57.0)  # latitudes at which its seasons are about right
TEXT_FORMATS = {
    weather_years.is_epw: weather_years.parse_epw,
    weather_years.is_reference_year: weather_years.parse_reference_year,
    pvgis.is_pvgis: pvgis.parse_pvgis,
}


def read_weather(
    path: Path | str | None,
    start: pd.Timestamp,
    *,
    region: int = 4,
    days: float | None = None,
    mapping: MappingLike = None,
    northern: bool = False,
) -> Weather:
    """Weather in seconds since `start`. With `days`, a file that ends too soon is an error.

    The test reference year of `region` stands in for the file if there is none, and for the
    radiation and the earlier temperatures that a file may lack. South of the equator its seasons
    are turned round, unless `northern` is set.
    """
    latitude = None if northern else latitude_deg(str(start.tz))
    turned = latitude is not None and latitude < 0
    typical_start = start + pd.Timedelta(days=_HALF_A_YEAR_D * turned)
    typical = f"test reference year {region}"
    if turned:
        typical += f", moved by half a year for {start.tz},"
    if path is None:
        recording = reference_year(region)
    else:
        recording = read_weather_file(Path(path), str(start.tz), mapping, around_run(start, days))
    notes = list(recording.notes)
    if path is None and latitude is not None and not _GERMAN_DEG[0] < latitude < _GERMAN_DEG[1]:
        notes.append(f"The German {typical} gives the weather. Name your own in weather.file.")
    if "outdoor_c" not in recording.signals:
        raise bad_input(path, "", "has no air temperature")
    offset_h = None if recording.in_utc else recording.typical_utc_offset_h
    if path is not None and offset_h is not None and offset_h * 3600 != standard_offset_s(start):
        notes.append(
            f"The weather file's hours (UTC{offset_h:+g}) are taken as standard time in {start.tz}."
        )

    def for_run(name: str, what: str) -> tuple[Signal, Signal]:
        given = on_clock(recording, name, start if path else typical_start, days)
        whole = _short_gaps_filled(given)
        used = unbroken(whole, start, days, file=path, what=what)
        if hours := _missing_s(given, min(used.end_s, (days or math.inf) * DAY_S)) / 3600:
            notes.append(f"Gaps in the {what}, {hours:.3g} h in all, were interpolated.")
        return whole, used

    whole, outdoor_c = for_run("outdoor_c", "air temperature")
    radiation = recording.signals.get("solar_w_m2")
    if radiation is not None and np.isfinite(radiation.values).any():
        solar_w_m2 = for_run("solar_w_m2", "radiation")[1]
    else:
        solar_w_m2 = on_clock(reference_year(region), "solar_w_m2", typical_start, days)
        notes.append(f"The weather file has no radiation; {typical} gives it.")

    year_before_c = _daily(whole, -365)
    year_before_c = np.where(np.isnan(year_before_c), _daily(whole, 0), year_before_c)
    if np.isnan(year_before_c).any():
        typical_c = _daily(on_clock(reference_year(region), "outdoor_c", typical_start, 1), -365)
        year_before_c = np.where(np.isnan(year_before_c), typical_c, year_before_c)
        notes.append(
            "The weather file covers less than a year, so the ground's temperature starts from "
            f"that of {typical.rstrip(',')}."
        )
    count = math.ceil(days + 2 if days else outdoor_c.end_s / DAY_S)
    ground_c = ground_temperature(outdoor_c.mean(0, DAY_S, count), year_before_c)
    ground = Signal(DAY_S * np.arange(count, dtype=float), ground_c, DAY_S)
    return Weather(outdoor_c, solar_w_m2, ground, tuple(notes))


@lru_cache(maxsize=2)
def reference_year(region: int) -> Recording:
    """One of the German weather service's 15 test reference years of 2010."""
    if region not in range(1, 16):
        raise InputError(f"the weather's region is {region!r}, but must be from 1 to 15")
    path = demandlib_file(f"vdi/resources_weather/TRY2010_{region:02d}_Jahr.dat")
    return weather_years.parse_reference_year(read_figures(path), path)


def read_weather_file(
    path: Path, timezone: str, mapping: MappingLike = None, needed: Span | None = None
) -> Recording:
    """All that a weather file holds. `timezone` is for a table's times without an offset.

    Faults of a table or a station file outside the `needed` span do not stop it from being read.
    """
    recording = _parsed(path, timezone, read_mapping(mapping), needed)
    signals, notes = dict(recording.signals), list(recording.notes)
    for name, signal in recording.signals.items():
        low, high = QUANTITIES[name].possible or QUANTITIES[name].plausible
        wrong = (signal.values < low) | (signal.values > high)
        if wrong.any():
            uncoded = int(np.sum(wrong & ~np.isin(signal.values, SURE_CODES)))
            refuse_mostly_impossible(path, name, uncoded, int(np.isfinite(signal.values).sum()))
            signals[name] = replace(signal, values=np.where(wrong, np.nan, signal.values))
            first = int(np.argmax(wrong))
            when = _when(recording, signal.times_s[first])
            notes.append(
                f"{name}: {wrong.sum():,} outside {low:g} to {high:g} and left out, the first "
                f"being {signal.values[first]:g} at {when}"
            )
    return replace(recording, signals=signals, notes=tuple(notes))


def _when(recording: Recording, time_s: float) -> str:
    if recording.typical_utc_offset_h is None:
        return moment(pd.Timestamp(time_s, unit="s", tz="UTC"))
    return f"{pd.Timestamp('2000-01-01') + pd.Timedelta(seconds=time_s):%H:%M on %d %B}"


def _parsed(path: Path, timezone: str, mapping: Mapping, needed: Span | None) -> Recording:
    recording = None
    if not mapping.columns and (recording := _published(path, mapping, needed)):
        return recording
    if mapping.columns or has_times(cells.load(path, mapping), mapping):
        recording = read_weather_table(path, timezone, mapping, needed)
    if recording is None:
        cause = (
            "is not a weather file. That is EPW, a DWD station file or test reference year, PVGIS, "
            "GeoSphere, or a table of time and outdoor_c. A mapping can name another column"
        )
        raise bad_input(path, "", cause)
    return recording


def _published(path: Path, mapping: Mapping, needed: Span | None) -> Recording | None:
    """A format with its own rules for times and units."""
    stations = partial(dwd_station.parse_stations, file=path)
    if path.is_dir() or path.suffix.lower() == ".zip":
        return parsed_for_run(stations, dwd_station.station_tables(path), needed)
    head = read_head(path)
    for recognises, parse in TEXT_FORMATS.items():
        if recognises(head):
            return parse(read_figures(path), path)
    table = cells.load(path, mapping)
    return parsed_for_run(stations, [table], needed) if table.find(["mess_datum"]) else None


def _short_gaps_filled(signal: Signal) -> Signal:
    known = np.isfinite(signal.values)
    if known.all() or not known.any():
        return signal
    edges_s = np.append(signal.times_s, signal.end_s)
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    values = np.interp(middles_s, middles_s[known], signal.values[known])
    for first, end in zip(*runs(~known), strict=True):
        if first == 0 or end == len(known) or edges_s[end] - edges_s[first] > LONGEST_FILLED_GAP_S:
            values[first:end] = np.nan
    return Signal(signal.times_s, values, signal.step_s)


def _missing_s(signal: Signal, until_s: float) -> float:
    lengths_s = np.diff(np.clip(np.append(signal.times_s, signal.end_s), 0, until_s))
    return float(lengths_s[np.isnan(signal.values)].sum())


def _daily(signal: Signal, first_day: int) -> Array:
    """A year of daily means, NaN for a day that is not mostly covered."""
    known = np.isfinite(signal.values)
    times_s = np.concatenate(([signal.times_s[0] - DAY_S], signal.times_s, [signal.end_s]))
    total, share = (
        Signal(times_s, np.pad(values, 1), DAY_S).mean(first_day * DAY_S, DAY_S, 365)
        for values in (np.where(known, signal.values, 0.0), known.astype(float))
    )
    return np.where(share > 0.8, total / np.maximum(share, 0.8), np.nan)
