"""Stores readings that come late, twice, out of order or not at all, and closes rows in order."""

import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.io.meters.mapping import Mapping
from agm_twin.live.clock import StampClock
from agm_twin.live.closing import Closing
from agm_twin.live.open_rows import OpenRows
from agm_twin.live.roster import Roster
from agm_twin.live.signals import column_of, node_of, target_of
from agm_twin.live.store import OpenReading, Store
from agm_twin.live.windows import Windows

OUTCOMES = ("accepted", "repeated", "conflicting", "late", "future", "unknown")
COUNTS = (*OUTCOMES, "out_of_order", "missing")
MOST_NODES = 5_000
MOST_SIGNALS = 100_000
MOST_OPEN_READINGS = 1_000_000
MOST_OPEN_ROWS = 10_000
_DAY_S = 86_400


class Reading(NamedTuple):
    signal: str | None  # None for a tag that the service does not know
    time_ms: int
    value: float  # as it was sent; NaN if the meter says that it has none


class Refusal(NamedTuple):
    """Why the latest readings of a column were not taken."""

    outcome: str  # "future" or "late"
    off_s: float  # from this machine's clock, or from the first open row
    readings: int
    when_s: float  # by `time.monotonic`


class Intake:
    def __init__(
        self,
        store: Store,
        clock: StampClock,
        *,
        wait_rows: int,
        ahead_s: float,
        keep_s: float = math.inf,
        sources: Collection[str] = (),
        mapping: Mapping | None = None,
    ) -> None:
        self._store, self._clock, self._mapping = store, clock, mapping or Mapping()
        self._wait_rows, self._ahead_s, self._sources = wait_rows, ahead_s, sources
        self._lapses = math.ceil(_DAY_S / clock.step_s), keep_s / clock.step_s
        self._lock = threading.Lock()
        self.refusals: dict[str, Refusal] = {}  # by signal, until one of its readings is taken
        self.left_out: Counter[tuple[str, str]] = Counter()  # by column and kind, since the start
        if store.fact("from_version_1"):
            self._take_over()
        self._load()

    def _take_over(self) -> None:
        """Version 1 kept no roster, and stored a stamp that marks an end as moved into its row."""
        with self._store.transaction():
            if self._mapping.stamp == "end":
                names, shift_ms = self._store.columns(), self._clock.end_shift_ms
                moved = [at for at, name in enumerate(names) if not target_of(name).counter]
                self._store.move_stamps(moved, -shift_ms)
            roster = Roster(self._store, *self._lapses)
            roster.count_stored_rows()
            roster.save()
            self._store.set_fact("from_version_1", False)

    def _load(self) -> None:
        progress = self._store.fact("progress") or {}
        self.counts: dict[str, int] = dict.fromkeys(COUNTS, 0) | progress.get("counts", {})
        self._message: int = progress.get("message", 0)
        self._open = OpenRows(progress.get("next_row"))
        self._open.last_closed.message = progress.get("closed_message", 0)
        self._windows = Windows(self._store, self._clock, self._open, self._mapping)
        self.signals: list[str] = []
        self._nodes: list[str] = []  # by signal
        self._ids: dict[str, int] = {}
        self._by_column: dict[str, list[int]] = {}
        for name in self._store.columns():
            self._index(name)
        self._known_nodes = {*self._nodes} - {""}
        self._closing = Closing(
            self._open,
            self._windows,
            self._nodes,
            step_s=self._clock.step_s,
            wait_rows=self._wait_rows,
            ahead_s=self._ahead_s,
            sources=self._sources,
        )
        self._closing.restore(self._store.fact("habits") or {})
        self._roster = Roster(self._store, *self._lapses)
        for reading in self._store.open_readings():
            self._open.hold(reading, self._nodes[reading[1]])
        self._unsaved: list[OpenReading] = []
        self._in_step = True

    @property
    def next_row(self) -> int | None:
        return self._open.next_row

    @property
    def open_readings(self) -> int:
        return self._open.readings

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
            if self._windows.left_out:
                self.left_out = self.left_out + self._windows.left_out
                self._windows.left_out.clear()
            return tally

    def preload(self, columns: Sequence[str], first_row: int, values: Array) -> None:
        """Fill an empty store with recorded rows."""
        with self._lock, self._store.transaction():
            if None in [self._add_signal(name) for name in columns]:
                raise ValueError(f"has more than the limit of {MOST_NODES:,} nodes")
            for offset in np.flatnonzero(np.isfinite(values).any(axis=1)):
                self._store.set_row(first_row + int(offset), values[offset])
                self._roster.note(values[offset], self.signals)
                self._open.next_row = first_row + int(offset) + 1
            self._save(self.counts)

    def far_ahead(self) -> dict[str, float]:
        """The columns whose latest stamps lie far beyond the other meters', and by how many s."""
        with self._lock:
            next_row, heard = self.next_row or 0, self._windows.heard
            return {
                column_of(self.signals[signal]): (row - next_row) * self._clock.step_s
                for row in self._closing.strays()[-self._wait_rows :]
                for signal in self._open.rows[row].cells
                if heard.get(signal) != next_row - 1
            }

    def _save(self, counts: dict[str, int]) -> None:
        # The readings of the last closed row stay, as the next row's may begin with them.
        kept = {*self._open.rows, (self.next_row or 0) - 1}
        self._store.add_open_readings(item for item in self._unsaved if item[0] in kept)
        self._unsaved = []
        progress = {"next_row": self.next_row, "counts": counts, "message": self._message}
        closed_message = self._open.last_closed.message
        self._store.set_fact("progress", progress | {"closed_message": closed_message})
        if self._closing.changed:
            self._store.set_fact("habits", self._closing.habits())
        self._roster.save()

    def _take(self, message: Sequence[Reading], tally: Counter[str]) -> None:
        self._message += 1
        now_ms, newest = 1000 * time.time(), dict[int, int]()
        latest_ms, next_row = now_ms + 1000 * self._ahead_s, self.next_row
        closed: dict[int, Array] = {}
        for name, time_ms, value in message:
            if time_ms > latest_ms and name is not None:
                tally[self._refuse(name, "future", (time_ms - now_ms) / 1000)] += 1
                continue
            signal = None if name is None else self._ids.get(name)
            if name is None or (signal is None and (signal := self._add_signal(name)) is None):
                tally["unknown"] += 1
                continue
            row = self._windows.row_of(signal, time_ms)
            if next_row is not None and row < next_row:
                outcome = self._take_closed((row, signal, time_ms, value, 0), closed)
                if outcome == "late":
                    self._refuse(name, outcome, (row - next_row) * self._clock.step_s)
            else:
                outcome = self._take_open((row, signal, time_ms, value, self._message), tally)
            tally[outcome] += 1
            if outcome != "repeated" and row >= newest.get(signal, row):
                newest[signal] = row
            if self.refusals and outcome == "accepted":
                self.refusals.pop(name, None)
        self._closing.note_message(newest)

    def _refuse(self, signal: str, outcome: str, off_s: float) -> str:
        before = self.refusals.get(signal)
        if before or len(self.refusals) < MOST_SIGNALS:
            readings = before.readings + 1 if before else 1
            self.refusals[signal] = Refusal(outcome, off_s, readings, time.monotonic())
        return outcome

    def _index(self, name: str) -> int:
        signal = self._ids[name] = len(self.signals)
        self.signals.append(name)
        self._nodes.append(node_of(name))
        self._windows.targets.append(target_of(name))
        self._by_column.setdefault(column_of(name), []).append(signal)
        return signal

    def _add_signal(self, name: str) -> int | None:
        node = node_of(name)
        is_new = bool(node) and node not in self._known_nodes
        if len(self.signals) >= MOST_SIGNALS or (is_new and len(self._known_nodes) >= MOST_NODES):
            return None
        if is_new:
            self._known_nodes.add(node)
        target, targets = target_of(name), self._windows.targets
        if not (target.shared or target.summed):
            # The mapping has changed, so rows need not wait for what it gave before.
            earlier = self._by_column.get(target.column, [])
            self._windows.forget(s for s in earlier if targets[s].counter == target.counter)
        self._store.add_column(len(self.signals), name)
        return self._index(name)

    def _take_closed(self, reading: OpenReading, closed: dict[int, Array]) -> str:
        """A row that closed without waiting for this reading still takes it."""
        row, signal, time_ms, value, _ = reading
        if row not in closed:
            closed[row] = self._store.cells(row, len(self.signals))
        held = closed[row][signal] if signal < len(closed[row]) else math.nan
        times_ms, values = self._windows.earlier(signal)
        same = values[times_ms == time_ms]
        goes_on = len(values) and time_ms > times_ms[-1] and not math.isnan(values[-1])
        converted = self._windows.targets[signal].convert(value)
        if math.isnan(value) or value in same or (held == converted and not goes_on):
            return "repeated"
        reach = self._wait_rows + self._closing.skew_rows + self._windows.patience_rows
        awaited = row <= self._closing.given_up.get(signal, row - 1)
        if len(same) or awaited or row < (self.next_row or 0) - reach:
            return "late"
        if not (goes_on or math.isnan(held)):
            return "late"
        for later, amended in enumerate(self._windows.amend(signal, row, time_ms, value), row):
            if not math.isnan(amended):
                closed[later] = self._store.cells(later, len(self.signals))
                closed[later][signal] = amended
                self._store.set_row(later, closed[later])
        self._closing.changed = True
        return "accepted"

    def _take_open(self, reading: OpenReading, tally: Counter[str]) -> str:
        row, signal, time_ms, value, _ = reading
        if row not in self._open.rows:
            self._closing.note_new_row(row)
        elif (held := self._open.cell(row, signal).get(time_ms)) is not None:
            if held == value or math.isnan(value):
                return "repeated"
            if not math.isnan(held):
                return "conflicting"
        if self._open.cell(row + 1, signal):
            tally["out_of_order"] += 1
        self._open.hold(reading, self._nodes[signal])
        self._unsaved.append(reading)
        return "accepted"

    def _close_due_rows(self, tally: Counter[str]) -> None:
        while order := self._open.order:
            crowded = self.open_readings > MOST_OPEN_READINGS or len(order) > MOST_OPEN_ROWS
            if crowded and (strays := self._closing.strays()):
                self._open.remove(strays[-1])
                self._store.drop_readings(strays[-1], strays[-1] + 1)
            elif crowded or self._closing.is_due(order[0]):
                self._close(order[0], tally)
            else:
                return

    def _close(self, row: int, tally: Counter[str]) -> None:
        for made, cells in self._windows.close(row):
            self._store.set_row(made, cells)
            self._roster.note(cells, self.signals)
        self._store.drop_readings(row if self.next_row is None else self.next_row - 1, row)
        self._open.close(row)
        tally["missing"] += int(np.isnan(cells[list(self._windows.heard)]).sum())
        self._closing.note_closed(row)
