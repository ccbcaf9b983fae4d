"""When a row closes: once every signal has said all about it, or the stream has moved well past it.

"Past" is measured by other meters' stamps, and their clocks may differ. So each signal is waited
for by as many rows longer as it was last seen to trail the others. No wall clock takes part: the
same messages give the same rows.
"""

import math
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

from agm_twin.live.open_rows import OpenRows
from agm_twin.live.windows import Windows

_DAY_S = 86_400
_ALONE_S = 6 * 3600  # how long a single load cannot close rows; its own give no new forecast


class Closing:
    def __init__(
        self,
        open_rows: OpenRows,
        windows: Windows,
        nodes: list[str],  # by signal; it grows with the signals
        *,
        step_s: int,
        wait_rows: int,
        ahead_s: float,
        sources: Collection[str],
    ) -> None:
        self._open, self._windows, self._nodes, self._sources = open_rows, windows, nodes, sources
        self.wait_rows = wait_rows
        # Between a clock that is as fast as is allowed, and one that is as slow.
        self.skew_rows = math.ceil(min(2 * ahead_s, _DAY_S) / step_s)
        self._alone_rows, self._day_rows = _ALONE_S // step_s, math.ceil(_DAY_S / step_s)
        self._lags: dict[int, int] = {}  # by signal: by how many rows it trailed, if at all
        self._unmeasured: set[int] = set()  # silent since the stamps leapt, so of unknown lag
        self.given_up: dict[int, int] = {}  # by signal: the last row that closed though it was due
        self._pending: list[int] = []  # only saves asking every signal after every message
        self._heard_nodes: int | None = None
        self.changed = False

    def habits(self) -> dict[str, Any]:
        self.changed = False
        return {
            "heard": [*self._windows.heard.items()],
            "lags": [*self._lags.items()],
            "given_up": [*self.given_up.items()],
            "unmeasured": [*self._unmeasured],
        }

    def restore(self, habits: dict[str, Any]) -> None:
        self._windows.heard.update(habits.get("heard", ()))
        self._lags.update(habits.get("lags", ()))
        self.given_up.update(habits.get("given_up", ()))
        self._unmeasured.update(habits.get("unmeasured", ()))

    def note_new_row(self, row: int) -> None:
        next_row = self._open.next_row
        if next_row is not None and row > next_row and row - 1 not in self._open.rows:
            self._unmeasured, self.changed = set(self._windows.heard), True

    def note_message(self, newest: dict[int, int]) -> None:
        """Learn from the newest row that each signal has in a message."""
        reach = self.skew_rows + 1
        lags = {row: self._open.newest_up_to(row + reach) - row for row in {*newest.values()}}
        if self._lags or any(lags.values()):
            for signal, row in newest.items():
                if lags[row] == reach:  # a backlog, which says nothing of the clock
                    continue
                if self._lags.pop(signal, 0) != lags[row]:
                    self.changed = True
                if lags[row] > 0:
                    self._lags[signal] = lags[row]
        if not self._unmeasured.isdisjoint(newest):
            self._unmeasured.difference_update(newest)
            self.changed = True

    def is_due(self, row: int) -> bool:
        """Of the oldest open row. If so, it must be closed, and `note_closed` be called."""
        heard, passed = self._windows.heard, {}

        def verdict(signal: int) -> bool | None:
            """None if nothing is awaited, and else whether the wait is over."""
            if signal not in heard or (own := self._windows.rows_to_wait(signal, row)) is None:
                return None
            lag = self.skew_rows if signal in self._unmeasured else self._lags.get(signal, 0)
            if own + lag not in passed:
                passed[own + lag] = self._is_passed(row, own + lag)
            return passed[own + lag]

        if not heard:
            return self._is_passed(row, 0)
        while self._pending:
            if verdict(self._pending[-1]) is False:
                return False
            self._pending.pop()
        present = self._open.rows[row].cells.keys() if row == self._open.next_row else ()
        doubtful = (heard.keys() - present) | self._windows.tails.keys()
        verdicts = {signal: verdict(signal) for signal in doubtful}
        self._pending = [signal for signal, over in verdicts.items() if over is False]
        if self._pending:
            return False
        self.given_up.update((signal, row) for signal, over in verdicts.items() if over)
        return True

    def note_closed(self, row: int) -> None:
        oldest = row - max(self._windows.memory_rows, self.wait_rows)
        if min(self._windows.heard.values(), default=row) < oldest:
            self._windows.forget([s for s, at in self._windows.heard.items() if at < oldest])
        self._pending, self._heard_nodes, self.changed = [], None, True

    def _is_passed(self, row: int, more_rows: int) -> bool:
        """Whether later rows have had readings since this one had, far enough beyond it.

        `wait_rows` of them must, so one stray stamp closes nothing.
        """
        rows, next_row = self._open.rows, self._open.next_row
        since = max(rows[row].message, self._open.last_closed.message)
        previous, count, movers = row if next_row is None else next_row - 1, 0, set[str]()
        for at, other in enumerate(self._open.order):
            if self._is_leap(previous, other) and not self._most_agree(at, since):
                return False
            previous = other
            if other == row or rows[other].message < since:
                continue
            count += 1
            movers.update(islice(rows[other].nodes, 2))
            alone = len(movers) == 1 and movers.isdisjoint(self._sources) and self._voters() > 1
            if (
                count >= self.wait_rows + alone * self._alone_rows
                and other - row >= self.wait_rows + more_rows
            ):
                return True
        return False

    def _is_leap(self, row: int, later: int) -> bool:
        return later - row > self.skew_rows + 1

    def _most_agree(self, first: int, since: int) -> bool:
        """Whether time has truly leapt to these rows, and not just some meters' clocks."""
        nodes, count = set[str](), 0
        for row in self._open.order[first:]:
            if (found := self._open.rows[row]).message >= since:
                nodes |= found.nodes
                count += 1
                if 2 * len(nodes) > self._voters() or (len(nodes) > 1 and count > self._day_rows):
                    return True
        return False

    def _voters(self) -> int:
        if not self._windows.heard:
            return len({*self._nodes})
        if self._heard_nodes is None:
            self._heard_nodes = len({self._nodes[signal] for signal in self._windows.heard})
        return self._heard_nodes

    def strays(self) -> Sequence[int]:
        """The open rows beyond a leap that rows have closed in spite of."""
        order, since = self._open.order, self._open.last_closed.message
        before = [(self._open.next_row or 0) - 1, *order]
        for at, row in enumerate(order if self._open.next_row is not None else ()):
            if self._is_leap(before[at], row) and self._open.rows[row].message <= since:
                return () if self._most_agree(at, 0) else order[at:]
        return ()
