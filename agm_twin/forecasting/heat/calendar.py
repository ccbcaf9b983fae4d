"""The local time of each period, and the habits that go with it."""

from collections.abc import Container
from datetime import date, datetime
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import InputError
from agm_twin.forecasting.clock import HOUR_S

NO_HOLIDAYS = "none"
WORKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_SATURDAY, _SUNDAY = 5, 6
WEEKEND_HOUR = 24 * _SATURDAY
_A_MONDAY = pd.Timestamp("2001-01-01")  # where rows without a date begin
_PERIODS_AT_ONCE = 512  # pandas takes no longer for these than for one
_WARMEST_H = 14.0


def waves(most: int) -> dict[str, int]:
    """The names of the day's first `most` harmonics, each with its order. 12 give any 24 hours."""
    names = {f"{kind}{order}": order for order in range(1, most + 1) for kind in ("cos", "sin")}
    return {name: order for name, order in names.items() if name != "sin12"}


def _habits(hour: Array, weekday: Indices, holiday: Array) -> dict[str, Array]:
    angle = 2 * np.pi * (hour - 0.5) / 24
    day = {"always": np.ones(len(hour))}
    day |= {name: getattr(np, name[:3])(order * angle) for name, order in waves(12).items()}
    habits = day | {"holiday": holiday}
    habits["afternoon"] = np.maximum(np.cos(2 * np.pi * (hour - _WARMEST_H) / 24), 0)
    habits |= {name: 1.0 * (weekday == number) for number, name in enumerate(WORKDAYS)}
    for kind, days in {"weekend": weekday >= _SATURDAY, "sunday": weekday == _SUNDAY}.items():
        habits |= {f"{kind} {name}": days * day[name] for name in ("always", *waves(4))}
    return habits


HABITS = tuple(_habits(np.zeros(1), np.zeros(1, np.int64), np.zeros(1)))


class Periods(NamedTuple):
    """By period. A holiday counts as a Sunday."""

    habits: Array  # by `HABITS`
    hour: Indices  # of the day, on the local clock
    week_hour: Indices


class Calendar:
    """Rows are learned from in periods of about an hour, which begin on the clock's hours."""

    def __init__(self, step_s: float, start: datetime | None, holidays: str | None) -> None:
        self.rows_per_period = max(round(HOUR_S / step_s), 1)
        self.period_h = self.rows_per_period * step_s / HOUR_S
        first = _A_MONDAY if start is None else pd.Timestamp(start)
        into_hour_s = 60 * first.minute + first.second
        self.rows_before = int(into_hour_s // step_s) % self.rows_per_period  # in the first period
        self._origin = first - pd.Timedelta(seconds=self.rows_before * step_s)
        self.region = region = holiday_region(start, holidays)
        self._holidays = holidays_of(region) if region else ()
        self._first, self._known = 0, self._work_out(0, 1)

    def periods(self, first: int, count: int) -> Periods:
        if not self._first <= first <= self._first + len(self._known.hour) - count:
            self._first, self._known = first, self._work_out(first, count + _PERIODS_AT_ONCE)
        at = slice(first - self._first, first - self._first + count)
        habits, hour, week_hour = self._known
        return Periods(habits[at], hour[at], week_hour[at])

    def week_hours(self, first_row: int, rows: int) -> Indices:
        """By row: the hour of the week. From `WEEKEND_HOUR` on, it is a day off."""
        at = (first_row + self.rows_before + np.arange(rows)) // self.rows_per_period
        return self.periods(at[0], at[-1] - at[0] + 1).week_hour[at - at[0]]

    def _work_out(self, first: int, count: int) -> Periods:
        middles_s = np.round((first + 0.5 + np.arange(count)) * self.period_h * HOUR_S)
        times = self._origin + pd.to_timedelta(middles_s, unit="s")
        hour, holiday = np.asarray(times.hour, np.int64), np.zeros(count)
        if self._holidays != ():
            holiday[:] = [day in self._holidays for day in times.date]
        weekday = np.where(holiday, _SUNDAY, np.asarray(times.dayofweek, np.int64))
        habits = _habits(hour + np.asarray(times.minute) / 60, weekday, holiday)
        return Periods(np.column_stack([*habits.values()]), hour, 24 * weekday + hour)


def holiday_region(start: datetime | None, holidays: str | None) -> str | None:
    """The region whose holidays count: the one named, or else the country of the time zone."""
    if start is None or holidays == NO_HOLIDAYS:
        return None
    if holidays is not None:
        return holidays
    if (country := _countries_by_zone().get(str(start.tzinfo))) is None:
        return None
    from holidays import list_supported_countries

    return country if country in list_supported_countries() else None


def holidays_of(region: str) -> Container[date]:
    """The public holidays of an ISO 3166 code such as "DK" or "DE-SH"."""
    from holidays import country_holidays  # not before it is needed, as it loads slowly

    country, _, part = region.upper().partition("-")
    try:
        if country.isalpha() and len(country) <= 3:
            return country_holidays(country, subdiv=part or None)
    except NotImplementedError:
        pass
    raise InputError(
        f"holidays: {region!r} is not a known country or region. Give an ISO 3166 code such as "
        f"'DK' or 'DE-SH', or {NO_HOLIDAYS!r}"
    )


@cache
def _countries_by_zone() -> dict[str, str]:
    lines = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8").splitlines()
    rows = (line.split("\t") for line in lines if not line.startswith("#"))
    return {zone: country for country, _, zone, *_ in rows}
