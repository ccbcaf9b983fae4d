"""The planning horizon: rows of the meters, grouped into periods with one decision each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agm_twin.core.arrays import Array


@dataclass(frozen=True)
class Horizon:
    periods: int
    per: int  # rows in a period
    row_s: float

    @property
    def rows(self) -> int:
        return self.periods * self.per

    @property
    def period_h(self) -> float:
        return self.per * self.row_s / 3600

    @cached_property
    def basis(self) -> Array:
        """Rows by knots. Set-points run straight, and reach a knot in a period's last row."""
        position = (np.arange(self.rows) + 1) / self.per
        return np.maximum(1 - np.abs(position[:, None] - np.arange(self.periods + 1)), 0)

    def mean(self, by_row: Array) -> Array:
        return self._grouped(by_row).mean(axis=1)

    def least(self, by_row: Array) -> Array:
        return self._grouped(by_row).min(axis=1)

    def delay_and_gain(self, response: Array) -> tuple[float, float]:
        """The mean delay in hours and the share that arrives, from a response of rows by knots."""
        early = slice(0, max(self.periods // 2, 1))  # later knots' water is still on its way
        sent, arrived = self.basis[:, 1:][:, early].sum(axis=1), response[:, early].sum(axis=1)
        if arrived.sum() < 1e-6:
            return 0.0, 1.0
        rows = np.arange(self.rows)
        delay_rows = rows @ arrived / arrived.sum() - rows @ sent / sent.sum()
        return max(float(delay_rows), 0) * self.row_s / 3600, min(arrived.sum() / sent.sum(), 1.0)

    def delayed(self, delay_h: float) -> Array:
        """The matrix that delays a quantity by period. Before the first, it was as in the first."""
        periods = np.arange(self.periods)
        origin = np.maximum(periods - delay_h / self.period_h, 0)
        return np.maximum(1 - np.abs(origin[:, None] - periods), 0)

    def _grouped(self, by_row: Array) -> Array:
        return by_row[: self.rows].reshape(self.periods, self.per, *by_row.shape[1:])
