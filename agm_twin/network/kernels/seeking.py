"""One round of the search for the flows that carry given heats.

A load's flow must satisfy heat = flow * c * (mean supply - return), and its mean supply depends on
every flow on the way to it. Newton's step takes each pipe's outlet to depend on its inlet and its
own flow. That linear system is solved in one pass against the flow and one with it.
"""

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.network.compiled import Records, helper, kernel
from agm_twin.network.kernels.pipe import end_temperature

# A load or a source whose flow is sought.
SEEKER = np.dtype(
    [
        ("node", "i8"),
        ("sign", "f8"),  # 1 if it cools the water that reaches it, and -1 if it warms it
        ("heat_kg_k_s", "f8"),  # over the heat capacity, and positive
        ("outlet_c", "f8"),
        ("least_kg_s", "f8"),
        ("most_kg_s", "f8"),
        ("flow_kg_s", "f8"),
        ("spare_k", "f8"),  # by how much its inlet is better than this flow needs
        ("stiffness_k", "f8"),  # the drop that a relative change of flow is worth; 0 at a bound
        ("change", "f8"),  # the last relative change that Newton's step asked for
        ("trust", "f8"),  # the share of that change which is made
        ("reach", "f8"),  # the largest share by which its flow may grow in one round
    ]
)
# How a node answers: flow change = wanted_kg_s - easing_kg_s_k * (change of its temperature).
RESPONSE = np.dtype(
    [
        ("inflow_kg_s", "f8"),
        ("rise_k", "f8"),  # for a relative change of its inflow, at fixed inlets
        ("wanted_kg_s", "f8"),
        ("easing_kg_s_k", "f8"),
        ("change_k", "f8"),
    ]
)
# A flowing pipe, with the share of a change at its inlet that leaves it within the step.
PASSAGE = np.dtype([("inlet", "i4"), ("outlet", "i4"), ("flow_kg_s", "f8"), ("passed", "f8")])
_LEAST_TRUST, _MOST_TRUST = 0.02, 100.0
WIDEST_REACH = 3.0


@kernel
def measure_seekers(seekers: Records, inlet_c: Array) -> tuple[int, float]:
    """The seeker whose outlet is furthest from what it should be, and by how many K."""
    worst, worst_k = 0, 0.0
    for i in range(len(seekers)):
        one = seekers[i]
        drop_k = one.heat_kg_k_s / one.flow_kg_s
        one.spare_k = one.sign * (inlet_c[one.node] - one.outlet_c) - drop_k
        # Far from the answer, the linear step would ask for any multiple of the flow.
        one.stiffness_k = max(drop_k, -0.5 * one.spare_k)
        if one.flow_kg_s <= one.least_kg_s if one.spare_k > 0 else one.flow_kg_s >= one.most_kg_s:
            one.stiffness_k = 0.0
        elif abs(one.spare_k) > worst_k:
            worst, worst_k = i, abs(one.spare_k)
    return worst, worst_k


