"""From cleaned readings to rows on a grid, for a whole file or for a window of a stream.

Readings pass `quality.verdicts`, `values.Cleaner`, `pace.snapped` and then `to_rows`. Given the
meter's pace, a row depends only on the readings within it and the one on either side of them. A
counter needs more, which `counters` states.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.quantities import quantity_of
from agm_twin.metering.counters import count
from agm_twin.metering.pace import SECOND, Pace, durations
from agm_twin.metering.values import DECIMALS, LeftOut, Target, in_parts

_LEAST_COVERED = 0.4999  # of a row: half, within rounding


@dataclass(frozen=True)
class TimeGrid:
    """Times are microseconds."""

    first: int
    step: int
    rows: int

    @property
    def times(self) -> Indices:
        return self.first + self.step * np.arange(self.rows)


@dataclass(frozen=True)
class Spans:
    """When each reading of a meter starts to hold, and for how long, in microseconds."""

    times: Indices  # the stamps: rising, and each once
    pace: Pace
    ends: bool  # whether a stamp marks the end of its span
    starts: Indices
    lengths: Indices

    @classmethod
    def of(cls, times: Indices, pace: Pace, grid_step: int, *, ends: bool = False) -> "Spans":
        if not ends:
            return cls(times, pace, ends, times, durations(times, pace, grid_step))
        lengths = durations(-times[::-1], pace, grid_step)[::-1]
        return cls(times, pace, ends, times - lengths, lengths)

    def places_on(self, grid: TimeGrid) -> Indices | None:
        """Each reading's row, if all of them fill exactly one of the grid's."""
        places, rest = np.divmod(self.starts - grid.first, grid.step)
        inside = len(places) and places[0] >= 0 and places[-1] < grid.rows
        return places if inside and not rest.any() and np.all(self.lengths == grid.step) else None


def to_rows(
    spans: Spans, values: Array, targets: Sequence[Target], grid: TimeGrid
) -> tuple[Array, list[LeftOut]]:
    """Signals by rows, from cleaned `values` of signals by times, which are used up.

    Amounts and counters become rates. A row is the mean over its time, or NaN if less than half
    of that is covered.
    """
    left_out = []
    for at, target in enumerate(targets):
        if not (target.amount and (quantity := quantity_of(target.column))):
            continue
        per = quantity.amount_s * SECOND
        if not target.counter:
            values[at] = np.round(values[at] * (per / spans.lengths), DECIMALS)
            continue
        faults = count(spans.times, values[at], spans.pace, per)
        left_out += [LeftOut(at, kind, places) for kind, places in faults.items() if len(places)]
        if spans.ends:  # a counter's rate belongs to the span after its stamp
            values[at] = np.roll(values[at], 1)
    places = spans.places_on(grid)
    if places is None:
        return _averaged(spans, values, grid), left_out
    if len(places) == grid.rows:
        return values, left_out
    rows = np.full((len(values), grid.rows), np.nan)
    rows[:, places] = values
    return rows, left_out


def combined(parts: Array, *, summed: bool) -> Array:
    """One column from several signals' rows: the sum of all, or the mean of those that are read."""
    if summed:
        return np.round(parts.sum(axis=0), DECIMALS)
    read = np.isfinite(parts).sum(axis=0)
    return np.round(np.nansum(parts, axis=0) / np.where(read, read, np.nan), DECIMALS)


def _averaged(spans: Spans, values: Array, grid: TimeGrid) -> Array:
    begins = spans.starts - grid.first
    ends = begins + spans.lengths
    first = np.clip(begins // grid.step, 0, grid.rows)
    counts = np.maximum(np.clip(-(-ends // grid.step), 0, grid.rows) - first, 0)
    # One piece for each row that a reading touches. Spans do not overlap, so the rows rise.
    readings = np.repeat(np.arange(len(begins)), counts)
    rows = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
    overlap = np.minimum(ends[readings], (rows + 1) * grid.step)
    share = (overlap - np.maximum(begins[readings], rows * grid.step)) / grid.step
    openers = np.flatnonzero(np.diff(rows, prepend=-1))
    means = np.full((len(values), grid.rows), np.nan)
    for part in in_parts(np.arange(len(values) if len(rows) else 0), len(rows)):
        pieces = values[part].take(readings, axis=1)
        known = np.isfinite(pieces)
        covered = np.add.reduceat(known * share, openers, axis=1)
        total = np.add.reduceat(np.where(known, pieces, 0) * share, openers, axis=1)
        covered[covered <= _LEAST_COVERED] = np.nan
        means[part, rows[openers]] = np.round(total / covered, DECIMALS)
    return means
