"""Rows, leads and the time of day."""

import math
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Indices

HOUR_S = 3600.0
DAY_S = 86400.0
_MOST_SLOTS = 288  # parts of a day, five minutes each: a finer daily course would hold only noise


class Span(NamedTuple):
    """A time. Its bounds take over for coarse or fine rows: "an hour" of daily rows is no mean."""

    seconds: float
    least_rows: int = 1
    most_rows: float = math.inf


# How long a departure from the usual lasts, and what "usual" means: weather changes within days.
HOURS, DAYS = Span(6 * HOUR_S, 8), Span(3 * DAY_S, 48)


class Clock:
    """Counts rows. What is learned by lead is held at the anchor leads 1, 2, 4 and so on."""

    def __init__(self, step_s: float, steps: int) -> None:
        self.step_s, self.steps = step_s, steps
        self.slots = min(max(round(DAY_S / step_s), 1), _MOST_SLOTS)
        anchors = [1]
        while anchors[-1] < steps:
            anchors.append(min(anchors[-1] * 2, steps))
        self.anchors = np.array(anchors)
        self.anchor_rows = self.anchors - 1
        self.leads = np.arange(1, steps + 1)
        self.fading_rows = self.rows(HOURS)
        # Leads by anchors: interpolates between them, in the logarithm of the lead.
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

    def rows(self, span: Span) -> int:
        return int(min(max(round(span.seconds / self.step_s), span.least_rows), span.most_rows))

    def rate(self, memory: Span) -> float:
        """The weight of a new row in an average that remembers this long."""
        return -math.expm1(
            -1 / min(max(memory.seconds / self.step_s, memory.least_rows), memory.most_rows)
        )

    def slot(self, rows: Indices) -> Indices:
        """The part of the day in which each row lies."""
        return ((rows + 0.5) * (self.step_s * self.slots / DAY_S)).astype(np.int64) % self.slots
