"""Telling a stuck sensor from a temperature that is really held.

A run of one value is suspect when the sensor's own habits make it all but impossible. It is
stuck when the other sensors then show that the temperature must have moved.
"""

from collections.abc import Iterator

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.metering.gaps import runs
from agm_twin.metering.readings import Readings

_LEAST_ROWS = 8  # a shorter run harms a fit little, and fewer changes show no habit
_LEAST_S = 2 * 3600  # a true temperature often rests for less
_BY_CHANCE = 1e-9  # so that years of rows from hundreds of sensors give next to no false run
_CHANGES_PER_LONG_RUN = 8  # a sensor with fewer holds its values by habit, like a set-point
_MOVED_K = 1.0  # more than a sensor's noise and resolution
_ROUND_K = 0.5  # people choose set-points in such steps
_HOTTER_K = 3.0  # more than two sound sensors differ by
_HOTTER_SHARE = 0.1  # of the rows: more than spikes explain


def stuck_readings(readings: Readings, still: Mask) -> tuple[Mask, Mask]:
    """Rows by nodes: the stuck supply readings, and the stuck return readings."""
    count = len(readings.sources)
    least = max(_LEAST_ROWS, _LEAST_S / readings.step_s)
    supply_c = np.where(still, np.nan, readings.supply_c)
    return_c = np.where(still, np.nan, readings.return_c)
    supply, back = np.zeros(still.shape, bool), np.zeros(still.shape, bool)
    for node in _repeating(supply_c, least):
        for rows, value_c, _ in _suspects(supply_c[:, node], least):
            if node < count:
                supply[rows, node] = _source_moved(supply_c, rows, node, count, value_c)
            else:
                supply[rows, node] = _load_moved(supply_c[rows, :count])
    for node in _repeating(return_c, least):
        for rows, value_c, changes in _suspects(return_c[:, node], least):
            # A return is often given as one number, or rests on a controller's limit.
            moved = _movement_k(supply_c[rows, node : node + 1]) > _MOVED_K
            back[rows, node] = changes >= _LEAST_ROWS and not _round(value_c) and moved.any()
    return supply & np.isfinite(supply_c), back & np.isfinite(return_c)


def _repeating(values_c: Array, least: float) -> list[int]:
    """The columns that change seldom enough to hold a run."""
    changing = (values_c[1:] > values_c[:-1]) | (values_c[1:] < values_c[:-1])
    return np.flatnonzero(len(changing) - changing.sum(axis=0) >= least).tolist()


def _suspects(values_c: Array, least: float) -> Iterator[tuple[slice, float, int]]:
    """Each unlikely run, its value, and how often the sensor changes outside long runs."""
    rows = np.flatnonzero(np.isfinite(values_c))
    same = np.diff(values_c[rows]) == 0
    repeats = int(same.sum())
    if repeats < least:
        return
    starts, stops = runs(same)
    changes = len(same) - repeats
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        length = stop - start
        if length < least:
            continue
        # Longer runs are suspects themselves, and no guide to the sensor's habits.
        usual = (stops - starts)[stops - starts < length].sum()
        # The chance of one repeat is their share so far, with half a count added to either side.
        if ((usual + 0.5) / (usual + changes + 1)) ** length < _BY_CHANCE and (
            changes < _LEAST_ROWS
            or np.count_nonzero(stops - starts >= length / 2) < changes / _CHANGES_PER_LONG_RUN
        ):
            yield slice(rows[start] + 1, rows[stop] + 1), float(values_c[rows[start]]), changes


def _movement_k(values_c: Array) -> Array:
    """The range of each column that has readings, without its extremes."""
    read = (column[np.isfinite(column)] for column in values_c.T)
    return np.array([np.ptp(np.quantile(column, [0.05, 0.95])) for column in read if len(column)])


def _round(value_c: float) -> bool:
    return value_c % _ROUND_K == 0


def _load_moved(source_c: Array) -> bool:
    """Whether the sources moved early enough in the run for it to have reached the load."""
    movement_k = _movement_k(source_c[: max(len(source_c) // 2, 1)])
    # A source that is exactly flat may be the only one that feeds this load.
    return bool(len(movement_k) and movement_k.max() > _MOVED_K and movement_k.min() > 0)


def _source_moved(supply_c: Array, rows: slice, source: int, count: int, value_c: float) -> bool:
    """Whether the loads went on moving in a way that a held set-point cannot explain."""
    late_c = supply_c[(rows.start + rows.stop) // 2 : rows.stop]
    loads_k = _movement_k(late_c[:, count:])
    if not len(loads_k) or loads_k.min() <= _MOVED_K:
        return False
    others = np.delete(np.arange(count), source)
    if not _round(value_c):
        return rows.stop - rows.start < len(supply_c) - 1  # or else it may be a given constant
    if (_movement_k(supply_c[rows, others]) > _MOVED_K).any():
        return False
    # Changing flows move the loads under a true set-point too, but never lift them above it.
    hottest_c = np.fmax.reduce(late_c[:, count:], axis=1)
    return bool(
        np.mean(hottest_c > np.fmax.reduce(late_c[:, :count], axis=1) + _HOTTER_K) > _HOTTER_SHARE
    )
