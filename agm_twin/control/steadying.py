"""Readings that a controller can act on, although some are wild or missing."""

import numpy as np

from agm_twin.core.arrays import Array

ROWS = 5


class Steadied:
    """The median of each sensor's last few readings. The caller keeps `recent` in its state."""

    def __init__(self, recent: list[Array]) -> None:
        self._recent = recent

    def add(self, readings: Array) -> Array:
        """NaN for a sensor with fewer than three readings among the last."""
        self._recent[:] = [*self._recent[1 - ROWS :], readings]
        ordered = np.sort(self._recent, axis=0)  # NaN sorts last
        count = np.isfinite(ordered).sum(axis=0)
        middle = np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), axis=0)
        return np.where(count >= 3, middle.mean(axis=0), np.nan)
