"""Bridging short gaps in a model's inputs, and counting what was bridged."""

from dataclasses import replace

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.metering.flows import flows_of, standing
from agm_twin.metering.gaps import interpolated, run_lengths
from agm_twin.metering.readings import Readings

_LONGEST_GAP_S = 3600.0  # over longer, a straight line may miss a change of set-point
_LONGEST_GAP_ROWS = 2  # if that is longer
_LONGEST_REJECTED_ROWS = 10  # spikes come in bursts, and the water behind them is as before
_FEW_LOADS = 0.2  # of the metered loads: so few move a source's return little


def lone_gaps_closed(readings: Readings) -> Readings:
    """`readings` in which a single missing flow, or supply of a source, follows its neighbours.

    Next to standstill the flow is the lower of the two, since the sensor may be reading the room.
    """
    count, flow_kg_s, still = len(readings.sources), flows_of(readings), standing(readings)
    before, after = flow_kg_s[:-2], flow_kg_s[2:]
    between = np.where(still[:-2] | still[2:], np.minimum(before, after), (before + after) / 2)
    flow_kg_s[1:-1] = np.where(np.isnan(flow_kg_s[1:-1]), between, flow_kg_s[1:-1])
    supply_c = readings.supply_c.copy()
    source_c = supply_c[:, :count]
    between = (source_c[:-2] + source_c[2:]) / 2
    source_c[1:-1] = np.where(np.isnan(source_c[1:-1]), between, source_c[1:-1])
    return replace(readings, supply_c=supply_c, flow_kg_s=flow_kg_s)


def bridged(clean: Readings, raw: Readings | None = None) -> tuple[Readings, dict[str, int]]:
    """`clean` with straight lines across the short gaps of its inputs, and their rows by sensor.

    A gap is short if it lasts an hour or two rows at most. Readings that are in `raw` but were
    screened out are bridged for up to ten rows. The ambient moves slowly and weighs little, so
    it is bridged for any length, and so is a load's return while most others are read.
    """
    raw = clean if raw is None else raw
    count, nodes = len(clean.sources), clean.sources + clean.loads
    longest = max(_LONGEST_GAP_S / clean.step_s, _LONGEST_GAP_ROWS)
    counts: dict[str, int] = {}

    def bridge(sensor: str, values: Array, read: Array, regardless: Mask | bool) -> Array:
        missing = np.isnan(values)
        if missing.all() or not missing.any():
            return values
        short = run_lengths(missing) <= max(longest, _LONGEST_REJECTED_ROWS)
        wanted = missing & (regardless | (short & (run_lengths(np.isnan(read)) <= longest)))
        if wanted.any():
            counts[sensor] = int(wanted.sum())
        return np.where(wanted, interpolated(values), values)

    supply_c, return_c = clean.supply_c.copy(), clean.return_c.copy()
    unread = np.isnan(return_c[:, count:])
    metered = ~unread.all(axis=0)
    few = unread[:, metered].sum(axis=1) <= _FEW_LOADS * metered.sum()
    for node, name in enumerate(nodes):
        if node < count:
            values, read = supply_c[:, node], raw.supply_c[:, node]
            values[:] = bridge(f"{name}.supply_c", values, read, False)
        else:
            values, read = return_c[:, node], raw.return_c[:, node]
            values[:] = bridge(f"{name}.return_c", values, read, few)
    ambient_c = bridge("ambient_c", clean.ambient_c, raw.ambient_c, True)
    return replace(clean, supply_c=supply_c, return_c=return_c, ambient_c=ambient_c), counts
