"""The readings of the rows that have not closed, in memory."""

import math
from bisect import bisect_right, insort
from dataclasses import dataclass, field

from agm_twin.live.store import OpenReading


@dataclass
class OpenRow:
    message: int = 0  # the number of the last message that added to it
    cells: dict[int, dict[int, float]] = field(default_factory=dict)  # by signal and stamp
    nodes: set[str] = field(default_factory=set)


class OpenRows:
    def __init__(self, next_row: int | None) -> None:
        self.next_row = next_row  # the one after the last that closed
        self.rows: dict[int, OpenRow] = {}
        self.order: list[int] = []  # of the rows, oldest first
        self.readings = 0
        self.last_closed = OpenRow()

    def cell(self, row: int, signal: int) -> dict[int, float]:
        found = self.rows.get(row)
        return found.cells.get(signal, {}) if found else {}

    def hold(self, reading: OpenReading, node: str) -> None:
        row, signal, time_ms, value, message = reading
        value = math.nan if value is None else value
        if self.next_row is not None and row < self.next_row:
            self.last_closed.cells.setdefault(signal, {})[time_ms] = value
            return
        if (found := self.rows.get(row)) is None:
            found = self.rows[row] = OpenRow()
            insort(self.order, row)
        if message > found.message:
            found.message = message
        if (cell := found.cells.get(signal)) is None:
            cell = found.cells[signal] = {}
            found.nodes.add(node)
        self.readings += time_ms not in cell
        cell[time_ms] = value

    def remove(self, row: int) -> OpenRow:
        self.order.remove(row)
        found = self.rows.pop(row)
        self.readings -= sum(map(len, found.cells.values()))
        return found

    def close(self, row: int) -> None:
        found = self.remove(row)
        found.message = max(found.message, self.last_closed.message)
        self.last_closed, self.next_row = found, row + 1

    def newest_up_to(self, row: int) -> int:
        """The latest row with readings, open or closed, that is not past `row`."""
        at = bisect_right(self.order, row)
        return self.order[at - 1] if at else min((self.next_row or 0) - 1, row)
