"""Rows, leads and the time of day, and the state that the online parts hand over."""

import math
from typing import Any, ClassVar

import numpy as np

from agm_twin.core.arrays import Array, Indices, State

HOUR_S = 3600.0
DAY_S = 86400.0
_MOST_SLOTS = 288


class Clock:
    """Counts rows. What is learned by lead is held at a few anchor leads, and interpolated."""

    def __init__(self, step_s: float, steps: int) -> None:
        self.step_s, self.steps = step_s, steps
        self.slots = min(max(round(DAY_S / step_s), 1), _MOST_SLOTS)
        anchors = [1]
        while anchors[-1] < steps:
            anchors.append(min(anchors[-1] * 2, steps))
        self.anchors = np.array(anchors)
        self.anchor_rows = self.anchors - 1
        self.leads = np.arange(1, steps + 1)
        # Leads by anchors.
        self.spread = np.array(
            [np.interp(np.log(self.leads), np.log(anchors), unit) for unit in np.eye(len(anchors))]
        ).T.copy()
        # A forecast waits for its row in a ring as long as its lead; the rings lie end to end.
        self.waiting = int(self.anchors.sum())
        self._rings = np.cumsum(self.anchors) - self.anchors
        self.go_to(-1)

    def go_to(self, row: int) -> None:
        self.row = row
        # By anchor: where the forecast for this row waits, and the one issued now will.
        self.ring = self._rings + row % self.anchors
        self.slots_ahead = self.slot(np.arange(row, row + self.steps + 1))  # now and at each lead

    def rows(self, duration_s: float, least: int = 1) -> int:
        return max(round(duration_s / self.step_s), least)

    def rate(self, memory_s: float, least_rows: float = 1.0) -> float:
        """The weight of a new row in an average that remembers this long."""
        return -math.expm1(-1 / max(memory_s / self.step_s, least_rows))

    def slot(self, rows: Indices) -> Indices:
        """The part of the day in which each row lies."""
        return ((rows + 0.5) * (self.step_s * self.slots / DAY_S)).astype(np.int64) % self.slots


class Stateful:
    """Hands over and takes back the attributes named in `_STATE`: arrays, numbers and parts."""

    _STATE: ClassVar[tuple[str, ...]]

    def snapshot(self) -> State:
        return {name.lstrip("_"): _copied(getattr(self, name)) for name in self._STATE}

    def restore(self, state: State) -> None:
        for name in self._STATE:
            mine, given = getattr(self, name), state[name.lstrip("_")]
            if isinstance(mine, Stateful):
                mine.restore(given)
            elif isinstance(mine, np.ndarray):
                if np.shape(given) != mine.shape:
                    raise ValueError(f"{name.lstrip('_')} has another shape")
                setattr(self, name, np.array(given, dtype=mine.dtype))
            else:
                setattr(self, name, given)


def _copied(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.snapshot()
    return value.copy() if isinstance(value, np.ndarray) else value


class Tail(Stateful):
    """The latest rows of a table, in memory of a fixed size."""

    def __init__(self, rows: int, columns: int, dtype: type = np.float64) -> None:
        self._kept = rows
        self._table: Array = np.empty((rows + rows // 4 + 1, columns), dtype)
        self._end = 0

    @property
    def rows(self) -> Array:
        """A view, oldest row first."""
        return self._table[max(self._end - self._kept, 0) : self._end]

    def append(self, row: Array) -> None:
        if self._end == len(self._table):
            self._table[: self._kept] = self.rows
            self._end = self._kept
        self._table[self._end] = row
        self._end += 1

    def snapshot(self) -> State:
        return {"rows": self.rows.copy()}

    def restore(self, state: State) -> None:
        rows = state["rows"][-self._kept :]
        self._table[: len(rows)] = rows
        self._end = len(rows)
