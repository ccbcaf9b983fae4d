"""What the sources and loads ask of one step, and what each load makes of the water it gets."""

import math

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.water import Water
from agm_twin.network.boundary import Boundary
from agm_twin.network.equipment import Equipment
from agm_twin.network.graph import Network
from agm_twin.network.kernels.terminals import REQUEST, serve_loads
from agm_twin.network.pumping import Asked, Driven
from agm_twin.network.search import FlowSearch
from agm_twin.network.stores import Stores
from agm_twin.network.transport import Transport

_NO_FLOOR_C = -1e6
_NOTHING_KW = 1e-12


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
        self.search.begin(settling)
        supply_c, return_c = (None, None) if last_c is None else last_c
        most_load_kg_s = self._take_sources(boundary, step_s, return_c)
        self._take_loads(boundary, most_load_kg_s, supply_c)
        self.searching = bool(len(self.search.loads) or len(self.search.sources))

    def _take_sources(self, boundary: Boundary, step_s: float, last_c: Array | None) -> Array:
        """Returns the most that each load may draw, which limits only the stores."""
        flow_kg_s, heat_kw = self._source_kg_s, _filled(self.feed_c, boundary.source_heat_kw)
        heat_kw[~np.isnan(flow_kg_s)] = math.nan
        most_kg_s, most_load_kg_s = _filled(flow_kg_s, np.inf), _filled(self._load_kg_s, np.inf)
        if len(at := self.stores.sources):
            charging = slice(self.loads, None)
            room_kg_s = self.stores.mass_kg / step_s if step_s else np.inf + self.stores.mass_kg
            most_kg_s[at], most_load_kg_s[charging] = room_kg_s
            self.feed_c[at], self._return_c[charging] = self.stores.temperature_c
            flow_kg_s[at] = np.where(np.isnan(heat_kw[at]), np.nan_to_num(flow_kg_s[at]), np.nan)
            self._load_kg_s[charging] = np.clip(-flow_kg_s[at], 0, room_kg_s[1])
            self._heat_kw[charging] = np.maximum(-heat_kw[at], 0) * (room_kg_s[1] > 0)
            flow_kg_s[at] = np.clip(flow_kg_s[at], 0, room_kg_s[0])
        flow_kg_s[~np.isnan(heat_kw)] = 0.0
        if len(at := np.flatnonzero((heat_kw > _NOTHING_KW) & (most_kg_s > 0))):
            heat = heat_kw[at] / self._capacity
            self.search.seek_sources(at, heat, self.feed_c[at], most_kg_s[at], last_c)
        if boundary.source_differential_kpa is not None:
            set_kpa = np.where(np.isnan(flow_kg_s), boundary.source_differential_kpa, math.nan)
            self._source_kpa = None if np.isnan(set_kpa).all() else set_kpa
        return most_load_kg_s

    def _take_loads(self, boundary: Boundary, most_kg_s: Array, last_c: Array | None) -> None:
        flow_kg_s, heat_kw, return_c = self._load_kg_s, self._heat_kw, self._return_c
        sought = np.isnan(flow_kg_s)
        if boundary.load_drop_k is not None:
            per_kg_kj = _filled(flow_kg_s, None)
            per_kg_kj[: self.loads] = self._capacity * np.asarray(boundary.load_drop_k)
            per_kg_kj[~np.isnan(return_c)] = math.nan
            np.copyto(heat_kw, flow_kg_s * per_kg_kj, where=np.isnan(heat_kw))
            np.divide(heat_kw, per_kg_kj, out=flow_kg_s, where=sought & (per_kg_kj != 0))
            np.maximum(np.abs(flow_kg_s), self._least_kg_s, out=flow_kg_s, where=sought)
            sought = np.isnan(flow_kg_s)
        size_kw = np.abs(heat_kw)
        idle = sought & (size_kw <= _NOTHING_KW)
        flow_kg_s[idle], return_c[idle], heat_kw[idle] = self._least_kg_s[idle], math.nan, 0.0
        if len(at := np.flatnonzero(sought & (size_kw > _NOTHING_KW) & ~np.isnan(return_c))):
            feed_c = self.feed_c[np.isfinite(self.feed_c)]
            feed_c = feed_c if len(feed_c) else np.zeros(1)
            self.search.seek_loads(
                at, heat_kw[at] / self._capacity, return_c[at],
                (self._least_kg_s[at], most_kg_s[at]), feed_c, last_c,
            )  # fmt: skip
            return_c[at[at < self.loads]] = math.nan  # a store's is its cold water, come what may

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
        # Only the water that passes the valve gives heat, and no more than down to its floor.
        valve_kg_s = flow_kg_s if driven.valve_kg_s is None else driven.valve_kg_s
        inlet_c, wanted_kw = supply_c[requests["node"]], np.nan_to_num(self._heat_kw)
        reach_k = np.where(wanted_kw < 0, -_NO_FLOOR_C, inlet_c - self._floor_c)
        if self.searching:
            at, seekers = self.search.load_at, self.search.loads
            span_k = seekers["sign"] * (inlet_c[at] - seekers["outlet_c"])
            drop_k, slack_k = seekers["heat_kg_k_s"] / seekers["flow_kg_s"], self.search.tolerance_k
            # While it has the flow that it asks for, the search will make up for any lack.
            free = (seekers["flow_kg_s"] < seekers["most_kg_s"]) | (drop_k <= span_k + slack_k)
            met = free & (valve_kg_s[at] == seekers["flow_kg_s"])
            reach_k[at] = np.where(met, 2 * drop_k, span_k)
        most_kw = valve_kg_s * self._capacity * np.maximum(reach_k, 0)
        drawn_kw = np.clip(wanted_kw, -most_kw, most_kw)
        if (fixed := ~np.isnan(self._return_c)).any():
            per_kg_kj = self._capacity * (inlet_c - self._return_c)
            drawn_kw = np.where(fixed, valve_kg_s * per_kg_kj, drawn_kw)
            wanted_kw = np.where(fixed, self._load_kg_s * per_kg_kj, wanted_kw)
        limited = requests.copy()
        limited["heat_kw"], limited["return_c"] = drawn_kw, math.nan
        limited["min_return_c"] = _NO_FLOOR_C
        serve_loads(limited, flow_kg_s, supply_c, self._capacity, self._nodes, heat_kw, unmet_kw)
        return heat_kw, wanted_kw - heat_kw


def _filled(like: Array, values: Array | float | None) -> Array:
    return np.full(len(like), math.nan if values is None else values, np.float64)
