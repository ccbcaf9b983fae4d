"""Running summaries of signals: where they are now, where they were, and their daily course."""

import numpy as np
from numba import njit

from agm_twin.agm.online.clock import DAY_S, HOUR_S, Clock, Stateful
from agm_twin.arrays import Array, Indices

LAST, BEFORE, FAST, MID, SLOW, ODD_NOW, ODD_MID, SWING, JITTER, COUNT, AGE = range(11)
_SHARP, _SHARP_DAYS, _SMOOTH, _SMOOTH_DAYS, _YESTERDAY = range(5)
_DAYS_REMEMBERED = 7.0
FEATURES = 9


@njit(cache=True, error_model="numpy")
def _track(
    now: Array, daily: Array, values: Array, slots: Indices, rates: Array, reach: int
) -> None:
    fast, mid, slow, rows_a_slot = rates[0], rates[1], rates[2], rates[3]
    for row in range(len(values)):
        slot = slots[row]
        for i in range(values.shape[1]):
            value = values[row, i]
            if not np.isfinite(value):
                now[AGE, i] += 1
                continue
            now[COUNT, i] += 1
            first = 1 / now[COUNT, i]
            # One wild value must not linger in the averages.
            jump = value - now[FAST, i]
            limit = rates[4] * (now[JITTER, i] + 1e-3) if now[COUNT, i] > 8 else np.inf
            now[JITTER, i] += max(mid, first) * (
                min(abs(jump), 2 * limit + 0.01) * (first < 1) - now[JITTER, i]
            )
            value = now[FAST, i] + min(max(jump, -limit), limit)
            now[BEFORE, i] = now[LAST, i] if now[AGE, i] == 0 and first < 1 else value
            now[LAST, i], now[AGE, i] = value, 0
            now[FAST, i] += max(fast, first) * (value - now[FAST, i])
            now[MID, i] += max(mid, first) * (value - now[MID, i])
            now[SLOW, i] += max(slow, first) * (value - now[SLOW, i])
            now[SWING, i] += max(slow, first) * (abs(now[FAST, i] - now[SLOW, i]) - now[SWING, i])
            odd = value - now[SLOW, i]
            now[ODD_NOW, i] = odd - daily[_SHARP, slot, i]
            now[ODD_MID, i] += max(mid, first) * (now[ODD_NOW, i] - now[ODD_MID, i])
            daily[_YESTERDAY, slot, i] = now[ODD_NOW, i]
            # Each course starts as one day of zeros, so that a single day is not taken on trust.
            days = min(daily[_SHARP_DAYS, slot, i] + 1 / rows_a_slot, _DAYS_REMEMBERED)
            daily[_SHARP, slot, i] += now[ODD_NOW, i] / (rows_a_slot * (days + 1))
            daily[_SHARP_DAYS, slot, i] = days
            for away in range(-reach, reach + 1):
                near = (slot + away) % daily.shape[1]
                weight = (reach + 1 - abs(away)) / ((reach + 1) ** 2 * rows_a_slot)
                days = min(daily[_SMOOTH_DAYS, near, i] + weight, _DAYS_REMEMBERED)
                daily[_SMOOTH, near, i] += weight * (odd - daily[_SMOOTH, near, i]) / (days + 1)
                daily[_SMOOTH_DAYS, near, i] = days


class Tracker(Stateful):
    """Follows `count` signals. `now` has a line for each of `LAST`, `FAST` and so on."""

    _STATE = ("now", "_daily")

    def __init__(self, clock: Clock, count: int, limit: float = np.inf) -> None:
        self._clock = clock
        self.now = np.zeros((11, count))
        self._daily = np.zeros((5, clock.slots, count))
        rates = [
            clock.rate(1 * HOUR_S, 3),
            clock.rate(6 * HOUR_S, 8),
            clock.rate(3 * DAY_S, 48),
        ]
        self._rates = np.array([*rates, max(DAY_S / clock.step_s / clock.slots, 1), limit])
        self._reach = clock.slots // 16

    def observe(self, values: Array) -> None:
        """Take rows by signals, of which the last is the clock's row. NaN is skipped."""
        slots = self._clock.slot(np.arange(self._clock.row - len(values), self._clock.row) + 1)
        _track(self.now, self._daily, np.ascontiguousarray(values), slots, self._rates, self._reach)

    def course(self, leads: Indices) -> Array:
        """Leads by signals: the usual value at that time of day."""
        return self.now[SLOW] + self._daily[_SHARP, self._clock.slot(self._clock.row + leads)]

    def features(self, extra: int) -> Array:
        """[feature, lead, signal], all relative to `SLOW`, with room for `extra` more."""
        clock = self._clock
        features = np.empty((FEATURES + extra, clock.steps, self.now.shape[1]))
        features[:4] = (self.now[LAST:SLOW] - self.now[SLOW])[:, None]
        features[4:6] = self.now[ODD_NOW:SWING, None]
        features[6:FEATURES] = self._daily[::2, clock.slot(clock.row + clock.leads)]
        return features


def usual_weights(clock: Clock, daily: float) -> Array:
    """Anchors by features: how a signal is forecast before anything has been learned of it."""
    lead_h = clock.anchors * min(clock.step_s / HOUR_S, 0.5)
    recent = np.exp(-lead_h / 1.0)
    weights = np.zeros((len(lead_h), FEATURES))
    weights[:, LAST] = 0.9 * recent
    weights[:, FAST] = 0.3 * (1 - recent) * np.exp(-lead_h / 4)
    weights[:, MID] = 0.3 * (1 - recent)
    weights[:, 6] = 0.2 * daily * (1 - recent)
    weights[:, 7] = (1 - 0.2) * daily * (1 - recent)
    return weights
