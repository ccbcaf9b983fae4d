"""What the sources and loads ask of one step, and what each load makes of the water it gets."""

import math

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.water import Water
from agm_twin.network.boundary import Boundary
from agm_twin.network.equipment import Equipment
from agm_twin.network.graph import Network
from agm_twin.network.kernels.terminals import REQUEST, serve_loads
from agm_twin.network.kernels.wishes import NOTHING_KW, serve_through_valves
from agm_twin.network.pumping import Asked, Driven
from agm_twin.network.search import FlowSearch
from agm_twin.network.stores import Stores
from agm_twin.network.transport import Transport


class Demands:
    """Holds copies of the inputs, so that the kernels always see the same types and sizes.

    The network's last loads are its stores as they charge.
    """

    def __init__(
        self, network: Network, water: Water, equipment: Equipment, transport: Transport
    ) -> None:
        self._capacity, self._nodes = water.heat_capacity_kj_kg_k, transport.nodes
        self._least_kg_s = equipment.least_kg_s
        self.search = FlowSearch(network, water.density_kg_m3, transport)
        self.stores = Stores(equipment, water)
        self.loads = len(network.load_ids) - len(self.stores.sources)
        self.requests = np.zeros(len(network.load_ids), REQUEST)
        self.requests["node"] = network.load_nodes
        self._heat_kw, self._return_c, self._floor_c = (
            self.requests[name] for name in ("heat_kw", "return_c", "min_return_c")
        )
        self._load_kg_s = np.zeros(len(self.requests))
        self._drop_k = _filled(self._load_kg_s, None)
        self._most_kg_s = _filled(self._load_kg_s, math.inf)  # finite only for stores
        self.feed_c, self._source_kg_s = np.zeros((2, len(network.source_ids)))
        self._source_kpa: Array | None = None
        self.searching = False

    def take(self, boundary: Boundary, step_s: float, last_c: Array | None, settling: bool) -> None:
        """`last_c` holds the nodes' supply and return in the step before."""
        own = slice(self.loads)
        self.feed_c[:], self._source_kg_s[:] = boundary.supply_c, boundary.source_flow_kg_s
        self._load_kg_s[own], self._floor_c[own] = boundary.load_flow_kg_s, boundary.min_return_c
        self._heat_kw[own] = math.nan if boundary.load_heat_kw is None else boundary.load_heat_kw
        self._return_c[own] = math.nan if boundary.load_return_c is None else boundary.load_return_c
        self._source_kpa, self.searching = None, False
        plain = boundary.source_heat_kw is None and boundary.source_differential_kpa is None
        plain = plain and boundary.load_drop_k is None and self.loads == len(self.requests)
        if plain and not math.isnan(self._load_kg_s.dot(self._load_kg_s)):  # quicker than a mask
            return
        self.search.begin(settling, last_c)
        if self.loads < len(self.requests) or boundary.source_heat_kw is not None:
            self._take_feeds(boundary, step_s)
        if boundary.source_differential_kpa is not None:
            set_kpa = np.where(
                np.isnan(self._source_kg_s), boundary.source_differential_kpa, np.nan
            )
            self._source_kpa = None if np.isnan(set_kpa).all() else set_kpa
        self._drop_k[own] = math.nan if boundary.load_drop_k is None else boundary.load_drop_k
        self.search.seek_loads(
            self.requests, self._drop_k, (self._least_kg_s, self._most_kg_s), self.feed_c,
            self._capacity, self._load_kg_s,
        )  # fmt: skip
        self.searching = bool(len(self.search.loads) or len(self.search.sources))

    def _take_feeds(self, boundary: Boundary, step_s: float) -> None:
        """The sources by heat, and the stores as far as their water lasts."""
        flow_kg_s, heat_kw = self._source_kg_s, _filled(self.feed_c, boundary.source_heat_kw)
        heat_kw[~np.isnan(flow_kg_s)] = math.nan
        most_kg_s = _filled(flow_kg_s, math.inf)
        if len(at := self.stores.sources):
            charging = slice(self.loads, None)
            room_kg_s = self.stores.mass_kg / (step_s or 1.0)
            most_kg_s[at], self._most_kg_s[charging] = room_kg_s
            self.feed_c[at], self._return_c[charging] = self.stores.temperature_c
            flow_kg_s[at] = np.where(np.isnan(heat_kw[at]), np.nan_to_num(flow_kg_s[at]), np.nan)
            self._load_kg_s[charging] = np.clip(-flow_kg_s[at], 0, room_kg_s[1])
            self._heat_kw[charging] = np.maximum(-heat_kw[at], 0) * (room_kg_s[1] > 0)
            flow_kg_s[at] = np.clip(flow_kg_s[at], 0, room_kg_s[0])
        flow_kg_s[~np.isnan(heat_kw)] = 0.0
        if len(at := np.flatnonzero((heat_kw > NOTHING_KW) & (most_kg_s > 0))):
            self.search.seek_sources(at, heat_kw / self._capacity, self.feed_c, most_kg_s)

    @property
    def both_sides(self) -> bool:
        """Whether the search depends on the return side."""
        return self.searching and len(self.search.sources) > 0

    def asked(self, boundary: Boundary) -> Asked:
        """The flows to try next."""
        source_kg_s = self._source_kg_s
        if self.searching:
            search, source_kg_s = self.search, source_kg_s.copy()
            self._load_kg_s[search.load_at] = search.loads["flow_kg_s"]
            source_kg_s[search.source_at] = search.sources["flow_kg_s"]
        return Asked(
            self._load_kg_s, source_kg_s, self._source_kpa, boundary.closed,
            boundary.min_differential_kpa,
        )  # fmt: skip

    def serve(self, driven: Driven, supply_c: Array) -> tuple[Array, Array]:
        """Feed each load's water to the return side. Returns the heat drawn and unmet, in kW."""
        flow_kg_s, requests = driven.flows.load_kg_s, self.requests
        heat_kw, unmet_kw = np.empty(len(requests)), np.empty(len(requests))
        if not self.searching and driven.valve_kg_s is None:
            serve_loads(
                requests, flow_kg_s, supply_c, self._capacity, self._nodes, heat_kw, unmet_kw
            )
            return heat_kw, unmet_kw
        search, valve_kg_s = self.search, driven.valve_kg_s
        sought = slice(None if self.searching else 0)
        serve_through_valves(
            requests, self._load_kg_s, flow_kg_s if valve_kg_s is None else valve_kg_s, flow_kg_s,
            search.load_at[sought], search.loads[sought], search.tolerance_k, supply_c,
            self._capacity, self._nodes, heat_kw, unmet_kw,
        )  # fmt: skip
        return heat_kw, unmet_kw


def _filled(like: Array, values: Array | float | None) -> Array:
    return np.full(len(like), math.nan if values is None else values, np.float64)
