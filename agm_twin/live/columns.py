"""Picking named values out of stored rows."""

from collections.abc import Sequence

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.live.intake import TOTAL


class Selection:
    def __init__(self, stored: Sequence[str], wanted: Sequence[str]) -> None:
        ids = {name: index for index, name in enumerate(stored)}
        self._absent = len(stored)
        self._direct = np.array([ids.get(name, self._absent) for name in wanted])
        self._counted = np.array([ids.get(name + TOTAL, self._absent) for name in wanted])

    def __call__(self, cells: Array) -> Array:
        """The wanted values: as measured, or else from a counter, or else NaN."""
        padded = np.full(self._absent + 1, np.nan)
        shared = min(len(cells), self._absent)
        padded[:shared] = cells[:shared]
        direct = padded[self._direct]
        return np.where(np.isnan(direct), padded[self._counted], direct)
