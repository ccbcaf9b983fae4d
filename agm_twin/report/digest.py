"""What a report needs of a run's wide `series` table, gathered in one pass over it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.report.results import Results
from agm_twin.report.timeline import Timeline, across


@dataclass
class Spread:
    """Like columns, summed up across the columns for each row and over time for each column."""

    low: Array  # by row
    mean: Array
    high: Array
    lowest: Array  # by column
    highest: Array
    total: Array

    @classmethod
    def empty(cls, rows: int, columns: int) -> "Spread":
        low, mean, high = np.full((3, rows), np.nan)
        lowest, highest = np.full((2, columns), np.nan)
        return cls(low, mean, high, lowest, highest, np.zeros(columns))

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.lowest).any())

    def add(self, rows: slice, values: Array) -> None:
        if values.size:
            self.low[rows] = np.fmin.reduce(values, axis=1)
            self.mean[rows] = across(np.nanmean, values)
            self.high[rows] = np.fmax.reduce(values, axis=1)
            self.lowest = np.fmin(self.lowest, np.fmin.reduce(values, axis=0))
            self.highest = np.fmax(self.highest, np.fmax.reduce(values, axis=0))
            self.total += np.nansum(values, axis=0)


@dataclass
class Digest:
    """Ask for things, then `read`, which fills them in. A column that is absent reads as NaN."""

    results: Results
    table: str
    timeline: Timeline
    _spreads: list[tuple[Sequence[str], Spread]] = field(default_factory=list)
    _samples: list[tuple[Sequence[str], Indices, Array]] = field(default_factory=list)

    def spread(self, columns: Sequence[str]) -> Spread:
        self._spreads.append((columns, Spread.empty(len(self.timeline), len(columns))))
        return self._spreads[-1][1]

    def sample(self, columns: Sequence[str], rows: Indices) -> Array:
        """These rows, in ascending order, by these columns."""
        self._samples.append((columns, rows, np.full((len(rows), len(columns)), np.nan)))
        return self._samples[-1][2]

    def column(self, name: str) -> Array:
        return self.sample([name], np.arange(len(self.timeline)))[:, 0]

    def read(self) -> None:
        wanted = {name for columns, _ in self._spreads for name in columns}
        wanted |= {name for columns, _, _ in self._samples for name in columns}
        present = [name for name in self.results.columns(self.table) if name in wanted]
        if not present:
            return
        place = {name: index for index, name in enumerate(present)}

        def places(columns: Sequence[str]) -> Indices:
            return np.array([place.get(name, -1) for name in columns], dtype=np.int64)

        spreads = [(places(columns), spread) for columns, spread in self._spreads]
        samples = [(places(columns), rows, kept) for columns, rows, kept in self._samples]
        for block, values in self.results.blocks(self.table, present):
            for at, spread in spreads:
                spread.add(block, np.where(at < 0, np.nan, values[:, at]))
            for at, rows, kept in samples:
                inside = slice(*np.searchsorted(rows, [block.start, block.stop]))
                chosen = values[np.ix_(rows[inside] - block.start, at)]
                kept[inside] = np.where(at < 0, np.nan, chosen)
