"""Where each load's water comes from, and how long its heat is on the way."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from agm_twin.core.arrays import Array
from agm_twin.core.water import WATER, Water
from agm_twin.network.graph import Network

_NO_SHARE = 1e-12


def travel(
    network: Network, pipe_flow_kg_s: Array, source_flow_kg_s: Array, water: Water = WATER
) -> tuple[Array, Array]:
    """Each source's share of each load's water and its delay in s, as [loads, sources].

    The delay is the mean time that a change of temperature takes at these flows: that of the water
    and of the walls it warms, weighted by flow over all paths. It is NaN where the share is 0.
    The flows may run in a circle, as means over time can. A source flow of NaN stands for what its
    pipes carry away. A store that charges feeds nothing.
    """
    nodes, sources = len(network.node_ids), network.source_nodes
    flowing, forward = pipe_flow_kg_s != 0, pipe_flow_kg_s > 0
    upstream = np.where(forward, network.pipe_from, network.pipe_to)[flowing].astype(np.int32)
    downstream = np.where(forward, network.pipe_to, network.pipe_from)[flowing].astype(np.int32)
    wall_kg = network.wall_j_per_m_k * network.length_m / water.heat_capacity_j_kg_k
    entering_kg_s, held_kg = (
        csr_array((values[flowing], (downstream, upstream)), shape=(nodes, nodes))
        for values in (np.abs(pipe_flow_kg_s), network.volume_m3 * water.density_kg_m3 + wall_kg)
    )
    inflow_kg_s = entering_kg_s.sum(axis=1)
    net_kg_s = (entering_kg_s.sum(axis=0) - inflow_kg_s)[sources]
    fed_kg_s = np.zeros((nodes, len(sources)))
    fed_kg_s[sources, np.arange(len(sources))] = np.where(
        np.isnan(source_flow_kg_s), net_kg_s, source_flow_kg_s
    ).clip(0)
    inflow_kg_s += fed_kg_s.sum(axis=1)

    # Water that no source feeds would make the mixing equations singular.
    running = np.flatnonzero(fed_kg_s.any(axis=1))
    reached = np.isfinite(dijkstra(entering_kg_s.T, indices=running, min_only=True))
    per_kg_s = diags_array(np.divide(1, inflow_kg_s, out=np.zeros(nodes), where=reached))
    mixing = splu((diags_array(np.ones(nodes)) - per_kg_s @ entering_kg_s).tocsc())
    share = mixing.solve(per_kg_s @ fed_kg_s)
    weighted_s = mixing.solve(per_kg_s @ (held_kg @ share))[network.load_nodes]
    share = np.where(share > _NO_SHARE, share, 0)[network.load_nodes]
    return share, np.divide(weighted_s, share, out=np.full_like(share, np.nan), where=share > 0)
