"""What loads without a flow ask for, and what they take when a valve or a search limits them."""

import math

from agm_twin.core.arrays import Array, Indices
from agm_twin.network.compiled import Records, helper, kernel
from agm_twin.network.kernels.seeking import WIDEST_REACH

NOTHING_KW = 1e-12
LEAST_RISE_K = 1.0  # a source stops if the return is nearer than this to its supply
# A valve without a size opens until both the drop is this small and its pipe is being flushed.
_LEAST_DROP_K = 5.0
_USELESS_K = 0.01


@helper
def _begin(
    one: Records, node: int, heat_kg_k_s: float, outlet_c: float, last_c: float, span_k: float
) -> None:
    """Start from the last inlet if that was of use, and else from the best that there can be."""
    one.node, one.sign, one.outlet_c = node, math.copysign(1.0, heat_kg_k_s), outlet_c
    one.heat_kg_k_s, one.change, one.trust = abs(heat_kg_k_s), 0.0, 1.0
    one.reach = WIDEST_REACH
    last_k = one.sign * (last_c - outlet_c)
    flow_kg_s = one.heat_kg_k_s / (last_k if last_k > _USELESS_K else max(span_k, LEAST_RISE_K))
    one.flow_kg_s = min(max(flow_kg_s, one.least_kg_s), one.most_kg_s)


@kernel
def begin_sources(
    at: Indices,
    nodes: Indices,
    heat_kg_k_s: Array,
    feed_c: Array,
    most_kg_s: Array,
    last_c: Array,
    seekers: Records,
) -> None:
    """Make a seeker of each source in `at`. `last_c` holds the nodes' last return, or NaN."""
    for k in range(len(at)):
        i, one, usual_spread_k = at[k], seekers[k], 40.0
        one.least_kg_s, one.most_kg_s = 0.0, min(most_kg_s[i], heat_kg_k_s[i] / LEAST_RISE_K)
        _begin(one, nodes[i], -heat_kg_k_s[i], feed_c[i], last_c[nodes[i]], usual_spread_k)


@kernel
def begin_loads(
    requests: Records,
    drop_k: Array,
    least_kg_s: Array,
    most_kg_s: Array,
    flushing_kg_s: Array,
    feed_c: Array,
    last_c: Array,
    capacity_kj_kg_k: float,
    flow_kg_s: Array,
    at: Indices,
    seekers: Records,
) -> int:
    """Work out the flows and heats that follow at once, and make seekers of the other loads.

    `last_c` holds the nodes' last supply, or NaN. Returns the number of seekers.
    """
    hottest_c, coldest_c, count = -math.inf, math.inf, 0
    for i in range(len(feed_c)):
        hottest_c = feed_c[i] if feed_c[i] > hottest_c else hottest_c
        coldest_c = feed_c[i] if feed_c[i] < coldest_c else coldest_c
    for i in range(len(requests)):
        request = requests[i]
        heat_kw, return_c = request.heat_kw, request.return_c
        if not math.isnan(flow_kg_s[i]):
            if math.isnan(heat_kw):
                request.heat_kw = flow_kg_s[i] * capacity_kj_kg_k * drop_k[i]
        elif abs(heat_kw) <= NOTHING_KW:
            flow_kg_s[i], request.heat_kw, request.return_c = least_kg_s[i], 0.0, math.nan
        elif math.isnan(return_c + heat_kw):
            needed_kg_s = abs(heat_kw / (capacity_kj_kg_k * drop_k[i]))
            flow_kg_s[i] = least_kg_s[i] if needed_kg_s < least_kg_s[i] else needed_kg_s
        else:
            one, heat_kg_k_s = seekers[count], heat_kw / capacity_kj_kg_k
            span_k = hottest_c - return_c if heat_kw > 0 else return_c - coldest_c
            # A network that is meant to run with a small drop may have half of that.
            least_k = min(span_k / 2, _LEAST_DROP_K) if span_k > LEAST_RISE_K else _LEAST_DROP_K
            open_kg_s = max(abs(heat_kg_k_s) / least_k, max(flushing_kg_s[i], least_kg_s[i]))
            one.least_kg_s, one.most_kg_s = least_kg_s[i], min(open_kg_s, most_kg_s[i])
            _begin(one, request.node, heat_kg_k_s, return_c, last_c[request.node], span_k)
            if most_kg_s[i] == math.inf:  # a store returns its cold water, come what may
                request.return_c = math.nan
            at[count] = i
            count += 1
    return count


@kernel
def serve_through_valves(
    requests: Records,
    asked_kg_s: Array,
    valve_kg_s: Array,
    flow_kg_s: Array,
    at: Indices,
    seekers: Records,
    slack_k: float,
    supply_c: Array,
    capacity_kj_kg_k: float,
    nodes: Records,
    heat_kw: Array,
    unmet_kw: Array,
) -> None:
    """Serve the loads from the part of their flow that passes their valve.

    `at` lists in order the loads that are `seekers`. Their return may be `slack_k` off.
    """
    k = 0
    for i in range(len(requests)):
        request = requests[i]
        inlet_c, kw_per_k = supply_c[request.node], valve_kg_s[i] * capacity_kj_kg_k
        wanted_kw = 0.0 if math.isnan(request.heat_kw) else request.heat_kw
        reach_k = inlet_c - request.min_return_c if wanted_kw > 0 else math.inf
        if k < len(at) and at[k] == i:
            one = seekers[k]
            k += 1
            reach_k = one.sign * (inlet_c - one.outlet_c)
            # While it gets the flow that it asks for, the search makes up for any lack.
            near = one.heat_kg_k_s <= one.flow_kg_s * (reach_k + slack_k)
            if valve_kg_s[i] == one.flow_kg_s and (near or one.flow_kg_s < one.most_kg_s):
                reach_k = math.inf
        most_kw = kw_per_k * reach_k if kw_per_k > 0 and reach_k > 0 else 0.0
        heat_kw[i] = min(max(wanted_kw, -most_kw), most_kw)
        if not math.isnan(request.return_c):
            heat_kw[i] = kw_per_k * (inlet_c - request.return_c)
            wanted_kw = asked_kg_s[i] * capacity_kj_kg_k * (inlet_c - request.return_c)
        unmet_kw[i] = wanted_kw - heat_kw[i]
        fall_k = heat_kw[i] / (flow_kg_s[i] * capacity_kj_kg_k) if flow_kg_s[i] > 0 else 0.0
        nodes[request.node].fed_kg_s, nodes[request.node].fed_c = flow_kg_s[i], inlet_c - fall_k
