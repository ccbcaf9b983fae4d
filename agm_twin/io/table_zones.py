"""From a local clock to absolute times, through the hours that clock changes skip and repeat."""

from collections.abc import Callable, Hashable
from datetime import tzinfo

import numpy as np
import pandas as pd

from agm_twin.arrays import Indices, Mask
from agm_twin.errors import bad_input
from agm_twin.io.table_settings import setting

SECOND = 1_000_000  # times are whole microseconds
HOUR = 3600 * SECOND
DAY = 24 * HOUR


def microseconds(times: pd.DatetimeIndex) -> Indices:
    """Since 1970: in UTC if the times have a zone, otherwise on their own clock."""
    return times.as_unit("us").asi8


def as_times(microseconds: Indices, zone: tzinfo | None = None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(microseconds.view("M8[us]"))
    return times.tz_localize("UTC").tz_convert(zone) if zone else times


class LocalClock:
    """The two absolute times that each reading of a local clock can mean. Mostly they are one."""

    def __init__(self, clock: Indices, zone: tzinfo, *, ends: bool) -> None:
        self._clock, self._zone = clock, zone
        one, other = (self._absolute(clock, summer) for summer in (True, False))
        if ends:  # an interval may end on the very stroke at which the clock jumps
            skipped = np.flatnonzero(one == pd.NaT.value)
            before = self._absolute(clock[skipped] - 1, True)
            one[skipped] = other[skipped] = before + (before != pd.NaT.value)
        self._early, self._late = np.minimum(one, other), np.maximum(one, other)

    def _absolute(self, clock: Indices, summer: bool) -> Indices:
        # pandas knows no zones for absurd years. Such a stray stamp is reported later.
        usual = np.clip(clock, -9 * 10**15, 9 * 10**15)
        times = as_times(usual)
        flags = np.full(len(clock), summer)
        local = times.tz_localize(self._zone, ambiguous=flags, nonexistent="NaT")
        return microseconds(local) + (clock - usual)

    def resolve(
        self, chosen: Indices, file: str, rows: Indices, content: Callable[[int], Hashable]
    ) -> Indices:
        """The times of one meter's rows. In a repeated hour their order says which is which."""
        clock, times, late = self._clock[chosen], self._early[chosen], self._late[chosen]
        if len(skipped := np.flatnonzero(times == pd.NaT.value)):
            cause = (
                f"{_shown(clock[skipped[0]])} does not exist in {self._zone}: the clocks went "
                "forward. If the logger ignores summer time, give its offset: --timezone +01:00"
            )
            raise bad_input(file, f"row {rows[skipped[0]]}", cause)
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
        if in_season and start.dayofweek == 6 and 1 <= start.hour <= 3 and whole:
            cause = (
                f"the hour from {start:%Y-%m-%d %H:%M} is repeated, as when clocks go back. Name "
                f"the time zone, as in --timezone Europe/Berlin, or use {setting('repeats=mean')}"
            )
            raise bad_input(file, f"row {rows[repeats[hours == hour][0]]}", cause)


def _shown(clock: int) -> str:
    return str(pd.Timestamp(np.datetime64(int(clock), "us")))
