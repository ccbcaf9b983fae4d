"""Screening one row at a time, from the past alone."""

import math
from typing import Any

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.forecasting.clock import HOUR_S, Clock, Span
from agm_twin.forecasting.state import Learning
from agm_twin.metering.screen import implausible

OK, MISSING, PLACEHOLDER, SPIKE, STUCK = range(5)
FLAGS = ("ok", "missing", "placeholder", "spike", "stuck")

HOTTEST_C = 200.0  # of water in a heating network
_LEAST_JUMP_K = 8.0  # a smaller change from row to row is ordinary for any sensor
_JUMP_FACTOR = 8.0  # times the sensor's mean change from row to row: six deviations of noise
_GROSS = 2.0  # a jump to half or double looks more like a fault than like water
_MOST_DOUBTED_ROWS = 5  # after this many, whatever the sensor reads is believed
_HABIT_RATE = 0.02  # a sensor's habits are means over its last 50 changes
_GUESS_ROWS = 4  # how many changes a first guess of a habit counts as
_JUMP_MEMORY = 0.95  # the counts of spikes and steps reach back about twenty jumps
# Spikes are common at over three for each step, beyond a few that any sensor or network may have.
_SPIKES_A_STEP, _FEW_OF_A_SENSOR, _FEW_OF_ALL = 3, 3, 6
_STEPS_A_SPIKE = 2  # with more than this, a sensor's jumps are believed at once
_LEAST_STUCK = Span(2 * HOUR_S, 8)  # a well-controlled supply may hold one value for less
_STUCK_CHANCE = 1e-6  # of a healthy sensor repeating itself so long: one false alarm in years
_LEAST_REPEATS = 0.05  # so that a sensor that never has repeated itself still may
_OTHERS_MOVED_K = 1.0  # with less, the whole network may just be steady
_LONGEST_HABIT = 4  # times its usual run: a spell of being stuck must not become a habit
_LEAST_PEERS = 3  # for a median that one bad reading cannot move

# What is remembered of a sensor. A snapshot holds these as columns, in this order.
_MEMORY = np.dtype(
    [
        ("good_c", float),  # the latest reading that was beyond doubt
        ("raw_c", float),  # the latest reading
        ("move_k", float),  # the mean change from row to row
        ("seen", float),  # readings that passed
        ("doubted", float),  # rows since a jump that is not settled yet
        ("spikes", float),  # recent jumps that went back
        ("steps", float),  # recent jumps that stayed
        ("run", float),  # rows for which it has repeated its value
        ("runs", float),  # such runs so far
        ("usual_run", float),
        ("others_k", float),  # how far the other sensors have moved during this run
    ]
)


@njit(cache=True, error_model="numpy")
def _judge(
    memory: np.ndarray,
    values_c: Array,
    expected_c: Array,
    excused: Mask,
    least_run: int,
    flags: Indices,
) -> None:
    moved_k = heard = spikes = steps = 0.0
    for i, sensor in enumerate(memory):
        spikes, steps = spikes + sensor.spikes, steps + sensor.steps
        if flags[i] == OK and abs(values_c[i] - sensor.good_c) < _LEAST_JUMP_K:
            moved_k, heard = moved_k + abs(values_c[i] - sensor.good_c), heard + 1
    others_k, spiky = moved_k / max(heard - 1, 1.0), spikes > _SPIKES_A_STEP * steps + _FEW_OF_ALL
    for i, sensor in enumerate(memory):
        if flags[i] == OK and _stuck(sensor, values_c[i], excused[i], others_k, least_run):
            flags[i] = STUCK
        elif flags[i] == OK and _spike(sensor, values_c[i], expected_c[i], excused[i], spiky):
            flags[i] = SPIKE


@njit(cache=True, error_model="numpy")
def _stuck(sensor: Any, value_c: float, excused: bool, others_k: float, least_run: int) -> bool:
    """A run of one value that is unlike this sensor, while the others go on moving.

    If runs are geometric with the mean m, one of n rows has the chance (m / (m + 1))ⁿ.
    """
    if value_c != sensor.raw_c:
        sensor.runs += 1
        if sensor.others_k >= _OTHERS_MOVED_K and sensor.runs > _GUESS_ROWS:
            sensor.run = min(sensor.run, _LONGEST_HABIT * sensor.usual_run + least_run)
        weight = max(_HABIT_RATE, 1 / (sensor.runs + 1))
        sensor.usual_run += weight * (sensor.run - sensor.usual_run)
        sensor.run = sensor.others_k = 0.0
    elif not excused:
        sensor.run += 1
        sensor.others_k += others_k
    if sensor.run < least_run or sensor.others_k < _OTHERS_MOVED_K:
        return False
    mean = sensor.usual_run + _LEAST_REPEATS
    return (mean / (mean + 1)) ** sensor.run < _STUCK_CHANCE


