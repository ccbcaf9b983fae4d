"""Running summaries of signals: where they are now, where they were, and their daily course.

Each mean is exponential, m ← m + w·(x − m), and a plain average for as long as 1/n is above w.
A daily course holds such a mean of x − slow for each part of the day, as the seasonal term of
additive Holt-Winters smoothing does (Winters 1960, Management Science 6).
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.clock import DAY_S, DAYS, HOUR_S, HOURS, Clock, Span
from agm_twin.forecasting.state import Learning, stacked

HUGE = 1e15  # no reading is this large, and squares of such numbers still add up safely
_FAST = Span(HOUR_S, 3)  # averages out a meter's noise, and little else
# The spans of `fast`, `mid` and `slow`. What follows neither the sun nor habits, such as a
# residual, changes from row to row however fine the rows are, and takes the brief ones.
BY_THE_CLOCK = _FAST, HOURS, DAYS
BRIEF = _FAST._replace(most_rows=5), HOURS._replace(most_rows=24), DAYS._replace(most_rows=288)
_DAYS_REMEMBERED = 7.0  # by a daily course: a week, so that weekends average out
_SMOOTHED_OVER = 16  # the smooth course reaches a 16th of a day to either side
_ROWS_BEFORE_CLIPPING = 8  # fewer say too little of a signal's usual jump
_LEAST_JITTER, _JITTER_GROWTH = 1e-3, 0.01  # these let a signal that was constant move again


class Summary(NamedTuple):
    """Each field is by signal, and in the signal's unit unless it is a count."""

    last: Array
    before: Array  # the value a row before the last
    fast: Array  # the mean of the last hour,
    mid: Array  # of six hours,
    slow: Array  # and of three days
    odd_now: Array  # the last value's departure from the daily course
    odd_mid: Array  # that departure's mean over six hours
    swing: Array  # the mean distance of `fast` from `slow`
    jitter: Array  # the mean distance of a new value from `fast`
    seen: Array  # how many values there have been
    age: Array  # rows since the last of them


class DailyCourse(NamedTuple):
    """Each field is [part of the day, signal]."""

    sharp: Array  # the usual departure from `slow`
    smooth: Array  # the same, shared with the neighbouring parts of the day
    yesterday: Array  # the latest departure from `sharp`
    sharp_days: Array  # how many days `sharp` rests on
    smooth_days: Array


@njit(cache=True, error_model="numpy")
def _track(
    now: Summary,
    daily: DailyCourse,
    values: Array,
    slots: Indices,
    rates: tuple[float, ...],
    rows_a_slot: float,
    wild: float,
) -> None:
    fast, mid, slow = rates
    signals, reach = values.shape[1], len(daily.smooth) // _SMOOTHED_OVER
    odd, heard = np.empty(signals), np.empty(signals)
    for row in range(len(values)):
        slot = slots[row]
        for i in range(signals):
            value = values[row, i]
            odd[i] = heard[i] = 0.0
            if not abs(value) < HUGE:
                now.age[i] += 1
                continue
            now.seen[i] += 1
            plain = 1 / now.seen[i]  # the new value's weight in a plain average
            if plain < 1:
                # One wild value must not linger in the averages.
                jump, known = value - now.fast[i], now.seen[i] > _ROWS_BEFORE_CLIPPING
                limit = wild * (now.jitter[i] + _LEAST_JITTER) if known else np.inf
                size = min(abs(jump), 2 * limit + _JITTER_GROWTH)
                now.jitter[i] += max(mid, plain) * (size - now.jitter[i])
                value = now.fast[i] + min(max(jump, -limit), limit)
            now.before[i] = now.last[i] if now.age[i] == 0 and plain < 1 else value
            now.last[i], now.age[i] = value, 0
            now.fast[i] += max(fast, plain) * (value - now.fast[i])
            now.mid[i] += max(mid, plain) * (value - now.mid[i])
            now.slow[i] += max(slow, plain) * (value - now.slow[i])
            now.swing[i] += max(slow, plain) * (abs(now.fast[i] - now.slow[i]) - now.swing[i])
            odd[i], heard[i] = value - now.slow[i], 1.0
            now.odd_now[i] = daily.yesterday[slot, i] = odd[i] - daily.sharp[slot, i]
            now.odd_mid[i] += max(mid, plain) * (now.odd_now[i] - now.odd_mid[i])
            # Each course starts as one day of zeros, so that a single day is not taken on trust.
            days = min(daily.sharp_days[slot, i] + 1 / rows_a_slot, _DAYS_REMEMBERED)
            daily.sharp[slot, i] += now.odd_now[i] / (rows_a_slot * (days + 1))
            daily.sharp_days[slot, i] = days
        for away in range(-reach, reach + 1):
            near = (slot + away) % len(daily.smooth)
            weight = (reach + 1 - abs(away)) / ((reach + 1) * (reach + 1) * rows_a_slot)
            course, seen_days = daily.smooth[near], daily.smooth_days[near]
            for i in range(signals):
                seen_days[i] = min(seen_days[i] + weight * heard[i], _DAYS_REMEMBERED)
                course[i] += weight * heard[i] * (odd[i] - course[i]) / (seen_days[i] + 1)


class Tracker(Learning):
    """Follows `count` signals. A jump is cut to `wild` times the signal's usual one."""

    stored = {
        "now": stacked("now", "last before fast mid slow odd_now odd_mid swing jitter seen age"),
        "daily": stacked("daily", "sharp smooth yesterday sharp_days smooth_days"),
    }

    def __init__(self, clock: Clock, count: int, wild: float, spans: tuple[Span, ...]) -> None:
        self._clock = clock
        self.now = Summary(*(np.zeros(count) for _ in Summary._fields))
        self.daily = DailyCourse(*(np.zeros((clock.slots, count)) for _ in DailyCourse._fields))
        rates = tuple(map(clock.rate, spans))
        self._settings = rates, max(DAY_S / clock.step_s / clock.slots, 1.0), float(wild)

    def observe(self, values: Array) -> None:
        """Take the clock's row. NaN is skipped."""
        _track(self.now, self.daily, values[None], self._clock.slots_ahead, *self._settings)

    def retrace(self, values: Array) -> None:
        """Start again from these rows, of which the last is the clock's."""
        for field in (*self.now, *self.daily):
            field.fill(0)
        slots = self._clock.slot(np.arange(self._clock.row - len(values), self._clock.row) + 1)
        _track(self.now, self.daily, np.ascontiguousarray(values), slots, *self._settings)

    def features(self) -> dict[str, Array]:
        """What a signal's own past says, relative to `slow`: by signal, or leads by signals."""
        now, daily, slots = self.now, self.daily, self._clock.slots_ahead[1:]
        return {
            "last": now.last - now.slow,
            "before": now.before - now.slow,
            "fast": now.fast - now.slow,
            "mid": now.mid - now.slow,
            "odd_now": now.odd_now,
            "odd_mid": now.odd_mid,
            "sharp_course": daily.sharp.take(slots, 0),
            "smooth_course": daily.smooth.take(slots, 0),
            "yesterday": daily.yesterday.take(slots, 0),
        }
