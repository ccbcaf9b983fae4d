"""The supply side of a pandapipes network, and the plants and loads that lead to and from it."""

import math
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx

from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.pandapipes_links import HEATERS, KJ_KG_K, PUMPS, TAPS, Link

STILL_KG_S = 1e-5
# The border between the sides is the cheapest cut through the network. It costs this much to pass
# through a link, and `_PULLS` to leave a consumer's inlet or outlet on the wrong side.
_CUTS = {"flow_control": 100, "pump": 200, "press_control": 300, "valve": 400, "pipe": 100_000}
_PULLS = {"heat_consumer": (9_000, 10_000), "heat_exchanger": (4_500, 5_000)}
_SINK_PULL = 3_000  # so that several sinks behind an exchanger are loads, and one is a drain
_SUPPLY, _RETURN = "supply", "return"


@dataclass
class Terminal:
    """A source or a load. NaN stands for what the file does not set."""

    kind: str
    link: Link
    junction: int  # a row of the junction table, on the supply side
    heat_kw: float = math.nan  # that leaves the network here
    last: Link | None = None  # of the elements in series, which sets the outlet's temperature

    @property
    def flow_kg_s(self) -> float:
        return abs(self.link.flow_kg_s)


def supply_side(links: list[Link]) -> set[int]:
    """Whatever the layout and the direction in which it was drawn."""
    graph = nx.Graph()
    graph.add_nodes_from((_SUPPLY, _RETURN))

    def tie(one: object, other: object, cost: float) -> None:
        before = graph.get_edge_data(one, other, {"capacity": 0})["capacity"]
        graph.add_edge(one, other, capacity=before + cost)

    firm = 10**15
    pumps = [link for link in links if link.kind in PUMPS]
    feeds = [link for link in links if link.kind == "ext_grid" and not pumps]
    drains = [link for link in links if link.kind in TAPS and link.flow_kg_s < -STILL_KG_S]
    if not pumps and len(drains) == 1 and any(link.kind in HEATERS for link in links):
        tie(_RETURN, drains[0].other, 2 * _CUTS["pipe"])  # the open end of the return side
    else:
        for link in drains:
            tie(_SUPPLY, link.other, _SINK_PULL * (link.kind == "sink"))
    for link in [feed for feed in feeds if feed.flow_kg_s > STILL_KG_S]:
        tie(_SUPPLY, link.other, firm)
    for link in links:
        inlet, outlet = link.ends
        if link.kind in PUMPS:
            # A further pump may be a booster, with both its ends on one side.
            weight = firm if link is pumps[0] else _CUTS["pipe"] // 2
            tie(_SUPPLY, link.other, weight)
            tie(_RETURN, link.one, weight)
        elif link.kind in HEATERS and (link.kind == "heat_consumer" or link.heat_kw > 0):
            tie(_SUPPLY, inlet, _PULLS[link.kind][0])
            tie(_RETURN, outlet, _PULLS[link.kind][1])
        elif link.kind in _CUTS and inlet != outlet:
            # Of two valves or pipes, the one that throttles more is the likelier bypass.
            throttling = min(90, round(5 * math.log10(1 + link.resistance(1.0))))
            tie(inlet, outlet, _CUTS[link.kind] - throttling)
    if not pumps and not any(feed.flow_kg_s > STILL_KG_S for feed in feeds):
        # A plain pump drives the circuit, or else nothing flows.
        held = next(link.other for link in links if link.kind in TAPS[:2])
        tie(_SUPPLY, next((link.other for link in links if link.kind == "pump"), held), firm)
    # Of equal cuts, this gives the smallest second side.
    return set(nx.minimum_cut(graph, _RETURN, _SUPPLY)[1][1]) - {_SUPPLY}


