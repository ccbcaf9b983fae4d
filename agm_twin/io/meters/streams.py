"""From users' tables to streams: readings of our columns that share their time stamps."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.io.meters.layout import Group, MeterTable
from agm_twin.io.meters.mapping import Mapping
from agm_twin.io.tables.cells import filled, key_of, labels, tidy
from agm_twin.io.tables.numbers import Numbers
from agm_twin.io.tables.settings import setting, zone_of
from agm_twin.io.tables.times import read_times
from agm_twin.io.tables.zones import LocalClock, as_times, microseconds
from agm_twin.metering.pace import SECOND
from agm_twin.metering.timeseries import Blanked
from agm_twin.metering.values import LeftOut, Target

_MOST_LISTED = 10
_SHEET_ERRORS = "#N/A #DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL! #NV #WERT!"
_SWITCH_WORDS = {"true": 1.0, "false": 0.0, "open": 1.0, "closed": 0.0, "yes": 1.0, "no": 0.0}


@dataclass(frozen=True)
class Axis:
    """What kind of times a stream has."""

    seconds: bool
    zone: tzinfo | None = None
    given_s: Array | None = None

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


@dataclass(frozen=True)
class MeterColumn:
    """One of the user's columns or tags."""

    name: str
    owner: str  # tells apart several sensors of a shared quantity, such as `ambient_c`
    target: Target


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


