"""Running summaries of signals: where they are now, where they were, and their daily course."""

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock, Stateful

# `FAST`, `MID` and `SLOW` are means over an hour, six hours and three days. What is odd is the
# departure from the daily course.
LAST, BEFORE, FAST, MID, SLOW, ODD_NOW, ODD_MID, SWING, JITTER, COUNT, AGE = range(11)
_SHARP, _SMOOTH, _YESTERDAY, _SHARP_DAYS, _SMOOTH_DAYS = range(5)
_DAYS_REMEMBERED = 7.0
FEATURES = 9
_COURSES = 6  # the first feature that is one of the daily courses


@njit(cache=True, error_model="numpy")
def _track(
    now: Array, daily: Array, values: Array, slots: Indices, rates: Array, reach: int, wild: float
) -> None:
    fast, mid, slow, rows_a_slot = rates[0], rates[1], rates[2], rates[3]
    signals = values.shape[1]
    odd, heard = np.empty(signals), np.empty(signals)
    for row in range(len(values)):
        slot = slots[row]
        for i in range(signals):
            value = values[row, i]
            odd[i] = heard[i] = 0.0
            if not abs(value) < 1e15:
                now[AGE, i] += 1
                continue
            now[COUNT, i] += 1
            first = 1 / now[COUNT, i]
            if first < 1:
                # One wild value must not linger in the averages.
                jump = value - now[FAST, i]
                limit = wild * (now[JITTER, i] + 1e-3) if now[COUNT, i] > 8 else np.inf
                size = min(abs(jump), 2 * limit + 0.01)
                now[JITTER, i] += max(mid, first) * (size - now[JITTER, i])
                value = now[FAST, i] + min(max(jump, -limit), limit)
            now[BEFORE, i] = now[LAST, i] if now[AGE, i] == 0 and first < 1 else value
            now[LAST, i], now[AGE, i] = value, 0
            now[FAST, i] += max(fast, first) * (value - now[FAST, i])
            now[MID, i] += max(mid, first) * (value - now[MID, i])
            now[SLOW, i] += max(slow, first) * (value - now[SLOW, i])
            now[SWING, i] += max(slow, first) * (abs(now[FAST, i] - now[SLOW, i]) - now[SWING, i])
            odd[i], heard[i] = value - now[SLOW, i], 1.0
            now[ODD_NOW, i] = odd[i] - daily[_SHARP, slot, i]
            now[ODD_MID, i] += max(mid, first) * (now[ODD_NOW, i] - now[ODD_MID, i])
            daily[_YESTERDAY, slot, i] = now[ODD_NOW, i]
            # Each course starts as one day of zeros, so that a single day is not taken on trust.
            days = min(daily[_SHARP_DAYS, slot, i] + 1 / rows_a_slot, _DAYS_REMEMBERED)
            daily[_SHARP, slot, i] += now[ODD_NOW, i] / (rows_a_slot * (days + 1))
            daily[_SHARP_DAYS, slot, i] = days
        for away in range(-reach, reach + 1):
            near = (slot + away) % daily.shape[1]
            weight = (reach + 1 - abs(away)) / ((reach + 1) * (reach + 1) * rows_a_slot)
            course, seen_days = daily[_SMOOTH, near], daily[_SMOOTH_DAYS, near]
            for i in range(signals):
                seen_days[i] = min(seen_days[i] + weight * heard[i], _DAYS_REMEMBERED)
                course[i] += weight * heard[i] * (odd[i] - course[i]) / (seen_days[i] + 1)


class Tracker(Stateful):
    """Follows `count` signals. `now` has a line for each of `LAST`, `FAST` and so on.

    A jump is cut to `wild` times the signal's usual one.
    """

    _STATE = ("now", "_daily")

    def __init__(self, clock: Clock, count: int, wild: float = np.inf) -> None:
        self._clock = clock
        self.now = np.zeros((11, count))
        self._daily = np.zeros((5, clock.slots, count))
        rates = clock.rate(HOUR_S, 3), clock.rate(6 * HOUR_S, 8), clock.rate(3 * DAY_S, 48)
        rows_a_slot = max(DAY_S / clock.step_s / clock.slots, 1)
        self._settings = np.array([*rates, rows_a_slot]), clock.slots // 16, float(wild)

    def observe(self, values: Array) -> None:
        """Take the clock's row. NaN is skipped."""
        _track(self.now, self._daily, values[None], self._clock.slots_ahead, *self._settings)

    def retrace(self, values: Array) -> None:
        """Start again from these rows, of which the last is the clock's."""
        self.now[:] = self._daily[:] = 0
        slots = self._clock.slot(np.arange(self._clock.row - len(values), self._clock.row) + 1)
        _track(self.now, self._daily, np.ascontiguousarray(values), slots, *self._settings)

    def course(self) -> Array:
        """Now and at each lead, by signals: the usual value at that time of day."""
        return self.now[SLOW] + self._daily[_SHARP, self._clock.slots_ahead]

    def describe(self, features: Array) -> None:
        """Fill in the first `FEATURES` of [feature, lead, signal], all relative to `SLOW`."""
        features[:SLOW] = (self.now[:SLOW] - self.now[SLOW]).astype(np.float32)[:, None]
        features[SLOW:_COURSES] = self.now[ODD_NOW:SWING, None].astype(np.float32)
        features[_COURSES:FEATURES] = self._daily[:_SHARP_DAYS].take(self._clock.slots_ahead[1:], 1)


def usual_weights(clock: Clock, daily: float) -> Array:
    """Anchors by features: how a signal is forecast before anything has been learned of it.

    `daily` says how far such a signal tends to repeat its daily course.
    """
    lead_h = clock.anchors * min(clock.step_s / HOUR_S, 0.5)
    recent = np.exp(-lead_h)
    weights = np.zeros((len(lead_h), FEATURES))
    weights[:, LAST] = 0.75 * recent
    weights[:, FAST] = 0.3 * (1 - recent) * np.exp(-lead_h / 4)
    weights[:, MID] = 0.3 * (1 - recent)
    weights[:, _COURSES + _SHARP] = 0.2 * daily * (1 - recent)
    weights[:, _COURSES + _SMOOTH] = 0.8 * daily * (1 - recent)
    return weights
