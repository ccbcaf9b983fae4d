"""The steady state of a pandapipes network that was saved without results.

Its two sides need not mirror each other, so the simulator cannot stand in. The sides, the flows
through open valves and the temperatures of further plants all follow from this state.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from agm_twin.core.arrays import Array
from agm_twin.io.formats.pandapipes_links import KJ_KG_K, TAPS, Link

_USUAL_DROP_K = 30.0
_LEAST_PA_S_KG = 1e-3  # a link without friction, yet with a flow that is determined
_LEAK_KG_S_PA = 1e-11
_OVERRULING_KG_S = 1e9
_ITERATIONS = 60
_NUDGE_KG_S = 1e-4  # for the slope of a pump's curve


def complete_flows(links: list[Link], count: int, supply_c: float) -> list[Link]:
    """Give every link a flow. Returns those whose flow was worked out, and not set or saved."""
    for link in links:
        if link.drop_k and not link.is_set and not math.isnan(link.heat_kw / link.drop_k):
            link.flow_kg_s, link.is_set = abs(link.heat_kw / (KJ_KG_K * link.drop_k)), True
    unknown = [link for link in links if math.isnan(link.flow_kg_s)]
    for link in unknown:
        if link.kind == "heat_consumer":
            drop_k = abs(supply_c - link.outlet_c)
            drop_k = drop_k if drop_k > 1 else _USUAL_DROP_K
            link.flow_kg_s = abs(float(np.nan_to_num(link.heat_kw))) / (KJ_KG_K * drop_k)
        elif link.kind in ("source", "sink") or (
            link.kind == "ext_grid" and math.isnan(link.pressure_pa)
        ):
            link.flow_kg_s = 0.0
    if any(math.isnan(link.flow_kg_s) for link in links):
        _solve(links, count)
    return unknown


def _solve(links: list[Link], count: int) -> None:
    """Newton's method on the pressures, with an external grid as a link from a node at 0 Pa."""
    is_free = np.array(
        [not (link.is_set or link.kind in ("heat_consumer", "source", "sink")) for link in links]
    )
    is_free &= [link.kind != "ext_grid" or not math.isnan(link.pressure_pa) for link in links]
    rows = [count if link.one is None else link.one for link in links] + [
        link.other for link in links
    ]
    signs = np.repeat([-1.0, 1.0], len(links))
    into = sparse.csc_array(
        (signs, (rows, np.tile(np.arange(len(links)), 2))), (count + 1, len(links))
    )[:-1]
    free = [link for link, chosen in zip(links, is_free, strict=True) if chosen]
    fed_kg_s = into[:, ~is_free] @ np.array([link.flow_kg_s for link in links])[~is_free]
    into = into[:, is_free]
    # A trace of leakage gives a pressure to the parts whose pressure nothing holds.
    leak = sparse.eye_array(count) * _LEAK_KG_S_PA
    flow_kg_s = np.ones(len(free))
    for _ in range(_ITERATIONS):
        size_kg_s = np.maximum(np.abs(flow_kg_s), 1e-6)
        drag = size_kg_s * [link.resistance(m) for link, m in zip(free, size_kg_s, strict=True)]
        lift_pa, next_pa = (
            np.array([link.lift_pa(m + more) for link, m in zip(free, flow_kg_s, strict=True)])
            for more in (0, _NUDGE_KG_S)
        )
        fall = np.maximum(lift_pa - next_pa, 0) / _NUDGE_KG_S
        conductance = 1 / (2 * drag + fall + _LEAST_PA_S_KG)
        driven_kg_s = conductance * (lift_pa + (drag + fall) * flow_kg_s)
        matrix = into @ sparse.diags_array(conductance) @ into.T + leak
        pressure_pa = spsolve(sparse.csc_matrix(matrix), into @ driven_kg_s + fed_kg_s)
        before_kg_s, flow_kg_s = flow_kg_s, driven_kg_s - conductance * (into.T @ pressure_pa)
        if np.allclose(flow_kg_s, before_kg_s, rtol=1e-5, atol=1e-6):
            break
    # An external grid that only makes up for that leakage feeds nothing.
    leaked = np.abs(flow_kg_s) < 2 * _LEAK_KG_S_PA * np.abs(pressure_pa).sum()
    flow_kg_s[leaked & [link.kind == "ext_grid" for link in free]] = 0
    for link, value in zip(free, np.nan_to_num(flow_kg_s).round(6).tolist(), strict=True):
        link.flow_kg_s = value


def complete_temperatures(links: list[Link], count: int, ambient_c: float, usual_c: float) -> Array:
    """Give every link its outlet temperature, if none is saved. Returns those of the junctions."""
    # Each outlet is `kept` times its inlet plus `added_c`.
    kept, added_c = np.array([_passage(link, ambient_c) for link in links]).T
    inlets, outlets = np.array([link.ends for link in links]).T
    # A source has the temperature of its junction, as in pandapipes, and so mixes nothing in.
    mixing = [x.kind not in TAPS or (x.flow_kg_s > 0 and not math.isnan(x.outlet_c)) for x in links]
    flow_kg_s = np.abs([link.flow_kg_s for link in links]) * mixing
    setting = np.array([x.kind != "heat_consumer" and not math.isnan(x.outlet_c) for x in links])
    if not flow_kg_s[setting].any():  # a closed circuit, whose external grid is all that sets any
        flow_kg_s[setting & [x.kind == "ext_grid" for x in links]] = _OVERRULING_KG_S
    trace_kg_s = 1e-9  # gives still water a temperature
    matrix = sparse.diags_array(np.bincount(outlets, flow_kg_s, count) + trace_kg_s)
    matrix = matrix - sparse.coo_array((flow_kg_s * kept, (outlets, inlets)), (count, count))
    brought = np.bincount(outlets, flow_kg_s * added_c, count) + trace_kg_s * usual_c
    junction_c = spsolve(sparse.csc_matrix(matrix), brought)
    for link, outlet_c in zip(links, kept * junction_c[inlets] + added_c, strict=True):
        if math.isnan(link.solved_outlet_c):
            link.solved_outlet_c = float(outlet_c)
    return junction_c


def _passage(link: Link, ambient_c: float) -> tuple[float, float]:
    rate_kw_k = KJ_KG_K * max(abs(link.flow_kg_s), 1e-9)
    if not math.isnan(link.outlet_c):
        return 0.0, link.outlet_c
    if not math.isnan(link.heat_kw):
        return 1.0, -link.heat_kw / rate_kw_k
    if not math.isnan(link.drop_k):
        return 1.0, -link.drop_k
    kept = math.exp(-abs(link.loss_w_k) / 1e3 / rate_kw_k)
    return kept, (1 - kept) * ambient_c
