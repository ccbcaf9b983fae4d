"""Either form of the aggregate model, run over the latest rows and those to come."""

from typing import NamedTuple

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array


class ModelInputs(NamedTuple):
    """Rows without gaps. A column is NaN throughout if it was never measured."""

    source_c: Array
    ambient_c: Array
    flow_kg_s: Array
    load_return_c: Array

    def then(self, source_c: Array, ambient_c: Array, flow_kg_s: Array) -> "ModelInputs":
        """These rows and more, in which the loads' returns stay as they are."""
        return_c = self.load_return_c[-1:].repeat(len(source_c), axis=0)
        more = source_c, ambient_c, flow_kg_s, return_c
        return ModelInputs(*map(np.concatenate, zip(self, more, strict=True)))


class Outputs(NamedTuple):
    supply_c: Array  # rows by loads
    kept: Array  # rows by loads: the share of the supply's excess over ambient that arrives
    return_c: Array  # rows by sources; NaN where it is unknown or was not asked for


def run(model: AggregateModel, inputs: ModelInputs, rows: int, *, returns: bool = False) -> Outputs:
    """The outputs in the last `rows` rows."""
    first = len(inputs.ambient_c) - rows
    return_c = np.full((rows, len(model.sources)), np.nan)
    returns = returns and bool(np.isfinite(inputs.load_return_c[-1]).any())
    if model.flow is not None:
        drive = model.flow.drive(*inputs[:3])
        if returns:
            return_c = model.flow.back(drive, inputs.load_return_c, first)
        return Outputs(*model.flow.supply(drive, first), return_c)
    taps = model.linear()
    supply_c = _tapped(taps.supply, inputs.source_c, first)
    ambient_c = _ambient_c(taps.supply_ambient_spread, inputs.ambient_c, first)
    supply_c += taps.supply_ambient * ambient_c + taps.supply_offset_k
    if returns:
        unknown = np.isnan(inputs.load_return_c[-1]) & taps.back.any(axis=2)
        return_c = _tapped(taps.back, np.nan_to_num(inputs.load_return_c), first)
        ambient_c = _ambient_c(taps.back_ambient_spread, inputs.ambient_c, first)
        return_c += taps.back_ambient * ambient_c + taps.back_offset_k
        return_c[:, unknown.any(axis=1)] = np.nan
    return Outputs(supply_c, np.broadcast_to(1 - taps.supply_ambient, supply_c.shape), return_c)


def _tapped(taps: Array, values: Array, first: int) -> Array:
    lagged = np.maximum(np.arange(first, len(values))[:, None] - np.arange(taps.shape[2]), 0)
    return np.tensordot(values[lagged], taps, axes=([1, 2], [2, 1]))


def _ambient_c(spread: Array | None, ambient_c: Array, first: int) -> Array:
    if spread is None:
        return ambient_c[first:, None]
    return _tapped(spread[:, None], ambient_c[:, None], first)
