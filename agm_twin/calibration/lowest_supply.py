"""The lowest supply temperature that each substation is seen to manage with."""

import math

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.metering.flows import STANDING_SHARE, ceiling, running_level

_LASTING_S = 3600.0  # a shorter dip is bridged by the building, and shows nothing
_LEAST_HEAT_SHARE = 0.25  # of its running level: with less, a load may just be idling
_WIDE_OPEN = 0.95  # of its highest flow, at which a valve may be at its limit
_BY_CHANCE = 0.02  # the share of the spells that may lie lower, as wild readings would


def lowest_supply_c(supply_c: Array, flow_kg_s: Array, heat_kw: Array, step_s: float) -> Array:
    """By load, from rows by loads. NaN for a load that is never seen to manage.

    A load manages while it draws heat for an hour with its valve short of the widest opening that
    it shows. The test of the valve is left out where the flow is constant or unknown, and that of
    the heat where the heat is unknown. This is what was seen, not what is needed: a load may do
    with less, and needs more in colder weather than that of the rows given.
    """
    wide_open = flow_kg_s > _WIDE_OPEN * ceiling(flow_kg_s)
    standing = flow_kg_s <= STANDING_SHARE * running_level(flow_kg_s)
    running = (np.isfinite(flow_kg_s) & ~standing).sum(axis=0)
    wide_open &= wide_open.sum(axis=0) < running / 2
    idle = heat_kw <= _LEAST_HEAT_SHARE * running_level(np.maximum(heat_kw, 0))
    managing_c = pd.DataFrame(np.where(wide_open | standing | idle, np.nan, supply_c))
    rows = min(math.ceil(_LASTING_S / step_s), len(supply_c))
    return np.array(managing_c.rolling(rows).max().quantile(_BY_CHANCE), dtype=float)
