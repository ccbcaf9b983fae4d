"""From a local clock to absolute times, through the hours that clock changes skip and repeat."""

from collections.abc import Callable, Hashable
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Indices, Mask
from agm_twin.core.errors import bad_input
from agm_twin.io.tables.settings import setting
from agm_twin.metering.pace import DAY, HOUR, SECOND


def microseconds(times: pd.DatetimeIndex) -> Indices:
    """Since 1970: in UTC if the times have a zone, otherwise on their own clock."""
    return times.as_unit("us").asi8


def as_times(microseconds: Indices, zone: tzinfo | None = None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(microseconds.view("M8[us]"))
    return times.tz_localize("UTC").tz_convert(zone) if zone else times


class LocalClock:
    """The two absolute times that each reading of a local clock can mean. Mostly they are one."""

    def __init__(self, clock: Indices, zone: tzinfo, *, ends: bool) -> None:
        self._clock, self._zone, self._ends = clock, zone, ends

    def within(self, first: int, end: int) -> Mask:
        """The rows that may lie between these absolute times, whichever time they mean."""
        before, after = _offsets(self._clock, self._zone)
        times = np.array([self._clock - before, self._clock - after])
        return (times.max(axis=0) >= first) & (times.min(axis=0) < end)

    def resolve(
        self, chosen: Indices, file: str, rows: Indices, content: Callable[[int], Hashable]
    ) -> Indices:
        """The times of one meter's rows. In a repeated hour their order says which is which."""
        clock = self._clock[chosen]
        before, after = _offsets(clock, self._zone)
        if self._ends:  # an interval may end on the very stroke at which the clock jumps
            after[before < after] = _offsets(clock[before < after] - 1, self._zone)[1]
        times, late = clock - before, clock - after
        if len(skipped := np.flatnonzero(before < after)):
            cause = f"{_shown(clock[skipped[0]])} does not exist in {self._zone}"
            cause += ": the clocks went forward"
            winter = timezone(timedelta(microseconds=int(before[skipped[0]])))
            advice = (
                "If the logger keeps winter time all year, add its offset to the times, or for "
                f"meter data use --timezone {winter.tzname(None)[3:] or 'UTC'}. If stamps mark the "
                f"ends of intervals: {setting('stamp=end')}. If only this row is wrong: "
                f"--read skip_rows={rows[skipped[0]]}"
            )
            raise bad_input(file, f"row {rows[skipped[0]]}", cause, advice)
        twice = np.flatnonzero(times != late)
        if not len(twice):
            return times
        moves = np.sign(np.diff(clock))
        ordered = abs(moves.sum()) >= 0.6 * np.abs(moves).sum() - 1
        twice = twice[::-1] if moves.sum() < 0 else twice
        for day in np.unique(clock[twice] // DAY):
            hour = twice[clock[twice] // DAY == day]
            second = _second_pass(clock[hour], [content(at) for at in hour], ordered)
            if second is None:
                cause = (
                    f"{_shown(clock[hour[0]])} came twice in {self._zone}, and the rows are in no "
                    "order that tells which is which. Export them in order, or with UTC offsets"
                )
                raise bad_input(file, f"row {rows[hour[0]]}", cause)
            times[hour[second]] = late[hour[second]]
        return times


def _offsets(clock: Indices, zone: tzinfo) -> tuple[Indices, Indices]:
    """From UTC, before and after a change of clocks. They differ only in the hour that it touches.

    pandas asks a `ZoneInfo` about every row, which takes ten times as long as reading the row. We
    ask about the two ends of each day, and about the rows of a day on which those disagree.
    """
    codes, days = pd.factorize(clock // DAY)
    first = np.array([_offset(zone, day * DAY, 0) for day in days.tolist()], np.int64)
    last = np.array([_offset(zone, (day + 1) * DAY - 1, 1) for day in days.tolist()], np.int64)
    before, after = first[codes], first[codes]
    changing = np.flatnonzero((first != last)[codes])
    codes, times = pd.factorize(clock[changing])
    for fold, offsets in enumerate((before, after)):
        offsets[changing] = np.array([_offset(zone, t, fold) for t in times.tolist()], int)[codes]
    return before, after


@lru_cache(maxsize=20_000)  # the files of a folder share their days
def _offset(zone: tzinfo, clock: int, fold: int) -> int:
    usual = min(max(clock, -9 * 10**15), 9 * 10**15)  # an absurd year is reported later
    time = datetime(1970, 1, 1) + timedelta(microseconds=usual)
    return (zone.utcoffset(time.replace(fold=fold)) or timedelta()) // timedelta(microseconds=1)


def _second_pass(clock: Indices, contents: list[Hashable], ordered: bool) -> Mask | None:
    """Which rows of a repeated hour belong to its second pass."""
    back = np.flatnonzero(np.diff(clock) < 0)
    if ordered and len(back) == 1:
        return np.arange(len(clock)) > back[0]
    if ordered and len(clock) == 2 and clock[1] - clock[0] < 120 * SECOND:
        return np.array([False, True])  # hourly rows
    second = np.zeros(len(clock), dtype=bool)
    for time in np.unique(clock):
        same = np.flatnonzero(clock == time)
        versions = list(dict.fromkeys(contents[at] for at in same))
        if len(versions) > (2 if ordered else 1):
            return None
        second[same[1:]] = [len(versions) == 1 or contents[at] != versions[0] for at in same[1:]]
    return second


def refuse_repeated_hour(clock: Indices, file: str, rows: Indices) -> None:
    """Sorted times without a zone must not hold the hour twice in which clocks go back."""
    repeats = np.flatnonzero(np.diff(clock) == 0) + 1
    hours = clock[repeats] // HOUR
    for hour in np.setdiff1d(hours, np.concatenate([hours - 2, hours + 2])):
        start = pd.Timestamp(np.datetime64(int(hour), "h"))
        season = (start.month, start.day > 24, start.day < 8)
        in_season = season in ((10, True, False), (11, False, True), (4, False, True))
        inside = np.unique(clock[slice(*np.searchsorted(clock, [hour * HOUR, (hour + 1) * HOUR]))])
        whole = np.isin(inside, clock[repeats]).all()
        if in_season and start.day_of_week == 6 and 1 <= start.hour <= 3 and whole:
            cause = f"the hour from {start:%Y-%m-%d %H:%M} is repeated, as when clocks go back"
            advice = "Name the logger's time zone, as in --timezone Europe/Berlin"
            raise bad_input(file, f"row {rows[repeats[hours == hour][0]]}", cause, advice)


def _shown(clock: int) -> str:
    return str(pd.Timestamp(np.datetime64(int(clock), "us")))