class TableReader:
    """Reads the streams of one table. Readings keep the user's units for now."""

    def __init__(self, meters: MeterTable, mapping: Mapping, nodes: Sequence[str]) -> None:
        self._meters, self._table, self._mapping = meters, meters.table, mapping
        ids = [name for name in meters.time if key_of(name) != "time_s"]
        self._numbers = Numbers(self._table, mapping.decimal, ids)
        self._read: dict[tuple[str, bool], tuple[Array, Mask]] = {}
        self._known = set(nodes)
        self._by_case = {tidy(node).casefold(): node for node in nodes}
        self._problems = Problems(self._table.file)
        self.ignored: list[str] = []

    def streams(self) -> list[Stream]:
        found = [(group, self._signals(group)) for group in self._meters.groups]
        streams = []
        with self._problems.collecting():
            for group, signals in found:
                if signals:
                    streams.append(self._stream(group, signals))
        self._problems.raise_if_any()
        return streams

    def _signals(self, group: Group) -> list[tuple[MeterColumn, Array]]:
        targets: dict[str, Target] = {}
        for name, column in group.signals.items():
            try:
                target = self._mapping.target(name, group.node, group.units.get(name, ""))
            except InputError as error:
                self._problems.add(name, str(error))
                continue
            if target is None and not self._is_extra(column, group):
                self.ignored.append(name)
            else:
                targets[name] = self._known_spelling(target or Target(name))
        per_node = any(t.column.startswith(f"{group.node}.") for t in targets.values())
        signals = []
        for name, target in targets.items():
            owner = f"{group.node if per_node else ''} {key_of(name)}" * (target.shared)
            with self._problems.collecting():
                signals.append(
                    (MeterColumn(name, owner, target), self._values(group, name, target))
                )
        return signals

    def _is_extra(self, column: str, group: Group) -> bool:
        """Other columns of numbers stay, unless a mapping picks the columns."""
        if self._mapping.columns or len(self._meters.groups) > 1 or key_of(column) == "time_s":
            return False
        values, other = self._column(column, switch=False)
        return not other[group.rows].any() and not np.isnan(values).all()

    def _known_spelling(self, target: Target) -> Target:
        node, _, quantity = target.column.rpartition(".")
        if node in self._known or node.casefold() not in self._by_case:
            return target
        return replace(target, column=f"{self._by_case[node.casefold()]}.{quantity}")

    def _column(self, column: str, *, switch: bool) -> tuple[Array, Mask]:
        if (column, switch) not in self._read:
            texts = [code for code in self._mapping.missing if isinstance(code, str)]
            words = dict.fromkeys(_SHEET_ERRORS.split() + texts, np.nan)
            words |= _SWITCH_WORDS if switch else {}
            self._read[column, switch] = self._numbers.read(column, words)
        return self._read[column, switch]

    def _values(self, group: Group, name: str, target: Target) -> Array:
        column = group.signals[name]
        values, other = self._column(column, switch=target.column.endswith(".open"))
        if len(group.rows) < len(values):
            values, other = values[group.rows], other[group.rows]
        wrong = group.rows[other]
        for at in wrong[:_MOST_LISTED]:
            text = labels(self._table.columns[column].take([at]))[1][0][:40]
            hint = f" If it marks a missing value: {setting('missing=TEXT')}" * int(at == wrong[0])
            cause = f"{name} is {text!r}, which is not a number.{hint}"
            self._problems.add(f"row {self._table.rows[at]}", cause)
        if len(wrong) > _MOST_LISTED:
            self._problems.add(name, f"and so on, for {len(wrong) - _MOST_LISTED:,} more cells")
        return values

    def _stream(self, group: Group, signals: list[tuple[MeterColumn, Array]]) -> Stream:
        axis, times = self._times
        values = np.array([values for _, values in signals])
        file, rows = self._table.file, self._table.rows[group.rows]
        if isinstance(times, LocalClock):
            moments = times.resolve(group.rows, file, rows, lambda at: values[:, at].tobytes())
        else:
            moments = times[group.rows]
        origins = np.zeros(len(rows), dtype=np.int64)
        return Stream(axis, [s for s, _ in signals], moments, values, [file], origins, rows)

    @cached_property
    def _times(self) -> tuple[Axis, Indices | LocalClock]:
        first = self._meters.time[0]
        in_seconds = re.fullmatch(r"time_s|.*[\[(]s[\])]", key_of(first))
        if in_seconds or self._table.units.get(first) == "s":
            seconds = self._seconds(first)
            return Axis(True, given_s=seconds), np.round(seconds * SECOND).astype(np.int64)
        times = read_times(self._table, self._meters.time, self._mapping)
        zone = zone_of(self._mapping.timezone) if self._mapping.timezone else None
        if times.tz is None and re.search(r"(\b|_)utc\b", key_of(first)):
            times = times.tz_localize(UTC)
        if times.tz is None and zone is not None:
            ends = self._mapping.stamp == "end"
            return Axis(False, zone), LocalClock(microseconds(times), zone, ends=ends)
        return Axis(False, zone or times.tz), microseconds(times)

    def _seconds(self, name: str) -> Array:
        seconds, _ = self._numbers.read(name)
        problems, given = Problems(self._table.file), filled(self._table.columns[name])
        for at in np.flatnonzero(~(np.abs(seconds) < 1e12))[:_MOST_LISTED]:
            cause = f"{name} is not a number of seconds" if given[at] else "has no time"
            problems.add(f"row {self._table.rows[at]}", cause)
        problems.raise_if_any()
        return seconds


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
                problems.add(signal.name, cause, file=file)
        together.setdefault(tuple(home for home, _ in places), []).append([at for _, at in places])
    problems.raise_if_any()
    return [_chained([streams[h] for h in key], np.array(ats).T) for key, ats in together.items()]


def _chained(parts: list[Stream], places: Indices) -> Stream:
    if len(parts) == 1 and places.size == len(parts[0].signals):
        return parts[0]
    return Stream(
        parts[0].axis,
        [parts[0].signals[at] for at in places[0]],
        np.concatenate([part.times for part in parts]),
        np.hstack([part.values[ats] for part, ats in zip(parts, places, strict=True)]),
        [part.files[0] for part in parts],
        np.repeat(np.arange(len(parts)), [len(part.times) for part in parts]),
        np.concatenate([part.rows for part in parts]),
    )
