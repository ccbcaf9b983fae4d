"""Flows and pressures along a spanning forest. Without loops this is all of the hydraulics."""

import math

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.network.compiled import Records, helper, kernel
from agm_twin.network.kernels.friction import booster_lift, pressure_drop

# A pipe between two nodes; `sign` is 1 if it is drawn from `parent` to `child`, or else -1.
BRANCH = np.dtype([("pipe", "i4"), ("parent", "i4"), ("child", "i4"), ("sign", "i4")])
TERMINAL = np.dtype([("node", "i4"), ("island", "i4"), ("store", "i4")])
# A part of the network that open pipes hold together.
ISLAND = np.dtype(
    [
        ("sources", "i4"),
        ("balancing", "i4"),
        ("demand_kg_s", "f8"),
        ("given_kg_s", "f8"),
        ("worst_kpa", "f8"),
    ]
)
NEGLIGIBLE = 1e-13  # of the total flow: what rounding leaves where flows cancel
_NOTHING_KG_S = 1e-30  # dividing by less could overflow


@helper
def _source_flow(island: Records, given_kg_s: float) -> float:
    rest_kg_s = island.demand_kg_s - island.given_kg_s
    if math.isnan(given_kg_s):
        return rest_kg_s / island.balancing if rest_kg_s > NEGLIGIBLE * island.demand_kg_s else 0.0
    if island.balancing and rest_kg_s >= 0:
        return given_kg_s
    if island.given_kg_s > 0:
        return given_kg_s / island.given_kg_s * island.demand_kg_s
    return island.demand_kg_s / island.sources


@kernel
def spread_flows(
    branches: Records,
    islands: Records,
    sources: Records,
    loads: Records,
    source_kg_s: Array,
    load_kg_s: Array,
    pipe_kg_s: Array,
    drawn_kg_s: Array,
) -> float:
    """Balance the sources and loads of each island in place, and route them along the forest.

    Returns the total flow, or NaN if a flow is negative or a load's is missing.
    """
    total_kg_s = 0.0
    for i in range(len(islands)):
        islands[i].demand_kg_s = islands[i].given_kg_s = 0.0
    for i in range(len(drawn_kg_s)):
        drawn_kg_s[i] = 0.0
    for i in range(len(loads)):
        island = islands[loads[i].island]
        if not load_kg_s[i] >= 0:
            return math.nan
        if not island.sources or load_kg_s[i] < _NOTHING_KG_S:
            load_kg_s[i] = 0.0
        island.demand_kg_s += load_kg_s[i]
        total_kg_s += load_kg_s[i]
        drawn_kg_s[loads[i].node] = load_kg_s[i]
    for i in range(len(sources)):
        if source_kg_s[i] < 0 or source_kg_s[i] == math.inf:
            return math.nan
        # A store cannot follow the demand, so it rests unless another source does.
        adrift = sources[i].store and not islands[sources[i].island].balancing
        if source_kg_s[i] < _NOTHING_KG_S or adrift:
            source_kg_s[i] = 0.0
        if source_kg_s[i] > 0:
            islands[sources[i].island].given_kg_s += source_kg_s[i]
    for i in range(len(sources)):
        if source_kg_s[i] != 0 or not sources[i].store:
            source_kg_s[i] = _source_flow(islands[sources[i].island], source_kg_s[i])
        drawn_kg_s[sources[i].node] -= source_kg_s[i]
    for i in range(len(branches) - 1, -1, -1):
        branch = branches[i]
        flow_kg_s = drawn_kg_s[branch.child]
        drawn_kg_s[branch.parent] += flow_kg_s
        if abs(flow_kg_s) > NEGLIGIBLE * total_kg_s:
            pipe_kg_s[branch.pipe] = branch.sign * flow_kg_s
    return total_kg_s


@kernel
def find_pressures(
    branches: Records,
    islands: Records,
    island_of: Records,
    sources: Records,
    loads: Records,
    friction: Records,
    pipe_kg_s: Array,
    source_kg_s: Array,
    density_kg_m3: float,
    min_differential_kpa: float,
    pipe_pa: Array,
    drop_kpa: Array,
    differential_kpa: Array,
    pump_kw: Array,
) -> None:
    """Friction from each island's root, and the pump head that its worst load needs."""
    for p in range(len(pipe_pa)):
        pipe_pa[p] = pressure_drop(friction[p], pipe_kg_s[p])[0]
    for i in range(len(branches)):
        branch = branches[i]
        p = branch.pipe
        drop_pa = pipe_pa[p] - booster_lift(friction[p], pipe_kg_s[p])[0]
        drop_kpa[branch.child] = drop_kpa[branch.parent] + 1e-3 * branch.sign * drop_pa
    for i in range(len(islands)):
        islands[i].worst_kpa = -math.inf
    for i in range(len(loads)):
        island = islands[loads[i].island]
        island.worst_kpa = max(island.worst_kpa, drop_kpa[loads[i].node])
    for node in range(len(drop_kpa)):
        island = islands[island_of[node]]
        if island.sources and island.worst_kpa > -math.inf:
            # The return pipes mirror the supply pipes, so they lose as much again.
            differential_kpa[node] = min_differential_kpa + 2 * (island.worst_kpa - drop_kpa[node])
    for i in range(len(sources)):
        pump_kw[i] = source_kg_s[i] / density_kg_m3 * differential_kpa[sources[i].node]
