"""Makes rows by handing `metering` a window of readings, as the reader hands it a whole file.

Most signals are plain: one reading on the grid in every row, which needs no other. For the rest,
such as counters and meters with a pace of their own, a tail of earlier readings is kept.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.io.meters.mapping import Mapping
from agm_twin.live.clock import StampClock
from agm_twin.live.open_rows import OpenRows
from agm_twin.live.store import Store
from agm_twin.metering.counters import EARLIER_READINGS, LATER_READINGS
from agm_twin.metering.pace import SECOND, Pace, find_pace, off_grid, snapped
from agm_twin.metering.rows import Spans, TimeGrid, to_rows
from agm_twin.metering.values import Cleaner, LeftOut, Target

PATIENCE_S = 3600  # how much longer than `wait` one meter's later readings may hold up a row
_MS = SECOND // 1000
_DAY_S = 86_400
_SHOWS_A_PACE = 16  # readings
_TOO_FEW = 2  # readings, whose one interval may as well be a gap
_ODD_GAIN = 3  # times a counter's highest of late: worth waiting to see whether it is taken back


class Window(NamedTuple):
    times_ms: Indices
    values: Array  # as the meter sent them


_EMPTY = Window(np.empty(0, np.int64), np.empty(0))


class Windows:
    def __init__(
        self, store: Store, clock: StampClock, open_rows: OpenRows, mapping: Mapping
    ) -> None:
        self._store, self._clock, self._open = store, clock, open_rows
        self._ends, self._step = mapping.stamp == "end", clock.step_s * SECOND
        self._hold = round(mapping.hold * SECOND) if mapping.hold else None
        self.targets: list[Target] = []
        self.tails = {signal: Window(*own) for signal, own in store.tails().items()}
        self.heard: dict[int, int] = {}  # by signal: the last closed row with a reading
        self.left_out: Counter[tuple[str, str]] = Counter()  # by column and kind
        self.patience_rows = math.ceil(PATIENCE_S / clock.step_s)
        self.memory_rows = math.ceil(max(_DAY_S, mapping.hold or 0) / clock.step_s)
        self._cleaner = lru_cache(maxsize=8)(lambda own: Cleaner([self.targets[s] for s in own]))

    def row_of(self, signal: int, time_ms: int) -> int:
        # A counter's total is of the moment, whatever the stamps of the means mark.
        ends = self._ends and not self.targets[signal].counter
        return self._clock.row_of(time_ms + self._clock.end_shift_ms if ends else time_ms)

    def _due_ms(self, row: int) -> int:
        """The stamp that a plain signal gives this row."""
        return 1000 * self._clock.start_s(row + self._ends)

    def earlier(self, signal: int) -> Window:
        """The readings of closed rows. Of a plain signal, only the last row's has its value."""
        if signal in self.tails or signal not in self.heard:
            return self.tails.get(signal, _EMPTY)
        before = 1000 * self._clock.step_s * np.arange(_SHOWS_A_PACE)[::-1]
        found = Window(self._due_ms(self.heard[signal]) - before, np.full(_SHOWS_A_PACE, np.nan))
        if cell := self._open.last_closed.cells.get(signal):
            found.times_ms[-1], found.values[-1] = max(cell.items())
        return found

    def _window(self, signal: int, row: int) -> Window:
        """The earlier readings, those of `row`, and as many later ones as a rule can use."""
        found, later = dict(self._open.cell(row, signal)), 0
        for other in self._open.order:
            if later >= LATER_READINGS or other > row + self.memory_rows:
                break
            if other > row:
                found |= (cell := self._open.cell(other, signal))
                later += len(cell)
        return _joined(self.earlier(signal), found)

    def _paced(self, times_ms: Indices, row: int) -> tuple[Indices, Pace]:
        """The stamps as they were meant, in microseconds from the start of `row`."""
        times = (times_ms - 1000 * self._clock.start_s(row)) * _MS
        return _paced(times.tobytes(), self._step, self._hold)

    def rows_to_wait(self, signal: int, row: int) -> int | None:
        """None if the signal has said all about `row`. Else for how many rows its pace asks."""
        follows = row == self._open.next_row
        if signal not in self.tails:
            return None if follows and self._open.cell(row, signal) else 0
        window, target = self._window(signal, row), self.targets[signal]
        times, pace = self._paced(window.times_ms, row)
        if len(times) == 1 or (len(times) <= _TOO_FEW and pace.step > self._step):
            unsure = row - self.heard[signal] <= self.patience_rows
            return self.patience_rows if unsure and not self._hold else None
        if pace.step <= self._step and not (follows and self._open.cell(row, signal)):
            return 0
        if not (target.counter or self._ends):
            reach = times[-1] + (pace.step if pace.regular else 0)
            return None if reach >= self._step or (self._hold and times[-1] >= 0) else 0
        if pace.step > max(PATIENCE_S * SECOND, self._step):
            return None
        if target.counter and _in_doubt(times, window.values, self._step):
            return max(self.patience_rows, 4)
        return None if times[-1] >= self._step else math.ceil(pace.step / self._step)

    def close(self, row: int) -> list[tuple[int, Array]]:
        """The cells of the oldest open row, after those of any empty rows that readings reach."""
        found, due_ms, slack_ms = self._open.rows[row], self._due_ms(row), self._clock.slack_ms
        plain, values, others = [], [], set(self.tails)
        for signal, cell in found.cells.items():
            if len(cell) == 1 and self.heard.get(signal) == row - 1 and signal not in others:
                [(time_ms, value)] = cell.items()
                if abs(time_ms - due_ms) <= slack_ms:
                    plain.append(signal)
                    values.append(value)
                    continue
            others.add(signal)
        windows = {signal: self._window(signal, row) for signal in sorted(others)}
        made = []
        if (first := self._open.next_row) is not None and first < row and self.tails:
            empty = range(first, min(row, first + self.memory_rows))
            held = self._rows({signal: windows[signal] for signal in self.tails}, empty)
            made = [pair for pair in zip(empty, held, strict=True) if np.isfinite(pair[1]).any()]
        [cells] = self._rows(windows, range(row, row + 1))
        block = np.array(values)[:, None]
        self._count(plain, self._cleaner(tuple(plain)).clean(block, averaged=False))
        cells[plain] = block[:, 0]
        for signal in others & found.cells.keys():
            self._keep(signal, _joined(self.earlier(signal), found.cells[signal]), row)
        self.heard.update(dict.fromkeys(found.cells, row))
        return [*made, (row, cells)]

    def amend(self, signal: int, row: int, time_ms: int, value: float) -> Array:
        """Take a reading of a closed row. Returns the signal's values from that row on."""
        assert self._open.next_row is not None
        tail = _joined(self.earlier(signal), {time_ms: value})
        self.tails[signal] = tail
        self._store.set_tail(signal, *tail)
        self.heard[signal] = max(row, self.heard.get(signal, row))
        window = self._window(signal, self._open.next_row)
        return self._rows({signal: window}, range(row, self._open.next_row))[:, signal]

    def forget(self, signals: Iterable[int]) -> None:
        for signal in signals:
            self.heard.pop(signal, None)
            self._drop_tail(signal)

    def _rows(self, windows: dict[int, Window], rows: range) -> Array:
        """Rows by signals, with NaN for signals that have no window."""
        cells = np.full((len(rows), len(self.targets)), np.nan)
        blocks: dict[tuple[bytes, bool], list[int]] = {}
        for signal, window in windows.items():
            kind = window.times_ms.tobytes(), self.targets[signal].counter
            blocks.setdefault(kind, []).append(signal)
        paced = [self._paced(windows[own[0]].times_ms, rows.start) for own in blocks.values()]
        # As in a file, rows follow the phase at which most meters of their step report.
        phases = Counter({0: len(self.heard.keys() - self.tails.keys() - windows.keys())})
        for signals, (_, pace) in zip(blocks.values(), paced, strict=True):
            phases[pace.phase] += len(signals) * (pace.regular and pace.step == self._step)
        common = phases.most_common(1)[0][0]
        for signals, (times, pace) in zip(blocks.values(), paced, strict=True):
            fits = pace.step == self._step and not off_grid(times, self._step, common).any()
            first = self._start_for(common) if pace.phase == common or fits else 0
            grid = TimeGrid(first * (pace.step == self._step), self._step, len(rows))
            times, once = np.unique(times, return_index=True)
            block = np.array([windows[signal].values[once] for signal in signals])
            spans = Spans.of(times, pace, self._step, ends=self._ends)
            cells[:, signals] = self._metered(signals, block, spans, grid, averaged=not fits).T
        return cells

    def _metered(
        self, signals: list[int], block: Array, spans: Spans, grid: TimeGrid, *, averaged: bool
    ) -> Array:
        targets, end = [self.targets[s] for s in signals], grid.first + grid.rows * grid.step
        if len(spans.times) == 1:  # an amount says nothing without the time that it took
            block[[target.amount for target in targets]] = np.nan
        if not targets[0].counter:  # without its neighbours, a row's own reading stays exact
            used = (spans.starts + spans.lengths > grid.first) & (spans.starts < end)
            parts = {name: getattr(spans, name)[used] for name in ("times", "starts", "lengths")}
            block, spans = block[:, used], replace(spans, **parts)
        bad = Cleaner(targets).clean(block, averaged=averaged)
        made, faults = to_rows(spans, block, targets, grid)
        own = (spans.starts >= grid.first) & (spans.starts < end)
        self._count(signals, [f._replace(places=f.places[own[f.places]]) for f in bad + faults])
        return made

    def _start_for(self, phase: int) -> int:
        """Where a row starts, if it is to be the reading that is stamped in it at this phase."""
        slack = self._clock.slack_ms * _MS
        early = phase > slack if self._ends else phase >= self._step - slack
        return phase - self._step * early

    def _count(self, signals: list[int], faults: list[LeftOut]) -> None:
        for at, kind, places in faults:
            if len(places):
                self.left_out[self.targets[signals[at]].column, kind] += len(places)

    def _keep(self, signal: int, tail: Window, row: int) -> None:
        """Store what later rows need of these readings, which is nothing if they are plain."""
        target, last_ms = self.targets[signal], tail.times_ms[-_SHOWS_A_PACE:]
        due_ms = self._due_ms(row) - 1000 * self._clock.step_s * np.arange(len(last_ms))[::-1]
        regular = len(last_ms) > 1 and np.abs(last_ms - due_ms).max() <= self._clock.slack_ms
        if regular and not (target.amount or self._hold):
            self._drop_tail(signal)
            return
        before = EARLIER_READINGS if target.counter else 2 * _SHOWS_A_PACE
        first = max(len(tail.values) - len(self._open.cell(row, signal)) - before, 0)
        kept = np.arange(first, len(tail.values))
        if target.counter and not (tail.values[kept] > 0).any():
            kept = np.r_[np.flatnonzero(tail.values > 0)[-1:], kept]  # it shows the zeros false
        self.tails[signal] = Window(tail.times_ms[kept], tail.values[kept])
        self._store.set_tail(signal, *self.tails[signal])

    def _drop_tail(self, signal: int) -> None:
        if self.tails.pop(signal, None) is not None:
            self._store.drop_tail(signal)


