"""The flow-aware model, stepped row by row as a network is."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agm_twin.agm.flow_form import Drive, FlowModel
from agm_twin.core.arrays import Array
from agm_twin.core.state import Stateful

# Rows are kept for so many of the longest typical delay, which allows for a flow so much lower.
_DELAYS_KEPT = 20
_ROWS_KEPT = (96, 5000)
_LEAST_KEPT = 0.01  # of its heat, in water that has stood so long that its past cannot be told


class Arriving(NamedTuple):
    temperature_c: Array
    lost_k: Array  # on its way


class SteppedModel(Stateful):
    """For each row, call `supply` and then `back`. Before the first, all was as in the first."""

    stored = {"drive": "_drive", "return_c": "_return_c"}

    def __init__(self, model: FlowModel, step_s: float) -> None:
        self.model = replace(model, step_s=step_s)
        longest_s = model.delay_s.max() + model.lag_s.max()
        self._rows = int(np.clip(math.ceil(_DELAYS_KEPT * longest_s / step_s), *_ROWS_KEPT))
        self._drive: list[Array | None] = [None] * len(Drive._fields)
        self._return_c: Array | None = None

    def supply(self, source_c: Array, ambient_c: float, flow_kg_s: Array) -> Arriving:
        """At the loads. `flow_kg_s` is of the sources and then the loads."""
        row = self.model.drive(source_c[None], np.array([ambient_c], float), flow_kg_s[None])
        drive = Drive(*map(self._appended, self._drive, row))
        self._drive = list(drive)
        supply_c, kept = self.model.supply(drive, self._rows - 1)
        return _arriving(supply_c[0], kept[0], self.model.offset_k, ambient_c)

    def back(self, load_return_c: Array) -> Arriving:
        """At the sources."""
        self._return_c = self._appended(self._return_c, load_return_c[:, None])
        drive = Drive(*map(np.asarray, self._drive))
        return_c, kept = self.model.returning(drive, self._return_c.T, self._rows - 1)
        return _arriving(return_c[0], kept[0], self.model.return_offset_k, drive.ambient_c[-1])

    def _appended(self, past: Array | None, row: Array) -> Array:
        if past is None:
            return np.repeat(row, self._rows, axis=-1)
        return np.concatenate([past[..., 1:], row], axis=-1)


def _arriving(arriving_c: Array, kept: Array, offset_k: Array, ambient_c: float) -> Arriving:
    """A fit cannot part offsets from losses, so they count as the water's own."""
    lost_k = (arriving_c - offset_k - ambient_c) * (1 / np.maximum(kept, _LEAST_KEPT) - 1)
    return Arriving(arriving_c, lost_k - offset_k)
