"""Whether each node will draw water: a Markov chain of running and standing, by time of day.

    draws(lead) = draws(lead − 1) · (1 − stop) + (1 − draws(lead − 1)) · start

`start` and `stop` are the shares of standing and of running rows that were followed by a change,
in that part of the day. Where there have been few such rows, they lean on the whole day's.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, Mask, State
from agm_twin.forecasting.clock import DAY_S, Clock
from agm_twin.forecasting.regression import RUNNING, STANDING
from agm_twin.forecasting.state import Learning
from agm_twin.forecasting.tracker import Summary

_DAYS_REMEMBERED = 14.0  # a timer shows within days, and is seldom set anew more often
_LEAN_DAYS = 1.0  # the whole day's rate counts as so many days in each part of the day
_BESIDE = 0.25  # of a row counts for the parts of the day beside it: timers are not that exact
_ROWS, _CHANGES = range(2)
_WHOLE_DAY = -1  # among the parts of the day
_TINY = 1e-9


class Draws(NamedTuple):
    """Each field is steps by sensors."""

    probability: Array  # that the node draws water in that row
    restart: Array  # if it does: that it stood still in the row before
    first: Array  # if it does: that it has stood still from now until then


@njit(cache=True, error_model="numpy")
def _count(counts: Array, slot: int, before: Array, now: Array, rows_a_slot: float) -> None:
    slots = len(counts) - 1
    for i in range(len(now)):
        if np.isfinite(before[i] + now[i]):
            regime, changed = int(before[i]), before[i] != now[i]
            for at, weight in (
                (slot, 1.0),
                ((slot - 1) % slots, _BESIDE),
                ((slot + 1) % slots, _BESIDE),
                (slots, 1 / slots),
            ):
                mine, keep = counts[at, regime], 1 - weight / (rows_a_slot * _DAYS_REMEMBERED)
                mine[_ROWS, i] = keep * mine[_ROWS, i] + weight
                mine[_CHANGES, i] = keep * mine[_CHANGES, i] + weight * changed


@njit(cache=True, error_model="numpy")
def _chain(counts: Array, slots: Indices, standing: Mask, usual: Array, lean: float) -> np.ndarray:
    out = np.empty((3, len(slots), len(standing)), np.float32)
    draws, still = 1.0 - standing, 1.0 * standing
    for lead, slot in enumerate(slots):
        running, stood = counts[slot, RUNNING], counts[slot, STANDING]
        for i in range(len(standing)):
            stop = (running[_CHANGES, i] + lean * usual[RUNNING, i]) / (running[_ROWS, i] + lean)
            start = (stood[_CHANGES, i] + lean * usual[STANDING, i]) / (stood[_ROWS, i] + lean)
            starts = (1 - draws[i]) * start
            draws[i] = draws[i] * (1 - stop) + starts
            out[0, lead, i] = draws[i]
            out[1, lead, i] = starts / (draws[i] + _TINY)
            out[2, lead, i] = still[i] * start / (draws[i] + _TINY)
            still[i] = still[i] * (1 - start) if still[i] > _TINY else 0.0
    return out


class DrawStage(Learning):
    stored = {"counts": "_counts", "before": "_before"}

    def __init__(self, clock: Clock, sensor_nodes: Indices) -> None:
        self._nodes, nodes = sensor_nodes, len(sensor_nodes)
        self._clock, self._rows_a_slot = clock, max(DAY_S / clock.step_s / clock.slots, 1.0)
        # [part of the day and then the whole day, regime, (rows, changes), sensor]
        self._counts = np.zeros((clock.slots + 1, 2, 2, nodes))
        self._before = np.full(nodes, np.nan)
        self._always = Draws(
            np.ones((clock.steps, nodes), np.float32), *np.zeros((2, clock.steps, 1), np.float32)
        )

    def learn(self, standing: Mask, known: Mask) -> None:
        """Take the clock's row. By node: whether it stands still, and whether that is known."""
        now = np.where(known, standing, np.nan)[self._nodes]
        _count(self._counts, self._clock.slots_ahead[0], self._before, now, self._rows_a_slot)
        self._before = now

    def ahead(self, standing: Mask) -> Draws:
        """A node that has never been seen to stand still is expected to draw."""
        clock, whole, standing = self._clock, self._counts[_WHOLE_DAY], standing[self._nodes]
        if not (standing.any() or whole[RUNNING, _CHANGES].any()):
            return self._always
        rows, changes = whole.swapaxes(0, 1) * clock.slots
        # Until a standstill has been seen to end, one is taken to last some hours.
        rows[STANDING] += clock.fading_rows
        changes[STANDING] += 1
        usual, lean = changes / (rows + _TINY), _LEAN_DAYS * self._rows_a_slot
        return Draws(*_chain(self._counts, clock.slots_ahead[1:], standing, usual, lean))

    def restore(self, state: State) -> None:
        """Version 0.1.0 held a `Tracker` of the share of rows standing still, by node."""
        if "counts" in state:
            super().restore(state)
            return
        slow, (sharp, _, _, days, _) = Summary(*state["now"]).slow, state["daily"]
        share, rows = np.clip(slow + sharp, 0, 1), days * self._rows_a_slot
        share, rows = share[:, self._nodes], rows[:, self._nodes]
        rise = share - np.roll(share, 1, axis=0)
        for regime, within in ((RUNNING, 1 - share + rise), (STANDING, share - rise)):
            self._counts[:_WHOLE_DAY, regime, _ROWS] = rows * within
            changes = np.maximum(rise if regime == RUNNING else -rise, 0)
            self._counts[:_WHOLE_DAY, regime, _CHANGES] = rows * changes / self._rows_a_slot
        self._counts[_WHOLE_DAY] = self._counts[:_WHOLE_DAY].mean(axis=0)
