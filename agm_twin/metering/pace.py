"""How often a meter reports, found from its time stamps."""

from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Indices

SECOND = 1_000_000  # times are whole microseconds
HOUR = 3600 * SECOND
DAY = 24 * HOUR
_USUAL_STEPS = np.round(
    SECOND
    * np.array(
        [
            *(0.001, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30),
            *(60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)),
            *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
        ]
    )
).astype(np.int64)
_SHORTEST_RUN = 4  # equal intervals in a row that make a pace, and not a gap
_LEAST_SHARE = 0.1  # of the time, for a slower pace to set the step
_MOSTLY = 0.8
_NEAR = 0.7  # of a usual change. A polled reading's lowest tenth of changes is below 0.2 of it


@dataclass(frozen=True)
class Pace:
    """Times are microseconds. A regular meter reports at `phase` plus whole steps, with gaps."""

    step: int
    phase: int = 0
    regular: bool = True
    steps: tuple[int, ...] = ()  # of a meter that changes its step
    hold: int | None = None  # of a log of changes: how long a reading holds at most

    @property
    def longest(self) -> float:
        """The longest interval that is no gap."""
        if self.hold is not None:
            return self.hold
        return (1.5 if self.regular or self.steps else 3) * self.step


def _tolerance(step: int) -> int:
    """How far a stamp may be off the grid and still mean the point on it."""
    return min(step // 3 - 1, max(60 * SECOND, step // 20))


def off_grid(times: Indices, step: int, phase: int) -> Indices:
    return (times - phase + step // 2) % step - step // 2


def find_pace(times: Indices, *, clock: bool) -> Pace | None:
    """The pace of sorted times, or None if they are all one. `clock` is false for seconds."""
    intervals = np.diff(times)
    intervals = intervals[intervals > 0]
    if not len(intervals):
        return None
    # The same row may come twice, with stamps that differ by seconds.
    intervals = intervals[intervals > min(_quantile(intervals, 0.75) // 12, 30 * SECOND)]
    step = _step_near(intervals, _quantile(intervals, 0.25), clock)
    on_step = np.abs(intervals - step) <= 0.3 * step
    rounded = np.where(on_step, step, _nearest_usual(intervals))
    steady = _in_runs(rounded)
    spent = np.where(steady, intervals, np.minimum(intervals, step))
    others = [
        _step_near(intervals[run], _quantile(intervals[run], 0.5), clock)
        for other in np.unique(rounded[steady & ~on_step])
        if spent[run := steady & (rounded == other)].sum() >= _LEAST_SHARE * spent.sum()
        or other < step
    ]
    steps = tuple(sorted({step, *others}))
    if steps[-1] > step:
        return Pace(steps[-1], regular=False, steps=steps)
    phase = _phase(times, step, clock)
    habitual = on_step.mean() >= 0.35
    # A few irregular stamps may lie near some grid by chance, so they must fit it more closely.
    tolerance = _tolerance(step) if habitual else min(_tolerance(step), 15 * SECOND)
    near = np.abs(off_grid(times, step, phase)) <= tolerance
    if near.mean() >= _MOSTLY and (habitual or len(intervals) < 20):
        return Pace(step, phase, steps=steps if others else ())
    if others or steady.mean() >= _MOSTLY:  # a logger that restarts out of step
        return Pace(step, regular=False, steps=steps)
    usual = intervals[intervals <= 10 * np.median(intervals)].mean()
    longer = min(int(np.searchsorted(_USUAL_STEPS, 0.9 * usual)), len(_USUAL_STEPS) - 1)
    return Pace(int(_USUAL_STEPS[longer]), regular=False)


def _quantile(values: Indices, share: float) -> int:
    return int(np.quantile(values, share, method="lower"))


def _step_near(intervals: Indices, about: int, clock: bool) -> int:
    """The step that the intervals of about this length stand for, seen through jitter."""
    alike = intervals[(intervals >= 0.7 * about) & (intervals <= 1.45 * about)]
    middle = _quantile(alike, 0.5)
    usual = int(_nearest_usual(np.array([alike.mean()]))[0])
    deviation = abs(alike.mean() / usual - 1)
    exact = np.mean(np.abs(alike - middle) <= 1) >= _MOSTLY
    if exact and (len(alike) > 2 or not clock or deviation > 0.02):
        return middle
    if deviation < 0.1:
        return usual
    wholes = (round(alike.mean() / unit) * unit for unit in (60 * SECOND, 10 * SECOND, SECOND))
    return next((whole for whole in wholes if abs(whole / alike.mean() - 1) < 0.02), middle)


def _nearest_usual(intervals: np.ndarray) -> Indices:
    borders = np.sqrt(_USUAL_STEPS[1:].astype(float) * _USUAL_STEPS[:-1])
    return _USUAL_STEPS[np.searchsorted(borders, intervals)]


def _in_runs(rounded: Indices) -> np.ndarray:
    starts = np.flatnonzero(np.diff(rounded, prepend=-1))
    lengths = np.diff(starts, append=len(rounded))
    return np.repeat(lengths >= _SHORTEST_RUN, lengths)


def _phase(times: Indices, step: int, clock: bool) -> int:
    turn = np.exp(2j * np.pi * (times[:: 1 + len(times) // 5000] % step) / step).mean()
    rough = round(np.angle(turn) / (2 * np.pi) * step)
    offsets = off_grid(times, step, rough)
    phase = rough + _quantile(offsets, 0.5)
    if np.ptp(offsets) <= len(times) and (not clock or step < 60 * SECOND):
        return phase % step
    # Loggers mean whole minutes.
    unit = min(step, 60 * SECOND)
    whole = round(phase / unit) * unit
    return (whole if abs(whole - phase) <= _tolerance(step) else phase) % step


def logs_changes(times: Indices, values: Array, pace: Pace) -> bool:
    """Whether a meter's silences are those of a historian that writes only when a value changes.

    Such a log shows its dead band: hardly any change is small, and one after a silence is no larger
    than the rest. Or else its stamps follow no clock, and long silences are its habit.
    """
    read = np.isfinite(values)
    intervals, changes = np.diff(times[read]), np.abs(np.diff(values[read]))
    silent = intervals > pace.longest
    if not silent.any() or np.sum(~silent) < _SHORTEST_RUN:
        return False
    habit = (
        silent.sum() > _SHORTEST_RUN and intervals[silent].sum() > _LEAST_SHARE * intervals.sum()
    )
    least, usual = np.quantile(changes[~silent], [0.1, 0.5])
    banded = usual > 0 and least >= _NEAR * usual
    if pace.regular or pace.steps:
        return bool(habit and banded and _NEAR * np.median(changes[silent]) <= usual)
    return bool(banded or (habit and least > 0))


def snapped(times: Indices, pace: Pace) -> Indices:
    """With stamps that are a little off the meter's own grid moved onto it."""
    step = min(pace.steps or [pace.step])
    offsets = off_grid(times, step, pace.phase)
    near = np.abs(offsets) <= _tolerance(step) // (2 if pace.steps else 1)
    return (
        times - offsets * near if (pace.regular or pace.steps) and near.mean() >= _MOSTLY else times
    )


def durations(times: Indices, pace: Pace, grid_step: int) -> Indices:
    """How long each reading holds: until the next one, but not into a gap."""
    intervals = np.diff(times, append=np.iinfo(np.int64).max // 2)
    if pace.hold is not None:
        return np.minimum(intervals, pace.hold)
    gap = intervals > max(pace.longest, grid_step / 2)
    before = np.minimum(np.roll(intervals, 1), pace.step) if pace.steps else pace.step
    return np.where(gap, before, intervals)
