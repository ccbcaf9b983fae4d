"""Where each load's water comes from, and how long it is on its way."""

from graphlib import TopologicalSorter

import numpy as np

from agm_twin.arrays import Array
from agm_twin.network.graph import Network
from agm_twin.network.water import WATER, Water


def travel(
    network: Network, pipe_flow_kg_s: Array, source_flow_kg_s: Array, water: Water = WATER
) -> tuple[Array, Array]:
    """Each source's share of each load's water and its delay in s, as [loads, sources].

    The delay is the water's own travel time at these flows, weighted by flow over all paths. It is
    NaN where the share is 0. A source flow of NaN stands for what its pipes carry away.
    """
    nodes, sources = len(network.node_ids), len(network.source_ids)
    forward, size_kg_s = pipe_flow_kg_s > 0, np.abs(pipe_flow_kg_s)
    upstream = np.where(forward, network.pipe_from, network.pipe_to)
    downstream = np.where(forward, network.pipe_to, network.pipe_from)
    inflow_kg_s = np.bincount(downstream, size_kg_s, nodes)
    net_kg_s = (np.bincount(upstream, size_kg_s, nodes) - inflow_kg_s)[network.source_nodes]
    fed_kg_s = np.where(np.isnan(source_flow_kg_s), np.maximum(net_kg_s, 0), source_flow_kg_s)
    inflow_kg_s[network.source_nodes] += fed_kg_s

    feeding: dict[int, list[int]] = {node: [] for node in range(nodes)}
    for pipe in np.flatnonzero(size_kg_s).tolist():
        feeding[downstream[pipe]].append(pipe)
    order = TopologicalSorter({node: upstream[pipes].tolist() for node, pipes in feeding.items()})
    share, weighted_s = np.zeros((nodes, sources)), np.zeros((nodes, sources))
    share[network.source_nodes, np.arange(sources)] = fed_kg_s
    mass_kg = network.volume_m3 * water.density_kg_m3
    for node in order.static_order():
        for pipe in feeding[node]:
            above = upstream[pipe]
            share[node] += size_kg_s[pipe] * share[above]
            weighted_s[node] += size_kg_s[pipe] * weighted_s[above] + mass_kg[pipe] * share[above]
        if inflow_kg_s[node] > 0:
            share[node] /= inflow_kg_s[node]
            weighted_s[node] /= inflow_kg_s[node]
    share, weighted_s = share[network.load_nodes], weighted_s[network.load_nodes]
    return share, np.divide(weighted_s, share, out=np.full_like(share, np.nan), where=share > 0)
