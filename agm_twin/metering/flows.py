"""Flows as the meters give them: measured or inferred, running or standing."""

from dataclasses import replace

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.water import WATER, Water
from agm_twin.metering.readings import Readings

STANDING_SHARE = 0.05  # of the running level; below it the sensor reads the room
_LEAST_DROP_K = 2.0  # heat over a smaller temperature drop says nothing of the flow
_LEAST_WILD_ROWS, _WILD_SHARE = 2, 0.005  # so many of a meter's highest readings may be wild
_LEAST_RUNNING_ROWS = 10
_MOST_FLOW_KG_S = 1e6  # far above any network's, so a placeholder


def flow_from(
    flow_kg_s: Array, heat_kw: Array, supply_c: Array, return_c: Array, *, water: Water = WATER
) -> Array:
    """The measured flow, or the one that carries the measured heat. NaN where neither is known."""
    if flow_kg_s.size and 0 <= flow_kg_s.min() <= flow_kg_s.max() < _MOST_FLOW_KG_S:
        return flow_kg_s.astype(float)
    drop_k = supply_c - return_c
    telling_k = np.where(drop_k > _LEAST_DROP_K, drop_k, np.nan)
    inferred = heat_kw / (water.heat_capacity_kj_kg_k * telling_k)
    inferred[heat_kw == 0] = 0.0
    flow = np.where(flow_kg_s >= 0, flow_kg_s, inferred)
    return np.where((flow >= 0) & (flow < _MOST_FLOW_KG_S), flow, np.nan)


def flows_of(readings: Readings) -> Array:
    """Rows by nodes, in kg/s."""
    if np.isnan(readings.flow_kg_s).all() and np.isnan(readings.heat_kw).all():
        return readings.flow_kg_s.copy()
    return flow_from(readings.flow_kg_s, readings.heat_kw, readings.supply_c, readings.return_c)


def has_flows(readings: Readings) -> bool:
    """Whether the flow-aware form has anything to go on."""
    return bool((flows_of(readings) > 0).any())


def balancing_source(readings: Readings, typical_kg_s: Array) -> int | None:
    """The one source whose flow a model knew and these readings lack, if it follows from theirs."""
    count = len(readings.sources)
    unread = (np.isnan(readings.flow_kg_s) & np.isnan(readings.heat_kw)).all(axis=0)
    lacking = np.flatnonzero(unread & (typical_kg_s > 0))
    known = typical_kg_s[:count].all() and typical_kg_s[count:].any()
    return int(lacking[0]) if known and len(lacking) == 1 and lacking[0] < count else None


def balanced(readings: Readings, typical_kg_s: Array) -> Readings:
    """`readings` in which that source gives what the loads take beyond the other sources' flow."""
    source, count = balancing_source(readings, typical_kg_s), len(readings.sources)
    if source is None:
        return readings
    flow_kg_s = np.where(typical_kg_s > 0, flows_of(readings), 0.0)
    flow_kg_s[:, source] = 0.0
    taken_kg_s, usual_kg_s = flow_kg_s[:, count:].sum(axis=1), typical_kg_s[count:].sum()
    if typical_kg_s[source] > usual_kg_s:  # there are loads without a meter
        taken_kg_s *= typical_kg_s[:count].sum() / usual_kg_s
    filled = readings.flow_kg_s.copy()
    filled[:, source] = np.maximum(taken_kg_s - flow_kg_s[:, :count].sum(axis=1), 0.0)
    return replace(readings, flow_kg_s=filled)


def ceiling(values: Array) -> Array:
    """The highest reading of each column, a few still higher aside. Infinite if it has too few."""
    running = np.count_nonzero(values > 0, axis=0)
    result = np.full(values.shape[1], np.inf)
    for column in np.flatnonzero(running >= _LEAST_RUNNING_ROWS):
        place = len(values) - 1 - max(_LEAST_WILD_ROWS, int(_WILD_SHARE * running[column]))
        result[column] = np.partition(np.fmax(values[:, column], 0), place)[place]
    return result


def running_level(flow_kg_s: Array) -> Array:
    """The flow-weighted mean flow of each node, which standstill does not lower. 0 if unknown.

    Nor does a wild reading raise it.
    """
    known = np.minimum(np.nan_to_num(flow_kg_s), ceiling(flow_kg_s))
    return np.square(known).sum(axis=0) / np.maximum(known.sum(axis=0), 1e-300)


def standing(readings: Readings) -> Mask:
    """Rows by nodes: where next to no water passes."""
    flow_kg_s = flows_of(readings)
    return flow_kg_s <= STANDING_SHARE * running_level(flow_kg_s)


def held(values: Array) -> Array:
    """`values` with each gap filled by the value before it, or at the start by the first one."""
    known = np.isfinite(values)
    if known.all():
        return values
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    latest = np.maximum.accumulate(np.where(known, rows, known.argmax(axis=0)), axis=0)
    return np.take_along_axis(values, latest, axis=0)