def _joined(window: Window, readings: dict[int, float]) -> Window:
    if not readings:
        return window
    times_ms = np.concatenate([window.times_ms, list(readings)])
    order = times_ms.argsort(kind="stable")
    return Window(times_ms[order], np.concatenate([window.values, [*readings.values()]])[order])


@lru_cache(maxsize=2048)
def _paced(stamps: bytes, step: int, hold: int | None) -> tuple[Indices, Pace]:
    times = np.frombuffer(stamps, np.int64)
    pace = find_pace(times, clock=True)
    if pace is None or (len(times) <= _TOO_FEW and pace.step > max(step, PATIENCE_S * SECOND)):
        pace = Pace(step, int(times[0]) % step)
    pace = replace(pace, hold=hold)
    return snapped(times, pace), pace


def _in_doubt(times: Indices, totals: Array, end: int) -> bool:
    """Whether a counter does something around this row that its next readings may explain."""
    start = max(int(np.searchsorted(times, 0, "right")) - 1, 0)
    earlier, own = totals[: start + 1], totals[start:]
    if np.count_nonzero(times >= end) >= LATER_READINGS or not (earlier[-4:] > 0).any():
        return False
    gains = np.diff(np.r_[np.nanmax(earlier[-4:]), own[1:]])
    usual = np.nanmax(np.diff(earlier[-_SHOWS_A_PACE:]), initial=0)
    return not np.all((gains >= 0) & (gains <= (_ODD_GAIN * usual or np.inf)))
