"""Standard daily shapes of household demand, from the BDEW tables that demandlib ships."""

import math
from functools import cache

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array, Indices
from agm_twin.io.formats.demandlib_data import demandlib_file

_STEP_S = 900
_SEASONS = ("winter", "transition", "summer")
# BDEW's factor on H0, a polynomial in the day of the year.
_DYNAMISATION = (-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24)
_DAYS_BEYOND = 2  # for forecasts issued on the last day


def household_profile(start: pd.Timestamp, days: float) -> Signal:
    """BDEW's H0 in kW per 1,000 kWh a year, on the clock of `start`, without public holidays."""
    times_s, clock = _quarter_hours(start, days)
    date = np.asarray(clock.month * 100 + clock.day)
    season = np.select([(date <= 320) | (date >= 1101), (date >= 515) & (date <= 914)], [0, 2], 1)
    shape_kw = _h0_kw()[season, np.asarray(clock.day_of_week), _quarter_of_day(clock)]
    factor = np.polyval(_DYNAMISATION, np.asarray(clock.day_of_year, dtype=float))
    return Signal(times_s, shape_kw * factor, _STEP_S)


def hot_water_profile(start: pd.Timestamp, days: float) -> Signal:
    """The daily shape of hot water demand, with a mean of 1.

    It is BDEW's heat profile of apartment buildings on the warmest days, when no room is heated.
    """
    times_s, clock = _quarter_hours(start, days)
    return Signal(times_s, _hot_water()[_quarter_of_day(clock)], _STEP_S)


def _quarter_hours(start: pd.Timestamp, days: float) -> tuple[Array, pd.DatetimeIndex]:
    count = math.ceil(days + _DAYS_BEYOND) * 96 + 1
    times_s = _STEP_S * np.arange(count) - start.timestamp() % _STEP_S
    instants = pd.to_datetime(np.round(start.timestamp() + times_s), unit="s", utc=True)
    return times_s, instants.tz_convert(start.tz).tz_localize(None)


def _quarter_of_day(clock: pd.DatetimeIndex) -> Indices:
    return np.asarray(clock.hour * 4 + clock.minute // 15, dtype=np.int64)


@cache
def _h0_kw() -> Array:
    """By season, weekday and quarter hour."""
    table = pd.read_csv(demandlib_file("bdew/bdew_data/selp_series.csv"))
    return np.stack([table.h0[table.period == name].to_numpy().reshape(7, 96) for name in _SEASONS])


@cache
def _hot_water() -> Array:
    table = pd.read_csv(demandlib_file("bdew/bdew_data/shlp_hour_factors.csv"))
    rows = table[(table.shlp_type == "MFH") & (table.building_class == 11)]
    hourly = rows.sort_values("hour_of_day").temp_intervall_10.to_numpy()
    shape = np.interp((np.arange(96) + 0.5) / 4, np.arange(24) + 0.5, hourly, period=24)
    return shape / shape.mean()
