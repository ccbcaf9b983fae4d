"""The network as a model that steps: hydraulics, then heat down the supply and up the return."""

import copy
import hashlib
import itertools
import math

import numpy as np

from agm_twin.core.arrays import Array, Indices, State
from agm_twin.core.errors import InputError, RunError, did_you_mean
from agm_twin.core.water import WATER, Water
from agm_twin.network.boundary import Boundary, NetworkStep
from agm_twin.network.demands import Demands
from agm_twin.network.equipment import Equipment
from agm_twin.network.graph import Network
from agm_twin.network.hydraulics import Flows, Hydraulics
from agm_twin.network.kernels.terminals import feed_sources, read_meters
from agm_twin.network.pumping import Driven, Pumping
from agm_twin.network.transport import Transport

__all__ = ["METHODS", "Boundary", "NetworkModel", "NetworkStep"]

METHODS = ("exact", "paper")
# A step this long flushes every pipe that flows, so a few of them leave the steady state.
_FOR_EVER_S = 1e13
_SETTLING_STEPS = 4


class NetworkModel:
    """Call `start` or `restore`, then `step`. A step that raises leaves the state as it was."""

    def __init__(self, network: Network, *, water: Water = WATER, method: str = "exact") -> None:
        if method not in METHODS:
            hint = did_you_mean(method, METHODS)
            raise InputError(f"method is {method!r}, but must be exact or paper.{hint}")
        self.network, self.water, self.method = network, water, method
        self.stored_kwh = math.nan
        self.equipment = equipment = Equipment(network, water)
        self._plumbed = plumbed = _with_stores_as_loads(network, equipment.store_sources)
        self._hydraulics = Hydraulics(plumbed, water, equipment.store_sources)
        self._pumping = Pumping(plumbed, self._hydraulics, equipment)
        self._transport = Transport(network, water, paper=method == "paper")
        self._demands = Demands(plumbed, water, equipment, self._transport)
        self._stores = self._demands.stores if len(equipment.store_sources) else None
        self._exposed = bool(equipment.in_air.any() or np.isfinite(equipment.own_ambient_c).any())
        self._flows: Flows | None = None
        self._last_c: Array | None = None  # the nodes' supply and return, where a search starts

    def start(
        self, boundary: Boundary, initial_c: float | None = None, *, step_s: float = 0.0
    ) -> None:
        """Begin in the steady state of `boundary`, or with `initial_c` everywhere.

        Only the paper's method needs `step_s`, since its losses depend on the step.
        """
        self._flows = self._last_c = None
        self._fill_stores(boundary, initial_c)
        held = self._transport.fill(boundary.ambient_c if initial_c is None else initial_c)
        self._demands.take(boundary, step_s, None, settling=True)
        self._flows = self._pumping.drive(self._demands.asked(boundary), None).flows
        if initial_c is None or self.method == "paper":
            for _ in range(_SETTLING_STEPS):
                settled = self._advance(_FOR_EVER_S, boundary, step_s)
                self._fill_stores(boundary, initial_c, settled)
            if initial_c is None:
                return
            held = self._transport.refill_keeping_ages(initial_c, self._flows.pipe_kg_s)
        self.stored_kwh = held * self.water.heat_capacity_kj_kg_k / 3600

    def _fill_stores(
        self, boundary: Boundary, initial_c: float | None, settled: NetworkStep | None = None
    ) -> None:
        """With the hottest supply, or their own if that is given, above the loads' return."""
        if self._stores is None:
            return
        feed_c = np.asarray(boundary.supply_c, float)
        own_c, cold_c = feed_c[self._stores.sources], float(np.mean(boundary.min_return_c))
        if settled and settled.load_flow_kg_s.any():
            cold_c = float(np.average(settled.load_return_c, weights=settled.load_flow_kg_s))
        hot_c = np.where(np.isnan(own_c), np.fmax.reduce(feed_c, initial=cold_c), own_c)
        self._stores.fill(*((hot_c, cold_c) if initial_c is None else (initial_c, initial_c)))

    def step(self, step_s: float, boundary: Boundary) -> NetworkStep:
        """Advance by `step_s`, which may differ from call to call. Raises `RunError` on failure."""
        if self._flows is None:
            raise RunError("the network was stepped before it was started")
        if not 0 < step_s < math.inf:
            raise RunError(f"the network cannot take a step of {step_s:g} s")
        return self._advance(step_s, boundary, step_s)

    def _advance(self, step_s: float, boundary: Boundary, row_s: float) -> NetworkStep:
        network, demands, transport = self._plumbed, self._demands, self._transport
        capacity, settling = self.water.heat_capacity_kj_kg_k, step_s == _FOR_EVER_S
        air_c = boundary.ambient_c if boundary.outdoor_c is None else boundary.outdoor_c
        if self._exposed:
            around_c = np.where(self.equipment.in_air, air_c, boundary.ambient_c)
            own_c = self.equipment.own_ambient_c
            transport.surround(np.where(np.isnan(own_c), around_c, own_c) - boundary.ambient_c)
        transport.soak(boundary.loss_factor)
        demands.take(boundary, row_s, self._last_c, settling)
        for trial in itertools.count():
            driven = self._pumping.drive(demands.asked(boundary), self._flows, trial)
            flows = driven.flows
            transport.sort(flows.pipe_kg_s)
            transport.configure(step_s, boundary.ambient_c, flows is self._flows, row_s)
            feed_sources(network.source_nodes, flows.source_kg_s, demands.feed_c, transport.nodes)
            supply_c, supply_lost, supply_held = transport.advance(
                transport.supply, flows.pipe_kg_s
            )
            # Only a source that seeks its flow needs the return side in every round.
            search, both_sides = demands.search, demands.both_sides
            if demands.searching and not both_sides and search.improve(driven, supply_c, None):
                continue
            heat_kw, unmet_kw = demands.serve(driven, supply_c)
            return_c, return_lost, return_held = transport.advance(transport.back, flows.pipe_kg_s)
            if not (both_sides and search.improve(driven, supply_c, return_c)):
                break

        loss_kw = (supply_lost + return_lost) * capacity / step_s
        stored_kwh = (supply_held + return_held) * capacity / 3600
        if not math.isfinite(loss_kw + stored_kwh):
            raise RunError("a supply, return or ambient temperature is not a finite number")
        self._last_c = np.array([supply_c, return_c]) if demands.searching else None
        source_heat_kw = self._read_meters(flows, supply_c, return_c)
        pressures = driven.pressures or self._hydraulics.pressures(
            driven.topology, flows, boundary.min_differential_kpa
        )
        transport.commit()
        self._flows, self.stored_kwh, own = flows, stored_kwh, slice(demands.loads)
        step = NetworkStep(
            supply_c, return_c, flows.pipe_kg_s.copy(),
            flows.source_kg_s.copy(), source_heat_kw, return_c[network.source_nodes],
            flows.load_kg_s[own].copy(), heat_kw[own], return_c[self.network.load_nodes],
            unmet_kw[own], *pressures, loss_kw, stored_kwh,
        )  # fmt: skip
        if len(boosters := self.equipment.boosters):
            step.booster_kpa = self._pumping.lifts_kpa(flows)
            step.booster_kw = (
                step.booster_kpa * flows.pipe_kg_s[boosters] / self.water.density_kg_m3
            )
        if self._stores and not settling:
            self._book_stores(step, step_s, driven, heat_kw, air_c)
        return step

    def _read_meters(self, flows: Flows, supply_c: Array, return_c: Array) -> Array:
        """The sources' heat. Sources and loads get their own water in place of their node's mix."""
        demands, source_heat_kw = self._demands, np.empty(len(flows.source_kg_s))
        read_meters(
            self.network.source_nodes, flows.source_kg_s, demands.feed_c, demands.requests,
            flows.load_kg_s, self.water.heat_capacity_kj_kg_k, self._transport.nodes, supply_c,
            return_c, source_heat_kw,
        )  # fmt: skip
        return source_heat_kw

    def _book_stores(
        self, step: NetworkStep, step_s: float, driven: Driven, heat_kw: Array, air_c: float
    ) -> None:
        stores, charging = self._demands.stores, slice(self._demands.loads, None)
        at, nodes = stores.sources, self._plumbed.load_nodes[charging]
        entering_kg_s = np.array([driven.flows.load_kg_s[charging], driven.flows.source_kg_s[at]])
        inlet_c = np.array([step.supply_c[nodes], step.return_c[nodes]])
        lost = stores.exchange(step_s, entering_kg_s, inlet_c, air_c)
        step.source_flow_kg_s[at] -= entering_kg_s[0]
        step.source_heat_kw[at] -= heat_kw[charging]
        step.store_kwh = stores.held * self.water.heat_capacity_kj_kg_k / 3600
        step.store_hot_share = stores.mass_kg[0] / stores.mass_kg.sum(axis=0)
        step.store_loss_kw = lost * self.water.heat_capacity_kj_kg_k / step_s

    @property
    def store_zones(self) -> Array:
        """A row for each store: the mass of its hot and its cold zone, and their temperatures."""
        stores = self._demands.stores
        return np.vstack([stores.mass_kg, stores.temperature_c]).T

    def snapshot(self) -> State:
        if self._flows is None:
            raise RunError("the network has no state before it is started")
        state: State = {
            "network": self._fingerprint(),
            "stored_kwh": self.stored_kwh,
            "flows": self._flows.snapshot(),
            "heat": self._transport.snapshot(),
        }
        if self._last_c is not None:
            state["last_c"] = self._last_c.copy()
        if self._stores:
            state["stores"] = self._stores.snapshot()
        return state

    def restore(self, state: State) -> None:
        """Take back a snapshot of this model, or of one with the same pipes and method."""
        if state.get("network") != self._fingerprint():
            raise InputError("The snapshot is of another network or method.")
        try:
            flows, stored_kwh = Flows.restored(state["flows"], self._plumbed), state["stored_kwh"]
            last_c, stores = state.get("last_c"), state["stores"] if self._stores else {}
            if last_c is not None:
                last_c = np.array(last_c, float).reshape(2, len(self.network.node_ids))
            self._transport.restore(state["heat"])
        except (KeyError, ValueError, TypeError, AttributeError):
            raise InputError("The network's snapshot is damaged.") from None
        self._flows, self.stored_kwh, self._last_c = flows, stored_kwh, last_c
        if self._stores:
            self._stores.restore(stores)

    def _fingerprint(self) -> str:
        network = self.network
        digest = hashlib.sha256(f"{self.method} {self.water.density_kg_m3:g}".encode())
        for array in (network.pipe_from, network.pipe_to, network.length_m, network.diameter_m):
            digest.update(array.astype("<f4").tobytes())
        return digest.hexdigest()[:16]


def _with_stores_as_loads(network: Network, stores: Indices) -> Network:
    """A store is a source while it discharges, and one more load while it charges."""
    plumbed = copy.copy(network)
    plumbed.load_nodes = np.append(network.load_nodes, network.source_nodes[stores])
    plumbed.load_ids += tuple(network.source_ids[store] for store in stores)
    return plumbed