@njit(cache=True, error_model="numpy")
def _spike(sensor: Any, value_c: float, expected_c: float, excused: bool, spiky: bool) -> bool:
    """A jump that nothing announced and that has not lasted yet. `spiky` is of all sensors."""
    limit_k = max(_LEAST_JUMP_K, _JUMP_FACTOR * sensor.move_k)
    jump_k = abs(value_c - sensor.good_c) if sensor.seen else 0.0
    believed = excused or jump_k <= limit_k or abs(value_c - expected_c) <= limit_k
    if sensor.doubted:
        stayed = abs(value_c - sensor.raw_c) < jump_k
        sensor.steps = _JUMP_MEMORY * (sensor.steps + stayed / sensor.doubted)
        sensor.spikes = _JUMP_MEMORY * (sensor.spikes + (not stayed) / sensor.doubted)
        # Where spikes are common, two in a row prove nothing.
        common = spiky or sensor.spikes > _SPIKES_A_STEP * sensor.steps + _FEW_OF_A_SENSOR
        gross = sensor.seen > 1 and not sensor.good_c / _GROSS < value_c < _GROSS * sensor.good_c
        needed = (1 + common) * (1 + gross) if stayed else _MOST_DOUBTED_ROWS
        believed |= sensor.doubted >= needed
    sensor.raw_c, sensor.doubted = value_c, 0.0 if believed else sensor.doubted + 1
    if not believed and sensor.steps <= _STEPS_A_SPIKE * sensor.spikes + 1:
        return True
    if not excused:
        weight = max(_HABIT_RATE, 1 / (sensor.seen + _GUESS_ROWS))
        sensor.move_k += weight * (min(jump_k, limit_k) - sensor.move_k)
    sensor.seen += 1
    if believed:
        sensor.good_c = value_c
    return False


class Screen(Learning):
    """Flags water temperatures.

    A jump that nothing announced is held back for a row: if the next reading stays there, it was
    a step. It takes twice as long where spikes are common, and again for a jump to half or double.
    A sensor whose jumps have mostly been steps is believed at once.
    """

    stored = {"memory": "_columns", "flags": "flags"}

    def __init__(self, clock: Clock, count: int) -> None:
        self._least_run = clock.rows(_LEAST_STUCK)
        self._memory = np.zeros(count, _MEMORY)
        self._memory["usual_run"] = 1.0
        self._columns = self._memory.view(float).reshape(count, -1)
        self.flags = np.full(count, MISSING)

    @property
    def run(self) -> Array:
        """For how many rows each sensor has repeated its value."""
        return self._memory["run"]

    def passed(self, values_c: Array, expected_c: Array, excused: Mask) -> Array:
        """`values_c` with NaN for what is flagged. An `excused` sensor may jump or stay put."""
        self.flags = np.where(np.isnan(values_c), MISSING, PLACEHOLDER * implausible(values_c))
        first = (self._memory["seen"] == 0) & (self.flags == OK)
        if first.any():
            self._doubt_first(values_c, first)
        _judge(self._memory, values_c, expected_c, excused, self._least_run, self.flags)
        return np.where(self.flags == OK, values_c, np.nan)

    def _doubt_first(self, values_c: Array, first: Mask) -> None:
        """A first reading has no past to be held against, so one far from its peers is a jump."""
        for peers in np.arange(len(values_c)).reshape(2, -1):  # supplies, then returns
            read = peers[self.flags[peers] == OK]
            if len(read) >= _LEAST_PEERS:
                usual_c = np.median(values_c[read])
                gross = np.abs(np.log(values_c[read] / usual_c)) > math.log(_GROSS)
                far = read[first[read] & gross]
                self._memory["good_c"][far], self._memory["seen"][far] = usual_c, 1
