"""The heat that meters show: as they measure it, or as it follows from flow and temperatures."""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.quantities import QUANTITIES
from agm_twin.core.water import WATER

_MOST_KW = 1e8  # several times the largest network's peak, so a placeholder


def usable_kw(heat_kw: Array) -> Array:
    """A copy with NaN for placeholders, and 0 for negative heat."""
    wrong = QUANTITIES["heat_kw"].implausible(heat_kw) | (np.abs(heat_kw) > _MOST_KW)
    return np.where(wrong, np.nan, np.maximum(heat_kw, 0.0))


def heat_from(heat_kw: Array, flow_kg_s: Array, supply_c: Array, return_c: Array) -> Array:
    """The measured heat, or else c · flow · (supply − return). NaN where neither is known."""
    if not (lacking := np.isnan(heat_kw)).any():
        return heat_kw
    water, flow = QUANTITIES["supply_c"], QUANTITIES["flow_kg_s"]
    wrong = water.implausible(supply_c) | water.implausible(return_c) | flow.implausible(flow_kg_s)
    with np.errstate(invalid="ignore", over="ignore"):
        carried_kw = WATER.heat_capacity_kj_kg_k * flow_kg_s * (supply_c - return_c)
    return np.where(lacking & ~wrong & (flow_kg_s >= 0), carried_kw, heat_kw)