def terminals(links: list[Link], supply: set[int], notes: Notes) -> list[Terminal]:
    """The sources, of which the first balances the flow, and then the loads."""
    found = []
    pumped = any(link.kind in PUMPS for link in links)
    idle = []
    for link in links:
        inlet, outlet = link.ends
        if link.kind in TAPS:
            still = link.kind == "ext_grid" and pumped and abs(link.flow_kg_s) <= STILL_KG_S
            leaves = link.kind == "sink" or link.flow_kg_s < -STILL_KG_S
            if outlet in supply and not still:
                found.append(Terminal("load" if leaves else "source", link, outlet))
            elif not leaves:
                idle.append(link.place)
        elif (inlet in supply) != (outlet in supply):
            drawing = (
                inlet in supply if abs(link.flow_kg_s) > STILL_KG_S else link.kind not in PUMPS
            )
            junction = inlet if inlet in supply else outlet
            found.append(
                Terminal("load" if drawing else "source", link, junction, _heat_kw(link), link)
            )
    notes.about(idle, "Left out, as they feed no water into the supply side")
    _share_out_heat(links, supply, found, notes)
    order = (*PUMPS, "ext_grid", "pump", "source", "heat_consumer", "sink", "heat_exchanger")
    rank = {kind: at for at, kind in enumerate(order)}
    return sorted(found, key=lambda t: (t.kind == "load", rank.get(t.link.kind, len(order))))


def _heat_kw(link: Link) -> float:
    by_drop_kw = abs(link.flow_kg_s) * KJ_KG_K * link.drop_k
    return by_drop_kw if math.isnan(link.heat_kw) else link.heat_kw


def _share_out_heat(
    links: list[Link], supply: set[int], found: list[Terminal], notes: Notes
) -> None:
    """The heat of an exchanger within one side goes to the terminals that share its water."""
    crossing = {id(terminal.link): terminal for terminal in found}
    leaving, arriving = defaultdict(list), defaultdict(list)
    for link in links:
        if abs(link.flow_kg_s) > STILL_KG_S:
            inlet, outlet = link.ends
            if link.kind not in TAPS or link.flow_kg_s < 0:
                leaving[inlet].append(link)
            if link.kind not in TAPS or link.flow_kg_s > 0:
                arriving[outlet].append(link)

    def shares(start: Link, *, downstream: bool) -> dict[int, float]:
        """By terminal, how much of this link's water goes there or has come from there."""
        result: dict[int, float] = defaultdict(float)
        waiting = {start.ends[downstream]: 1.0}
        for _ in range(len(links)):  # a bound, since water may circle
            ahead: dict[int, float] = defaultdict(float)
            for junction, share in waiting.items():
                onward = (leaving if downstream else arriving)[junction]
                total_kg_s = sum(abs(link.flow_kg_s) for link in onward)
                for link in onward:
                    part = share * abs(link.flow_kg_s) / total_kg_s
                    if id(link) in crossing:
                        result[id(link)] += part
                    elif link.kind not in TAPS and part > 1e-9:
                        ahead[link.ends[downstream]] += part
            if not (waiting := ahead):
                break
        return result

    moved: list[str] = []
    lost: list[str] = []
    for link in links:
        heat_kw = _heat_kw(link)
        if link.kind not in HEATERS or id(link) in crossing or heat_kw == 0:
            continue
        on_supply = link.other in supply
        parts = shares(link, downstream=on_supply == (heat_kw > 0 or math.isnan(heat_kw)))
        if heat_kw < 0 and not on_supply:
            before = shares(link, downstream=False)
            parts = before if all(crossing[key].heat_kw < 0 for key in before) else parts
        (moved if parts and not math.isnan(heat_kw) else lost).append(link.place)
        for key, share in parts.items() if not math.isnan(heat_kw) else ():
            terminal = crossing[key]
            if terminal.link.kind in PUMPS and not on_supply:
                continue  # the pump sets the temperature of its water, whatever has warmed it
            own_kw = terminal.heat_kw
            if (
                math.isnan(own_kw)
                and not math.isnan(terminal.link.outlet_c)
                and terminal.kind == "load"
            ):
                lost.append(link.place)
                continue
            terminal.heat_kw = (0 if math.isnan(own_kw) else own_kw) + heat_kw * share / sum(
                parts.values()
            )
            if len(parts) == 1 and on_supply == (terminal.kind == "source"):
                terminal.last = link
    notes.about(
        moved, "These lie in series, so their heat counts at the plants or loads they serve"
    )
    notes.about(lost, "The heat of these could not be given to a plant or load, and is left out")
