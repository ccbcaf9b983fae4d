"""What happens between the two sweeps, and the order in which they visit the nodes."""

import math

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.network.compiled import Records, kernel

REQUEST = np.dtype([("node", "i8"), ("heat_kw", "f8"), ("return_c", "f8"), ("min_return_c", "f8")])


@kernel
def serve_loads(
    requests: Records,
    flow_kg_s: Array,
    supply_c: Array,
    capacity_kj_kg_k: float,
    nodes: Records,
    heat_kw: Array,
    unmet_kw: Array,
) -> None:
    """Take each load's heat from its mean supply, and feed its water to the return side."""
    for i in range(len(requests)):
        request = requests[i]
        inlet_c, kw_per_k = supply_c[request.node], flow_kg_s[i] * capacity_kj_kg_k
        outlet_c, heat_kw[i], unmet_kw[i] = inlet_c, 0.0, 0.0
        if not math.isnan(request.return_c):
            outlet_c = request.return_c
            heat_kw[i] += kw_per_k * (inlet_c - outlet_c)
        elif not math.isnan(request.heat_kw):
            most_kw = kw_per_k * max(inlet_c - request.min_return_c, 0.0)
            if kw_per_k > 0:
                heat_kw[i] = min(request.heat_kw, most_kw)
                outlet_c = inlet_c - heat_kw[i] / kw_per_k
            unmet_kw[i] = request.heat_kw - heat_kw[i]
        nodes[request.node].fed_kg_s = flow_kg_s[i]
        nodes[request.node].fed_c = outlet_c


@kernel
def feed_sources(source_nodes: Indices, flow_kg_s: Array, feed_c: Array, nodes: Records) -> None:
    for i in range(len(source_nodes)):
        nodes[source_nodes[i]].fed_kg_s = flow_kg_s[i]
        nodes[source_nodes[i]].fed_c = feed_c[i]


@kernel
def read_meters(
    source_nodes: Indices,
    source_kg_s: Array,
    feed_c: Array,
    requests: Records,
    load_kg_s: Array,
    capacity_kj_kg_k: float,
    nodes: Records,
    supply_c: Array,
    return_c: Array,
    source_heat_kw: Array,
) -> None:
    """Find the sources' heat. A source or load shows its own water, not its node's mix."""
    for i in range(len(source_nodes)):
        node = source_nodes[i]
        source_heat_kw[i] = 0.0
        if source_kg_s[i] > 0:
            supply_c[node] = feed_c[i]
            source_heat_kw[i] = source_kg_s[i] * capacity_kj_kg_k * (feed_c[i] - return_c[node])
    for i in range(len(requests)):
        if load_kg_s[i] > 0:
            return_c[requests[i].node] = nodes[requests[i].node].fed_c


@kernel
def order_nodes(
    pipes: Records,
    starts: Indices,
    touching: Indices,
    pipe_kg_s: Array,
    order: Indices,
    rank: Indices,
    waiting: Indices,
) -> bool:
    """Sort the nodes so that all flow runs forward. False if some runs in a circle."""
    sorted_already = True
    for p in range(len(pipes)):
        if pipe_kg_s[p] * (rank[pipes[p].end] - rank[pipes[p].start]) < 0:
            sorted_already = False
    if sorted_already:
        return True
    for n in range(len(order)):
        waiting[n] = 0
    for p in range(len(pipes)):
        if pipe_kg_s[p] != 0:
            waiting[pipes[p].end if pipe_kg_s[p] > 0 else pipes[p].start] += 1
    # Depth first keeps a stream close to the pipes that read it. The stack is `order`'s far end.
    done, stack = 0, len(order)
    for n in range(len(order)):
        if not waiting[n]:
            stack -= 1
            order[stack] = n
    while stack < len(order):
        n = order[stack]
        order[done], rank[n] = n, done
        done, stack = done + 1, stack + 1
        for k in range(starts[n], starts[n + 1]):
            pipe, flow_kg_s = pipes[touching[k]], pipe_kg_s[touching[k]]
            fed = pipe.end if flow_kg_s > 0 else pipe.start
            if flow_kg_s != 0 and fed != n:
                waiting[fed] -= 1
                if not waiting[fed]:
                    stack -= 1
                    order[stack] = fed
    return done == len(order)
