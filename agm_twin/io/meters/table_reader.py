"""From one of the user's tables to its streams."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import PurePath

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import InputError, Problems
from agm_twin.core.quantities import PRICE, quantity_of
from agm_twin.io.meters.flagged import condemned
from agm_twin.io.meters.layout import ANY_COLUMN, Group, MeterTable
from agm_twin.io.meters.mapping import Mapping
from agm_twin.io.meters.stamps import may_be_ends, seconds_in_unit, stated_zone, why_ends
from agm_twin.io.meters.streams import Axis, MeterColumn, Stream
from agm_twin.io.meters.units import unit_of
from agm_twin.io.tables.cells import filled, key_of, labels, tidy
from agm_twin.io.tables.numbers import Numbers
from agm_twin.io.tables.settings import setting, zone_of
from agm_twin.io.tables.times import read_times
from agm_twin.io.tables.zones import LocalClock, microseconds
from agm_twin.metering import quality
from agm_twin.metering.pace import SECOND
from agm_twin.metering.timeseries import Blanked
from agm_twin.metering.values import LeftOut, Target

_MOST_LISTED = 10
_NO = Target("")
_MAY_BE_ENDS = (
    "the stamps run from one step after midnight up to midnight, and are read as the starts of "
    f"intervals. If they mark their ends: {setting('stamp=end')}"
)
_SHEET_ERRORS = "#N/A #DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL! #NV #WERT!"
_SWITCH_WORDS = {"true": 1.0, "false": 0.0, "open": 1.0, "closed": 0.0, "yes": 1.0, "no": 0.0}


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
        self._has_nodes = len({group.node for group in meters.groups}) > 1
        self._condemned: dict[str, Mask] = {}
        self.ignored: list[str] = list(meters.unused)
        self.notes: list[tuple[str, str]] = []  # what is said, and of which column if of one
        self.flags: list[Blanked] = []
        self.outside = 0  # rows before `start` or from `end` on

    def streams(self) -> list[Stream]:
        streams = []
        for whole in self._meters.groups:
            if not (signals := self._signals(whole)):
                continue
            group = self._within_span(whole)
            values = np.full((len(signals), len(group.rows)), np.nan)
            for signal, row in zip(signals, values, strict=True):
                with self._problems.collecting():
                    row[:] = self._values(group, signal.name, signal.target)
            with self._problems.collecting():
                streams.append(self._stream(group, signals, values))
        self._problems.raise_if_any()
        return streams

    def _within_span(self, group: Group) -> Group:
        """Without the rows that were not asked for, so that no fault of theirs matters."""
        if self._mapping.start is None and self._mapping.end is None:
            return group
        inside = self._inside[group.rows]
        self.outside += int(np.sum(~inside))
        return replace(group, rows=group.rows[inside])

    @cached_property
    def _inside(self) -> Mask:
        axis, times = self._times
        first, end = axis.span(self._mapping)
        if isinstance(times, LocalClock):
            return times.within(first, end)
        return (times >= first) & (times < end)

    def _signals(self, group: Group) -> list[MeterColumn]:
        targets: dict[str, Target] = {}
        for name, column in group.signals.items():
            try:
                target = self._target(name, group)
            except InputError as error:
                self._problems.add(name, str(error))
                continue
            if target is None and not self._is_extra(column, group):
                self.ignored.append(name)
            else:
                targets[name] = self._known_spelling(target or Target(name))
                self.notes += [(target.note, name)] if target and target.note else []
        per_node = any(t.column.startswith(f"{group.node}.") for t in targets.values())
        unused = [name for name in group.signals if not quantity_of(targets.get(name, _NO).column)]
        unused += self._meters.unused
        signals = []
        for name, target in targets.items():
            # Files that continue each other give one signal, unless the mapping tells them apart.
            by_file = per_node if target.shared else group.node in self._mapping.nodes
            apart = by_file or self._has_nodes
            owner = f"{group.node if apart else ''} {target.rule} {key_of(name)}"
            several = (target.shared and target.column != PRICE) or target.summed
            signals.append(MeterColumn(name, owner * several, target, tuple(unused[:20])))
        return signals

    def _target(self, name: str, group: Group) -> Target | None:
        file, stated = PurePath(self._table.file).name, group.units.get(name, "")
        target = self._mapping.target(name, group.node, stated, file)
        if target and not stated and (unit := group.units.get(ANY_COLUMN)):
            fits = unit_of(quantity_of(target.column), unit) or target.column == PRICE
            return self._mapping.target(name, group.node, unit, file) if fits else target
        return target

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
        wrong = group.rows[other & ~self._marked_bad(group, name)]
        for at in wrong[:_MOST_LISTED]:
            text = labels(self._table.columns[column].take([at]))[1][0][:40]
            # A cell such as "80 °C" or "1.25-" holds a reading, which must not be given up.
            mend = " Write it as a plain number" if re.search(r"\d", text) else ""
            hint = mend or f" If it marks a missing value: {setting('missing=TEXT')}"
            hint *= int(at == wrong[0])
            cause = f"{name} is {text!r}, which is not a number.{hint}"
            self._problems.add(f"row {self._table.rows[at]}", cause)
        if len(wrong) > _MOST_LISTED:
            self._problems.add(name, f"and so on, for {len(wrong) - _MOST_LISTED:,} more cells")
        return values

    def _marked_bad(self, group: Group, name: str) -> Mask:
        flags = self._meters.flags.get(group.signals[name])
        if flags is None:
            return np.zeros(len(group.rows), dtype=bool)
        if flags not in self._condemned:
            self._condemned[flags] = condemned(self._table, flags, self._mapping)
            self.notes.append(("read as quality flags", flags))
        return self._condemned[flags][group.rows]

    def _stream(self, group: Group, signals: list[MeterColumn], values: Array) -> Stream:
        axis, times = self._times
        file, rows = self._table.file, self._table.rows[group.rows]
        if isinstance(times, LocalClock):
            moments = times.resolve(group.rows, file, rows, lambda at: values[:, at].tobytes())
        else:
            moments = times[group.rows]
        stream = Stream(axis, signals, moments, values, [file], np.zeros_like(rows), rows)
        for at, signal in enumerate(signals if self._meters.flags else ()):
            if len(bad := np.flatnonzero(self._marked_bad(group, signal.name))):
                values[at, bad] = np.nan
                self.flags += stream.flags([LeftOut(at, quality.KIND, bad)])
        return stream

    @cached_property
    def _times(self) -> tuple[Axis, Indices | LocalClock]:
        names, ends = self._meters.time, self._mapping.stamp == "end"
        if len(names) == 1 and (unit_s := seconds_in_unit(self._table, names[0])):
            seconds = self._seconds(names[0]) * unit_s
            return Axis(True, None, seconds, ends), np.round(seconds * SECOND).astype(np.int64)
        unsaid = "stamp" not in self._mapping.model_fields_set
        if unsaid and (why := why_ends(self._table, names)):
            self.notes.append((f"stamps are read as the ends of intervals, since {why}", ""))
            ends = True
        times = read_times(self._table, names, self._mapping)
        if unsaid and not ends and may_be_ends(microseconds(times.tz_localize(None))):
            self.notes.append((_MAY_BE_ENDS, ""))
        zone = zone_of(self._mapping.timezone) if self._mapping.timezone else None
        if times.tz is None:
            times = times.tz_localize(stated_zone(self._table, names))
        if times.tz is None and zone is not None:
            return Axis(False, zone, ends=ends), LocalClock(microseconds(times), zone, ends=ends)
        return Axis(False, zone or times.tz, ends=ends), microseconds(times)

    def _seconds(self, name: str) -> Array:
        seconds, _ = self._numbers.read(name)
        problems, given = Problems(self._table.file), filled(self._table.columns[name])
        for at in np.flatnonzero(~(np.abs(seconds) < 1e12))[:_MOST_LISTED]:
            cause = f"{name} is not a number of seconds" if given[at] else "has no time"
            problems.add(f"row {self._table.rows[at]}", cause)
        problems.raise_if_any()
        return seconds
