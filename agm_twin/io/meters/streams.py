"""Streams: readings of our columns that share their time stamps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.io.meters.mapping import Mapping
from agm_twin.io.tables.zones import as_times, microseconds
from agm_twin.metering.pace import SECOND
from agm_twin.metering.timeseries import Blanked
from agm_twin.metering.values import LeftOut, Target

_SUM_ADVICE = "If they are parts of one whole, give each `sum = true` in the mapping"


@dataclass(frozen=True)
class Axis:
    """What kind of times a stream has."""

    seconds: bool
    zone: tzinfo | None = None
    given_s: Array | None = None
    ends: bool = False  # whether a stamp marks the end of its interval

    def __str__(self) -> str:
        return "seconds" if self.seconds else "absolute times" if self.zone else "plain clock times"

    def index(self, times: Indices) -> pd.Index:
        if self.seconds:
            return pd.Index(
                times / SECOND if np.any(times % SECOND) else times // SECOND, name="time_s"
            )
        usual_unit = pd.to_datetime(["2000-01-01 00:00:00.5"]).unit  # it depends on pandas' version
        in_range = not len(times) or np.abs(times).max() < 9 * 10**15
        return as_times(times, self.zone).as_unit(usual_unit if in_range else "us").rename("time")

    def at(self, time: int) -> pd.Timestamp | float:
        return self.index(np.array([time]))[0]

    def span(self, mapping: Mapping) -> tuple[int, int]:
        """The mapping's `start` and `end` on this axis."""
        return self._bound(mapping.start, -(2**62)), self._bound(mapping.end, 2**62)

    def _bound(self, time: datetime | None, otherwise: int) -> int:
        if time is None:
            return otherwise
        if self.seconds or (time.tzinfo and not self.zone):
            raise InputError(f"`start` and `end` do not fit this series, which has {self}")
        times = pd.DatetimeIndex([np.datetime64(time.replace(tzinfo=None), "us")])
        if self.zone:
            times = times.tz_localize(time.tzinfo or self.zone, np.array([True]), "shift_forward")
        return int(microseconds(times)[0])


@dataclass(frozen=True)
class MeterColumn:
    """One of the user's columns or tags."""

    name: str
    owner: str  # tells apart several sensors of a shared quantity, such as `ambient_c`
    target: Target
    unused: tuple[str, ...] = ()  # the table's columns that might tell its meters apart


@dataclass(frozen=True)
class Stream:
    axis: Axis
    signals: list[MeterColumn]
    times: Indices  # microseconds
    values: Array  # signals by times
    files: list[str]
    origins: Indices  # for each time, its place in `files`
    rows: Indices

    def take(self, chosen: Indices | Mask) -> "Stream":
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return replace(
            self,
            times=self.times[chosen],
            values=self.values.take(chosen, axis=1),  # an index would leave each signal scattered
            origins=self.origins[chosen],
            rows=self.rows[chosen],
        )

    @property
    def targets(self) -> list[Target]:
        return [signal.target for signal in self.signals]

    def flags(self, found: Iterable[LeftOut]) -> list[Blanked]:
        """What was left out, by column and time."""
        flags = []
        for signal, kind, places in found:
            times = self.times[places]
            first, last = self.axis.index(np.array([times.min(), times.max()]))
            flags.append(Blanked(self.signals[signal].target.column, kind, first, last, len(times)))
        return flags

    def error(self, at: int, cause: str, advice: str = "") -> InputError:
        return bad_input(self.files[self.origins[at]], f"row {self.rows[at]}", cause, advice)


def joined(streams: list[Stream]) -> list[Stream]:
    """One stream for each signal, whose readings may lie in several files."""
    homes: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for home, stream in enumerate(streams):
        for at, signal in enumerate(stream.signals):
            homes.setdefault((signal.target.column, signal.owner), []).append((home, at))
    problems = Problems()
    together: dict[tuple[int, ...], list[list[int]]] = {}
    for (column, _), places in homes.items():
        first, *others = (
            (streams[home].files[0], streams[home].signals[at]) for home, at in places
        )
        for file, signal in others:
            alike = replace(signal.target, rule=None) == replace(first[1].target, rule=None)
            if not alike or (file == first[0] and signal.name != first[1].name):
                how = "" if alike else ", in another unit"
                cause = f"gives {column}, and so does {first[1].name!r}{how}"
                advice = _SUM_ADVICE * column.endswith((".heat_kw", ".flow_kg_s"))
                problems.add(signal.name, cause, advice, file=file)
        together.setdefault(tuple(home for home, _ in places), []).append([at for _, at in places])
    problems.raise_if_any()
    return [_chained([streams[h] for h in key], np.array(ats).T) for key, ats in together.items()]


def _chained(parts: list[Stream], places: Indices) -> Stream:
    if len(parts) == 1 and places.size == len(parts[0].signals):
        return parts[0]
    return Stream(
        replace(parts[0].axis, ends=any(part.axis.ends for part in parts)),
        [parts[0].signals[at] for at in places[0]],
        np.concatenate([part.times for part in parts]),
        np.hstack([part.values[ats] for part, ats in zip(parts, places, strict=True)]),
        [part.files[0] for part in parts],
        np.repeat(np.arange(len(parts)), [len(part.times) for part in parts]),
        np.concatenate([part.rows for part in parts]),
    )
