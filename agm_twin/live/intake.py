"""Turns readings that come late, twice, out of order or not at all into rows, in order.

A row closes as soon as it is complete, or else once `wait_rows` later rows have had readings since
the last reading for it or an earlier row. That counts rows, not the distance between stamps, so a
stray stamp closes nothing. No wall clock takes part: the same messages give the same rows.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.live.clock import StampClock
from agm_twin.live.store import OpenReading, Store

OUTCOMES = ("accepted", "repeated", "conflicting", "late", "future", "unknown")
COUNTS = (*OUTCOMES, "out_of_order", "missing")
MOST_NODES = 5_000
MOST_OPEN_READINGS = 1_000_000
MOST_OPEN_ROWS = 10_000
# Marks the column of a counter, whose readings are running totals. Its cells hold rates.
TOTAL = ":total"
_REMEMBER_S = 86_400


class Reading(NamedTuple):
    column: str | None  # None for a tag that the service does not know
    time_ms: int
    value: float  # NaN if the meter says that it has none


@dataclass
class _OpenRow:
    message: int = 0  # the number of the last message that added to it
    cells: dict[int, dict[int, float]] = field(default_factory=dict)  # by column id and stamp


class Intake:
    def __init__(self, store: Store, clock: StampClock, *, wait_rows: int, ahead_s: float) -> None:
        self._store, self._clock = store, clock
        self._wait_rows, self._ahead_s = wait_rows, ahead_s
        self._lock = threading.Lock()
        self._load()

    def _load(self) -> None:
        self.columns = self._store.columns()
        self._ids = {name: index for index, name in enumerate(self.columns)}
        self._nodes = {_node(name) for name in self.columns} - {""}
        self._totals = {index for name, index in self._ids.items() if name.endswith(TOTAL)}
        progress = self._store.fact("progress") or {}
        self.counts: dict[str, int] = dict.fromkeys(COUNTS, 0) | progress.get("counts", {})
        self.next_row: int | None = progress.get("next_row")
        self._message: int = progress.get("message", 0)
        self._closed_message: int = progress.get("closed_message", 0)
        # By column id: the row in which it was last heard, and last heard more than once.
        habits = self._store.fact("habits") or {"heard": [], "frequent": []}
        self._heard: dict[int, int] = dict(habits["heard"])
        self._frequent: dict[int, int] = dict(habits["frequent"])
        self._open: dict[int, _OpenRow] = {}
        self.open_readings = 0
        for reading in self._store.open_readings():
            self._hold(reading)
        self._unsaved: list[OpenReading] = []
        self._habits_changed = False
        self._in_step = True

    def accept(self, messages: Iterable[Sequence[Reading]]) -> Counter[str]:
        """Store the messages, in their order, and count what became of the readings.

        If this raises, as it does with StoreError on a full disk, none of them has been taken.
        """
        with self._lock:
            if not self._in_step:
                self._load()
            self._in_step = False
            tally: Counter[str] = Counter()
            with self._store.transaction():
                for message in messages:
                    self._take(message, tally)
                    self._close_due_rows(tally)
                counts = {name: count + tally[name] for name, count in self.counts.items()}
                self._save(counts)
            self.counts, self._in_step = counts, True
            return tally

    def preload(self, columns: Sequence[str], first_row: int, values: Array) -> None:
        """Fill an empty store with recorded rows."""
        with self._lock, self._store.transaction():
            ids = [self._add_column(name) for name in columns]
            if None in ids:
                raise ValueError(f"has more than the limit of {MOST_NODES:,} nodes")
            for offset in np.flatnonzero(np.isfinite(values).any(axis=1)):
                self._store.close_row(first_row + int(offset), values[offset])
                self.next_row = first_row + int(offset) + 1
            self._save(self.counts)

    def _save(self, counts: dict[str, int]) -> None:
        self._store.add_open_readings(item for item in self._unsaved if item[0] in self._open)
        self._unsaved = []
        progress = {"next_row": self.next_row, "counts": counts, "message": self._message}
        self._store.set_fact("progress", progress | {"closed_message": self._closed_message})
        if self._habits_changed:
            habits = {"heard": [*self._heard.items()], "frequent": [*self._frequent.items()]}
            self._store.set_fact("habits", habits)
            self._habits_changed = False

    def _take(self, message: Sequence[Reading], tally: Counter[str]) -> None:
        self._message += 1
        latest_ms = 1000 * (time.time() + self._ahead_s)
        closed: dict[int, Array] = {}
        for column, time_ms, value in message:
            if time_ms > latest_ms and column is not None:
                tally["future"] += 1
                continue
            index = None if column is None else self._ids.get(column)
            if index is None and (column is None or (index := self._add_column(column)) is None):
                tally["unknown"] += 1
                continue
            row = self._clock.row_of(time_ms)
            if self.next_row is not None and row < self.next_row:
                if row not in closed:
                    closed[row] = self._closed_cells(row)
                tally[self._take_late(index, value, closed[row], self.next_row)] += 1
            else:
                tally[self._take_open((row, index, time_ms, value, self._message), tally)] += 1

    def _add_column(self, name: str) -> int | None:
        node = _node(name)
        if node and node not in self._nodes:
            if len(self._nodes) >= MOST_NODES:
                return None
            self._nodes.add(node)
        index = self._ids[name] = len(self.columns)
        self._store.add_column(index, name)
        self.columns.append(name)
        if name.endswith(TOTAL):
            self._totals.add(index)
        return index

    def _closed_cells(self, row: int) -> Array:
        found = self._store.rows(row, 1)
        return found[0][1] if found and found[0][0] == row else np.empty(0)

    def _take_late(self, index: int, value: float, cells: Array, next_row: int) -> str:
        held = cells[index] if index < len(cells) else math.nan
        if held == value or math.isnan(value):
            return "repeated"
        # The row closed too early for this column, so the next ones will wait for it.
        for habit in [self._heard] if math.isnan(held) else [self._heard, self._frequent]:
            self._habits_changed |= habit.get(index) != next_row
            habit[index] = next_row
        return "late"

    def _take_open(self, reading: OpenReading, tally: Counter[str]) -> str:
        row, index, time_ms, value, _ = reading
        if (held := self._cell(row, index).get(time_ms)) is not None:
            if held == value or math.isnan(value):
                return "repeated"
            if not math.isnan(held):
                return "conflicting"
        if self._cell(row + 1, index):
            tally["out_of_order"] += 1
        self._hold(reading)
        self._unsaved.append(reading)
        return "accepted"

    def _cell(self, row: int, index: int) -> dict[int, float]:
        found = self._open.get(row)
        return found.cells.get(index, {}) if found else {}

    def _hold(self, reading: OpenReading) -> None:
        row, index, time_ms, value, message = reading
        found = self._open.get(row) or self._open.setdefault(row, _OpenRow())
        found.message = max(found.message, message)
        cell = found.cells.setdefault(index, {})
        self.open_readings += time_ms not in cell
        cell[time_ms] = math.nan if value is None else value

    def _close_due_rows(self, tally: Counter[str]) -> None:
        rows = sorted(self._open, reverse=True)
        while rows:
            row = rows.pop()
            crowded = self.open_readings > MOST_OPEN_READINGS or len(rows) >= MOST_OPEN_ROWS
            if not (crowded or self._is_complete(row) or self._is_overtaken(row, rows)):
                return
            self._close(row, tally)

    def _is_complete(self, row: int) -> bool:
        """Every column heard in the past day is in, and those that send more have moved on."""
        following = self._open.get(row + 1) or _OpenRow()
        return (
            row == self.next_row
            and bool(self._heard)
            and self._frequent.keys() <= following.cells.keys()
            and self._heard.keys() <= self._open[row].cells.keys()
        )

    def _is_overtaken(self, row: int, later: list[int]) -> bool:
        since = max(self._open[row].message, self._closed_message)
        fresh = (other for other in reversed(later) if self._open[other].message >= since)
        return len(list(islice(fresh, self._wait_rows))) == self._wait_rows

    def _close(self, row: int, tally: Counter[str]) -> None:
        found = self._open.pop(row)
        cells = [math.nan] * len(self.columns)
        for index, cell in found.cells.items():
            self.open_readings -= len(cell)
            self._heard[index] = row
            if index in self._totals:
                self._frequent[index] = row
                cells[index] = _rate(cell, self._cell(row + 1, index))
            elif len(cell) > 1:
                self._frequent[index] = row
                cells[index] = _mean(cell.values())
            else:
                [cells[index]] = cell.values()
        values = np.array(cells)
        self._store.close_row(row, values)
        tally["missing"] += int(np.isnan(values[list(self._heard)]).sum())
        self.next_row = row + 1
        self._closed_message = max(self._closed_message, found.message)
        self._forget_habits(row)

    def _forget_habits(self, row: int) -> None:
        oldest = row - max(_REMEMBER_S // self._clock.step_s, self._wait_rows)
        self._heard = {index: at for index, at in self._heard.items() if at >= oldest}
        self._frequent = {index: at for index, at in self._frequent.items() if at >= oldest}
        self._habits_changed = True


def _node(column: str) -> str:
    return column.rpartition(".")[0]


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    # fsum gives the same bits in any order of arrival.
    return math.fsum(known) / len(known) if known else math.nan


def _rate(totals: dict[int, float], following: dict[int, float]) -> float:
    """A counter's gain per second from its first reading in a row to its first in the next."""
    # A counter that reads 0 has lost its value, and one that falls has been reset or replaced.
    start, end = (
        min((item for item in cell.items() if item[1] > 0), default=None)
        for cell in (totals, following)
    )
    if start is None or end is None or end[1] < start[1]:
        return math.nan
    return (end[1] - start[1]) / ((end[0] - start[0]) / 1000)
