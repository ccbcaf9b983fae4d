"""Screening one row at a time, from the past alone."""

import math

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.forecasting.clock import HOUR_S, Clock, Stateful
from agm_twin.metering.screen import implausible

OK, MISSING, PLACEHOLDER, SPIKE, STUCK = range(5)
FLAGS = ("ok", "missing", "placeholder", "spike", "stuck")

_LEAST_JUMP_K = 8.0
_JUMP_FACTOR = 8.0  # times the sensor's mean change from row to row
_STUCK_CHANCE = 1e-6
(_GOOD, _RAW, _MOVE, _SEEN, _DOUBTED, _SPIKES, _STEPS, _RUN, _RUNS, _REPEATS, _OTHERS) = range(11)


@njit(cache=True, error_model="numpy")
def _judge(
    memory: Array, values: Array, expected: Array, excused: Mask, least_run: int, flags: Indices
) -> None:
    moved = heard = spikes = steps = 0.0
    for i in range(len(values)):
        spikes, steps = spikes + memory[i, _SPIKES], steps + memory[i, _STEPS]
        if flags[i] == OK and abs(values[i] - memory[i, _GOOD]) < _LEAST_JUMP_K:
            moved, heard = moved + abs(values[i] - memory[i, _GOOD]), heard + 1
    for i in range(len(values)):
        if flags[i] != OK:
            continue
        m, value = memory[i], values[i]
        repeated = value == m[_RAW]
        if repeated and not excused[i]:
            m[_RUN] += 1
            m[_OTHERS] += moved / max(heard - 1, 1.0)
        elif not repeated:
            m[_RUNS] += 1
            if m[_OTHERS] >= 1 and m[_RUNS] > 4:  # a spell of being stuck must not become a habit
                m[_RUN] = min(m[_RUN], 4 * m[_REPEATS] + least_run)
            m[_REPEATS] += max(0.02, 1 / (m[_RUNS] + 1)) * (m[_RUN] - m[_REPEATS])
            m[_RUN] = m[_OTHERS] = 0.0
        # Stuck: a run of one value that is unlike this sensor, while the others go on moving.
        chance = m[_RUN] * math.log((m[_REPEATS] + 0.05) / (m[_REPEATS] + 1.05))
        if m[_RUN] >= least_run and m[_OTHERS] >= 1 and chance < math.log(_STUCK_CHANCE):
            flags[i] = STUCK
            continue
        limit = max(_LEAST_JUMP_K, _JUMP_FACTOR * m[_MOVE])
        jump = abs(value - m[_GOOD]) if m[_SEEN] else 0.0
        near = jump <= limit or abs(value - expected[i]) <= limit
        if m[_DOUBTED]:
            stayed = abs(value - m[_RAW]) < jump
            m[_STEPS if stayed else _SPIKES] += 1 / m[_DOUBTED]
            m[_STEPS], m[_SPIKES] = 0.95 * m[_STEPS], 0.95 * m[_SPIKES]
            # Where spikes are common, two in a row prove nothing.
            common = m[_SPIKES] > 3 * m[_STEPS] + 3 or spikes > 3 * steps + 6
            gross = not 0.5 * m[_GOOD] < value < 2 * m[_GOOD] and m[_SEEN] > 1
            needed = (1 + common) * (1 + gross)
            near |= (stayed and m[_DOUBTED] >= needed) or m[_DOUBTED] >= 5
        m[_RAW] = value
        if not (near or excused[i]):
            m[_DOUBTED] += 1
            if m[_STEPS] <= 2 * m[_SPIKES] + 1:
                flags[i] = SPIKE
                continue
        else:
            m[_DOUBTED] = 0.0
        if not excused[i]:
            m[_MOVE] += max(0.02, 1 / (m[_SEEN] + 4)) * (min(jump, limit) - m[_MOVE])
        m[_SEEN] += 1
        if not m[_DOUBTED]:
            m[_GOOD] = value


class Screen(Stateful):
    """Flags water temperatures.

    A jump that nothing announced is held back for a row: if the next reading stays there, it was
    a step. It takes twice as long where spikes are common, and again for a jump to half or double.
    A sensor whose jumps have mostly been steps is believed at once.
    """

    _STATE = ("_memory", "flags")

    def __init__(self, clock: Clock, count: int) -> None:
        self._least_run = clock.rows(2 * HOUR_S, 8)
        self._memory = np.zeros((count, 11))
        self._memory[:, _REPEATS] = 1.0
        self.flags = np.full(count, MISSING)

    @property
    def run(self) -> Array:
        """For how many rows each sensor has repeated its value."""
        return self._memory[:, _RUN]

    def passed(self, values_c: Array, expected_c: Array, excused: Mask) -> Array:
        """`values_c` with NaN for what is flagged. An `excused` sensor may jump or stay put."""
        self.flags = np.where(np.isnan(values_c), MISSING, PLACEHOLDER * implausible(values_c))
        first = (self._memory[:, _SEEN] == 0) & (self.flags == OK)
        if first.any():
            self._doubt_first(values_c, first)
        _judge(self._memory, values_c, expected_c, excused, self._least_run, self.flags)
        return np.where(self.flags == OK, values_c, np.nan)

    def _doubt_first(self, values_c: Array, first: Mask) -> None:
        """A first reading has no past to be held against, so one far from its peers is a jump."""
        for peers in np.arange(len(values_c)).reshape(2, -1):  # supplies, then returns
            read = peers[self.flags[peers] == OK]
            if len(read) >= 3:
                usual_c = np.median(values_c[read])
                far = read[first[read] & (np.abs(np.log(values_c[read] / usual_c)) > math.log(2))]
                self._memory[far, _GOOD], self._memory[far, _SEEN] = usual_c, 1


def without_spikes(plan_c: Array, last_c: Array) -> Array:
    """A plan with NaN for placeholders and gross lone spikes, since it may be a recording."""
    lowest_c, highest_c = plan_c.min(), plan_c.max()
    if max(highest_c, last_c.max()) < 2 * lowest_c and highest_c <= 200:
        return plan_c
    plan_c = np.where(implausible(plan_c), np.nan, plan_c)
    around_c = np.vstack([last_c, plan_c, np.full_like(last_c, np.nan)])
    before_c, after_c = around_c[:-2], around_c[2:]
    low = plan_c < 0.45 * np.fmin(before_c, after_c)
    # Without the row after it, a jump from cold water may be a restart.
    high = plan_c > 2 * np.fmax(np.fmax(before_c, after_c), 55.0)
    return np.where(low | high, np.nan, plan_c)
