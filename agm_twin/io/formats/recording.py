"""What a weather or price file holds, and the part of it that a run needs."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from agm_twin.assets.weather import DAY_S, Signal
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, bad_input
from agm_twin.core.quantities import QUANTITIES
from agm_twin.metering.gaps import runs

OVERHANG_S = 3 * 3600  # a run may pass a file's ends by this much, as time zones make it do
_MOST_IMPOSSIBLE = 0.1  # of the values
_MOST_DAYS = 3670
_LEAP_YEAR_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LEAP_DAY = 59

Span = tuple[datetime, datetime]


@dataclass(frozen=True)
class Recording:
    """Signals by name, NaN where a value is missing.

    Times are seconds since 1970 UTC. In a typical year they are seconds since New Year's midnight
    in standard time, on a regular grid over 366 days.
    """

    format: str
    place: str
    signals: dict[str, Signal]
    typical_utc_offset_h: float | None = None  # None unless it is a typical year
    notes: tuple[str, ...] = ()
    in_utc: bool = False  # a typical year that keeps to UTC, and not to the run's standard time


def typical_year(month: Array, day: Array, start_s: Array, values: Array, step_s: float) -> Signal:
    """Values by date and second of the day. Without a 29 February, the 28th stands for it."""
    year = np.full((366, round(DAY_S / step_s)), np.nan)
    days = _LEAP_YEAR_MONTH_STARTS[month.astype(int) - 1] + day.astype(int) - 1
    year[days, np.round(start_s / step_s).astype(int)] = values
    if np.isnan(year[_LEAP_DAY]).all():
        year[_LEAP_DAY] = year[_LEAP_DAY - 1]
    return Signal(step_s * np.arange(year.size, dtype=float), year.ravel(), step_s)


def from_intervals(starts_s: Array, ends_s: Array, values: Array) -> Signal:
    """Sorted intervals as a signal that is NaN between those that do not meet."""
    ends_s = np.minimum(ends_s, np.append(starts_s[1:], np.inf))
    lengths_s = ends_s - starts_s
    holes = np.flatnonzero(starts_s[1:] - ends_s[:-1] > 0.1 * lengths_s[:-1])
    times_s = np.insert(starts_s, holes + 1, ends_s[holes])
    return Signal(times_s, np.insert(values, holes + 1, np.nan), float(lengths_s[-1]))


def standard_offset_s(start: pd.Timestamp) -> float:
    """The offset from UTC of the zone of `start`, without summer time."""
    return min(
        pd.Timestamp(start.year, month, 15, 12).tz_localize(start.tz).utcoffset().total_seconds()
        for month in (1, 7)
    )


def on_clock(recording: Recording, name: str, start: pd.Timestamp, days: float | None) -> Signal:
    """A signal in seconds since `start`. A typical year repeats, from a year before `start` on."""
    signal = recording.signals[name]
    if recording.typical_utc_offset_h is None:
        return Signal(signal.times_s - start.timestamp(), signal.values, signal.step_s)
    clock_s = start.timestamp() + (0 if recording.in_utc else standard_offset_s(start))
    day_numbers = clock_s // DAY_S + np.arange(-367, math.ceil(days or _MOST_DAYS) + 4)
    dates = pd.DatetimeIndex(day_numbers.astype("int64").astype("datetime64[D]"))
    rows = _LEAP_YEAR_MONTH_STARTS[dates.month - 1] + np.asarray(dates.day) - 1
    values = signal.values.reshape(366, -1)[rows].ravel()
    first_s = day_numbers[0] * DAY_S - clock_s
    return Signal(first_s + signal.step_s * np.arange(len(values)), values, signal.step_s)


def unbroken(
    signal: Signal, start: pd.Timestamp, days: float | None, *, file: object, what: str
) -> Signal:
    """The stretch without a gap in which the run lies, or an error that says what is missing."""
    edges_s = np.append(signal.times_s, signal.end_s)
    firsts, ends = runs(np.isfinite(signal.values))
    if not len(firsts):
        raise bad_input(file, "", f"has no {what}")
    run_s = (days or 0) * DAY_S
    chosen = min(int(np.searchsorted(edges_s[ends], 0, side="right")), len(ends) - 1)
    first, end = firsts[chosen], ends[chosen]
    may_lack_before_s = OVERHANG_S if chosen == 0 else 0
    may_lack_after_s = OVERHANG_S if chosen == len(ends) - 1 else 0

    def when(seconds: float) -> str:
        return moment(start + pd.Timedelta(seconds=round(seconds)))

    run = f"the run lasts from {when(0)} to {when(run_s)}" if days else f"the run starts {when(0)}"
    if edges_s[first] > may_lack_before_s:
        gap = chosen - 1
    elif edges_s[end] <= max(run_s - may_lack_after_s - 1, 0):
        gap = chosen
    else:
        last_s = float(edges_s[end] - edges_s[end - 1])
        return Signal(signal.times_s[first:end], signal.values[first:end], last_s)
    if 0 <= gap < len(ends) - 1:
        span = f"from {when(edges_s[ends[gap]])} to {when(edges_s[firsts[gap + 1]])}"
        raise bad_input(file, "", f"has no {what} {span}, and {run}")
    span = f"from {when(edges_s[firsts[0]])} to {when(edges_s[ends[-1]])}"
    raise bad_input(file, "", f"has {what} {span}, but {run}. Change 'start' or 'days'")


def around_run(start: pd.Timestamp, days: float | None) -> Span:
    """From the day before a run until the forecasts of its last day have ended."""
    now = start.tz_convert("UTC").to_pydatetime()
    return now - timedelta(days=1), now + timedelta(days=(days or _MOST_DAYS) + 2)


def outside_note(error: InputError) -> str:
    fault = error.problems[0]
    return f"only the days of the run are read, because of {fault.place}: {fault.cause}"


def refuse_mostly_impossible(file: object, name: str, impossible: int, read: int) -> None:
    """A few impossible values are gaps, but many show another unit."""
    if impossible > max(_MOST_IMPOSSIBLE * read, 1):
        quantity = QUANTITIES[name]
        low, high = quantity.possible or quantity.plausible
        cause = (
            f"{name} is outside {low:g} to {high:g} {quantity.units[0].name} in {impossible:,} of "
            f"{read:,} rows. Is it in another unit? A table's header or its mapping can name that"
        )
        raise bad_input(file, "", cause)


def moment(time: pd.Timestamp) -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z")