@kernel
def foresee_supply(
    seekers: Records,
    pipes: Records,
    mass_kg: Array,
    order: Indices,
    starts: Indices,
    touching: Indices,
    pipe_kg_s: Array,
    contents: Records,
    parcels: Records,
    step_s: float,
    paper_share: float | None,
    ambient_c: float,
    supply_c: Array,
    passages: Records,
    nodes: Records,
) -> None:
    """Fill in the `change_k` of each node's supply that Newton's step brings.

    The nodes come with the `inflow_kg_s` of their own sources, and are otherwise 0.
    """
    count = 0
    for rank in range(len(order)):
        n = order[rank]
        node = nodes[n]
        for k in range(starts[n], starts[n + 1]):
            p = touching[k]
            pipe, flow_kg_s = pipes[p], abs(pipe_kg_s[p])
            if flow_kg_s == 0 or n != (pipe.end if pipe_kg_s[p] > 0 else pipe.start):
                continue
            inlet = pipe.start + pipe.end - n
            transit_s = (mass_kg[p] + pipe.wall_kg) / flow_kg_s
            if transit_s < step_s:  # more flow brings more of the inlet's water, and cools it less
                y = transit_s * pipe.cooling_per_s
                rise_k = (supply_c[inlet] - supply_c[n]) / (1 + y * (0.5 + y / 6))
                passed = (1 - transit_s / step_s) / (1 + y * (1 + 0.5 * y))
            else:  # it brings more of the water that is next to leave
                first = parcels[contents[p].first]
                next_c = end_temperature(first, 1.0, ambient_c + pipe.warmer_k, paper_share)
                rise_k = (contents[p].wall_c if pipe.wall_kg > 0 else next_c) - supply_c[n]
                rise_k += 0.5 * step_s * pipe.cooling_per_s * (next_c - ambient_c)
                passed = 0.0
            node.inflow_kg_s += flow_kg_s
            node.rise_k += flow_kg_s * rise_k
            way = passages[count]
            way.inlet, way.outlet, way.flow_kg_s, way.passed = inlet, n, flow_kg_s, passed
            count += 1
    for i in range(len(seekers)):
        one = seekers[i]
        if one.stiffness_k > 0:
            nodes[one.node].wanted_kg_s -= one.flow_kg_s * one.spare_k / one.stiffness_k
            nodes[one.node].easing_kg_s_k += one.flow_kg_s * one.sign / one.stiffness_k
    for i in range(count - 1, -1, -1):
        way = passages[i]
        node, above = nodes[way.outlet], nodes[way.inlet]
        share = way.flow_kg_s / node.inflow_kg_s * _damping(node)[1]
        above.wanted_kg_s += share * node.wanted_kg_s
        above.easing_kg_s_k += share * node.easing_kg_s_k * way.passed
    for i in range(count):
        way = passages[i]
        node = nodes[way.outlet]
        k_s_kg, damping = _damping(node)
        change_k = way.passed * nodes[way.inlet].change_k + k_s_kg * node.wanted_kg_s
        node.change_k += way.flow_kg_s / node.inflow_kg_s * damping * change_k


@helper
def _damping(node: Records) -> tuple[float, float]:
    """The kelvin that a further kg/s brings to a node, and what its loads leave of any change."""
    k_s_kg = node.rise_k / (node.inflow_kg_s * node.inflow_kg_s)
    feedback = k_s_kg * node.easing_kg_s_k
    if feedback < -0.5:  # a cold front draws ever more flow, so the linear answer is no guide
        k_s_kg, feedback = k_s_kg * -0.5 / feedback, -0.5
    return k_s_kg, 1 / (1 + feedback)


@kernel
def move_seekers(seekers: Records, nodes: Records, learning: bool, cautious: bool) -> None:
    """Take Newton's step in the reciprocal of the flow, which is exact at a fixed inlet.

    While `learning`, each seeker scales its step by how its last one fared, as a secant would.
    If `cautious`, its reach halves whenever it turns round, which closes in as a bisection does.
    """
    for i in range(len(seekers)):
        one = seekers[i]
        change = 0.0
        if one.stiffness_k > 0:
            change = -(one.spare_k + one.sign * nodes[one.node].change_k) / one.stiffness_k
        if learning and one.change != 0 and change != 0:
            left = change / one.change
            factor = 1.5 if left > 1 / 3 else 1 / (1 - max(left, -3.0))
            one.trust = min(max(one.trust * factor, _LEAST_TRUST), _MOST_TRUST)
        if cautious:
            one.reach = min(one.reach * (0.5 if change * one.change < 0 else 1.2), WIDEST_REACH)
        one.change = change
        ratio = min(max(1 - one.trust * change, 1 / (1 + one.reach)), 1 + one.reach)
        one.flow_kg_s = min(max(one.flow_kg_s / ratio, one.least_kg_s), one.most_kg_s)
