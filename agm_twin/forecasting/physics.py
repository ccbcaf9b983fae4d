"""Stage 3: either form of the aggregate model, run over the latest rows and those to come.

    supply(t) = ambient + kept · (source(t − delay) − ambient) + offset

In the paper's form the delay and `kept` are fixed taps; in the flow-aware form they follow the
flows. docs/agm.md has both in full, with their source.
"""

from typing import NamedTuple

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array

LATEST, HORIZON = 1, np.s_[2:-1]  # among the rows of `around_horizon`
_USUAL_RETURN_C = 45.0  # stands in for a load's return that is not measured
_LEAST_DROP_K = 8.0  # below this a valve is wide open, and the flow cannot answer any more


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
        drive = model.flow.drive(inputs.source_c, inputs.ambient_c, inputs.flow_kg_s)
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


def around_horizon(model: AggregateModel, inputs: ModelInputs, steps: int) -> Outputs:
    """The row before the latest, the latest, the horizon and the row after it."""
    if len(inputs.ambient_c) < steps + 3:
        inputs = ModelInputs(*(np.concatenate([part[:1], part]) for part in inputs))
    return run(model, inputs, steps + 3, returns=True)


def thirst(model: AggregateModel, past: ModelInputs, plan_c: Array) -> Array:
    """Steps by nodes: the logarithm of how much more water than now carries the same heat."""
    source_c = np.concatenate([past.source_c, plan_c])
    sources = plan_c.shape[1]
    rows = np.arange(len(past.source_c) - 1, len(source_c))[:, None]
    delay = np.fmax(model.delay_s / model.step_s + 0.5, 0).astype(np.int64)
    return_c = past.load_return_c[-1]
    drop_k = -np.where(np.isnan(return_c), _USUAL_RETURN_C, return_c)
    for source in range(sources):
        share = 1 / sources if model.flow is None else model.flow.share[:, source]
        drop_k = drop_k + share * source_c[:, source].take(rows - delay[:, source], mode="clip")
    drop = np.log(np.maximum(drop_k, _LEAST_DROP_K))
    more = np.empty((len(plan_c), sources + len(delay)))
    np.subtract(drop[0], drop[1:], out=more[:, sources:])
    more[:, :sources] = more[:, sources:].sum(axis=1, keepdims=True) / len(delay)
    return more


def _tapped(taps: Array, values: Array, first: int) -> Array:
    lagged = np.maximum(np.arange(first, len(values))[:, None] - np.arange(taps.shape[2]), 0)
    return np.tensordot(values[lagged], taps, axes=([1, 2], [2, 1]))


def _ambient_c(spread: Array | None, ambient_c: Array, first: int) -> Array:
    if spread is None:
        return ambient_c[first:, None]
    return _tapped(spread[:, None], ambient_c[:, None], first)
