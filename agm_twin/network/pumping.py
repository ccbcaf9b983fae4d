"""The flows that the pumps can really drive, out of those that are asked for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import RunError
from agm_twin.network.conduits import Conduits, flows_kg_s
from agm_twin.network.equipment import Equipment, heads_kpa
from agm_twin.network.graph import Network
from agm_twin.network.hydraulics import Flows, Hydraulics
from agm_twin.network.kernels.conduits import MOST_KPA
from agm_twin.network.topology import Topology

LEAST_NEED_KPA = 1.0  # what a substation needs where nothing says more
# The share of the flow that stays with the plant which holds the pressure, if the others could
# give all. Without it nothing would set the level of the pressures.
_SLIVER = 1e-4
_FREE_TRIALS = 3
_MOST_SLOWINGS = 2  # after which a booster that still drives a circle is stopped
_HALVINGS = 8  # in the search for the fastest that a booster may run


@dataclass(frozen=True, slots=True)
class Asked:
    """A source without a flow holds its `source_kpa`, or balances if that is NaN too."""

    load_kg_s: Array
    source_kg_s: Array
    source_kpa: Array | None
    closed: Mask | None
    min_differential_kpa: float


@dataclass(frozen=True, slots=True)
class Driven:
    """A hydraulic state. Only where pressures decided it does it have the last two."""

    topology: Topology
    flows: Flows
    pressures: tuple[Array, Array, Array] | None = None
    valve_kg_s: Array | None = None  # the part of each load's flow that is not its bypass's


class Pumping:
    """Solves one network again and again."""

    def __init__(self, network: Network, hydraulics: Hydraulics, equipment: Equipment) -> None:
        self._network, self._hydraulics, self._equipment = network, hydraulics, equipment
        self._has_limits = equipment.has_limits
        self._conduits: dict[bytes, Conduits] = {}
        self._not_store = np.ones(len(network.source_ids), bool)
        self._not_store[equipment.store_sources] = False
        self.speed = np.ones(len(equipment.boosters))  # as a share of each booster's head

    def drive(self, asked: Asked, last: Flows | None, trial: int = 0) -> Driven:
        """A booster stands by if its flow runs backwards, and slows if water would circle.

        In the later trials of a search it does not speed up again, so that the search can end.
        """
        boosters = self._equipment.boosters
        if not len(boosters):
            return self._at_fixed_speed(asked, last)

        def attempt(speed: Array) -> tuple[Driven | None, Mask]:
            self.speed = speed
            self._hydraulics.set_boosters(boosters, self._equipment.booster_curves, speed)
            try:
                driven = self._at_fixed_speed(asked, last)
            except RunError:  # such as a whirl beside which the loads' flow is lost in rounding
                if not speed.any():
                    raise
                return None, speed > 0
            return driven, self._circling(driven) & (speed > 0)

        speed, slowings = self.speed if trial >= _FREE_TRIALS else np.ones(len(boosters)), 0
        driven, circling = attempt(speed)
        while True:
            if driven is None or circling.any():
                slowings += 1
                stubborn = slowings > _MOST_SLOWINGS
                speed = speed * ~circling if stubborn else _fastest(speed, circling, attempt)
            elif (idle := (driven.flows.pipe_kg_s[boosters] <= 0) & (speed > 0)).any():
                speed = np.where(idle, 0.0, speed)
            else:
                return driven
            driven, circling = attempt(speed)

    def lifts_kpa(self, flows: Flows) -> Array:
        """What each booster adds to the differential, after `drive`."""
        flow_kg_s = flows.pipe_kg_s[self._equipment.boosters]
        return self.speed * np.maximum(heads_kpa(self._equipment.booster_curves, flow_kg_s), 0)

    def _circling(self, driven: Driven) -> Mask:
        network, boosters = self._network, self._equipment.boosters
        if not driven.topology.loops:
            return np.zeros(len(boosters), bool)
        flow_kg_s, ends = driven.flows.pipe_kg_s, np.array([network.pipe_from, network.pipe_to])
        inlet, outlet = np.where(flow_kg_s > 0, ends, ends[::-1])[:, flow_kg_s != 0]
        links = coo_array((np.ones(len(inlet)), (inlet, outlet)), (len(network.node_ids),) * 2)
        whirl = connected_components(links, connection="strong")[1][ends[:, boosters]]
        return (whirl[0] == whirl[1]) & (flow_kg_s[boosters] > 0)

    def _at_fixed_speed(self, asked: Asked, last: Flows | None) -> Driven:
        hydraulics, equipment = self._hydraulics, self._equipment
        topology = hydraulics.topology(asked.source_kg_s, asked.closed)
        flows = hydraulics.flows(topology, asked.load_kg_s, asked.source_kg_s, last)
        if asked.source_kpa is None and not self._has_limits:
            return Driven(topology, flows)
        if asked.source_kpa is None and not equipment.bypass_opening.any():
            pressures = hydraulics.pressures(topology, flows, asked.min_differential_kpa)
            head_kpa = pressures[1][self._network.source_nodes]
            load_kpa = np.maximum(pressures[1][self._network.load_nodes], 0)
            beyond = (head_kpa > heads_kpa(equipment.pumps, flows.source_kg_s)) | (head_kpa < 0)
            short = flows.load_kg_s > equipment.valve_opening * np.sqrt(load_kpa)
            if not (beyond & (flows.source_kg_s > 0)).any() and not short.any():
                return Driven(topology, flows, pressures)
        return self._by_pressure(asked, topology, flows, last)

    def _by_pressure(
        self, asked: Asked, topology: Topology, unlimited: Flows, last: Flows | None
    ) -> Driven:
        network, hydraulics = self._network, self._hydraulics
        at_source, at_load = topology.sources["island"], topology.loads["island"]
        holding = np.isnan(asked.source_kg_s)
        set_kpa = np.full(len(holding), np.nan if asked.source_kpa is None else asked.source_kpa)
        # Where a valve has cut off the plants that hold the pressure, the largest left does so.
        adrift = ~np.isin(at_source, at_source[holding]) & self._not_store
        holding[_first_of_each(at_source, adrift, unlimited.source_kg_s)] = True
        balancing = holding & (np.isnan(set_kpa) | adrift)

        conduits = self._laid_out(asked, topology, unlimited, holding)
        conduits.sources["setpoint_kpa"] = np.where(holding & ~balancing, set_kpa, MOST_KPA)
        node_kpa = self._regulated(conduits, topology, balancing, asked.min_differential_kpa)
        source_kg_s, valve_kg_s = flows_kg_s(conduits.sources), flows_kg_s(conduits.loads)
        load_kg_s = valve_kg_s + flows_kg_s(conduits.bypasses)

        # The loops' own solver makes the balance of mass exact, with the largest flow as the rest.
        roots = _first_of_each(at_source, holding, balancing.astype(float))
        rooted = np.zeros(len(holding))
        rooted[roots] = np.nan
        topology = hydraulics.topology(rooted, asked.closed)
        source_kg_s[_first_of_each(at_source, self._not_store, source_kg_s)] = np.nan
        flows = hydraulics.flows(topology, load_kg_s, source_kg_s, last)
        at_source, at_load = topology.sources["island"], topology.loads["island"]  # renumbered
        head_kpa, standing_kpa = np.zeros((2, len(topology.islands)))
        at_rest_kpa = np.where(balancing, asked.min_differential_kpa, set_kpa)
        at_rest_kpa = np.minimum(at_rest_kpa, self._equipment.pumps["head_kpa"])
        np.maximum.at(standing_kpa, at_source[holding], at_rest_kpa[holding])
        flowing = np.isin(at_source[roots], at_load[load_kg_s > 0])
        head_kpa[at_source[roots]] = np.where(
            flowing, node_kpa[network.source_nodes[roots]], standing_kpa[at_source[roots]]
        )
        pressures = hydraulics.pressures_from(topology, flows, head_kpa)
        return Driven(topology, flows, pressures, np.minimum(valve_kg_s, flows.load_kg_s))

    def _laid_out(
        self, asked: Asked, topology: Topology, unlimited: Flows, holding: Mask
    ) -> Conduits:
        """The conduits with their bounds, and with all but the set-points and the loads' valves."""
        network, equipment, islands = self._network, self._equipment, len(topology.islands)
        closed = np.zeros(len(network.pipe_ids), bool) | (asked.closed is not None and asked.closed)
        if (key := closed.tobytes()) not in self._conduits:
            self._conduits = {key: Conduits(network, np.flatnonzero(~closed))}
        conduits = self._conduits[key]
        at_source, at_load = topology.sources["island"], topology.loads["island"]
        opening = equipment.bypass_opening * np.isin(at_load, at_source[holding])
        conduits.loads["most_kg_s"] = conduits.loads["usual_kg_s"] = unlimited.load_kg_s
        conduits.bypasses["usual_kg_s"] = opening * np.sqrt(MOST_KPA / 100)
        conduits.bypasses["most_kg_s"] = opening * np.sqrt(MOST_KPA * 100)
        np.divide(1, opening**2, out=conduits.bypasses["resistance"], where=opening > 0)
        bypassed_kg_s = np.bincount(at_load, conduits.bypasses["usual_kg_s"], islands)
        demand_kg_s = np.bincount(at_load, unlimited.load_kg_s, islands) + bypassed_kg_s
        pipe_kg_s = demand_kg_s[topology.island_of[network.pipe_from[~closed]]]
        conduits.pipes["most_kg_s"] = conduits.pipes["usual_kg_s"] = pipe_kg_s

        given_kg_s = np.where(
            bypassed_kg_s[at_source] > 0, asked.source_kg_s, unlimited.source_kg_s
        )
        steered = np.isin(at_source, at_source[np.isnan(asked.source_kg_s)]) | self._not_store
        given_kg_s = np.where(holding | ~steered, 0.0, given_kg_s)
        all_kg_s = np.bincount(at_source, given_kg_s, islands)
        room_kg_s = (1 - _SLIVER) * demand_kg_s
        fitting = np.divide(room_kg_s, all_kg_s, out=np.ones(islands), where=all_kg_s > room_kg_s)
        usual_kg_s = np.where(holding, demand_kg_s[at_source], given_kg_s * fitting[at_source])
        conduits.sources["usual_kg_s"] = usual_kg_s
        conduits.sources["most_kg_s"] = np.where(holding, 100, 1) * usual_kg_s
        for name in equipment.pumps.dtype.names or ():
            conduits.sources[name] = equipment.pumps[name]
        return conduits

    def _regulated(
        self, conduits: Conduits, topology: Topology, balancing: Mask, worst_kpa: float
    ) -> Array:
        """Solve, with the balancing pumps just fast enough for the worst load of their island.

        A load without a valve of known size needs `worst_kpa` for its whole flow, if any pump aims
        at that. Returns the differentials.
        """
        from scipy.optimize import brentq

        at_source, at_load = topology.sources["island"], topology.loads["island"]
        friction, opening = self._hydraulics.friction, self._equipment.valve_opening
        worst_kpa = max(worst_kpa, 2 * LEAST_NEED_KPA)
        # Half of it while the head is sought, so that the answer does not lie on a kink.
        need_kpa = np.where(np.isin(at_load, at_source[balancing]), worst_kpa / 2, LEAST_NEED_KPA)
        squared = np.maximum(conduits.loads["most_kg_s"], 1e-100) ** 2

        def size_valves() -> None:
            resistance = np.where(np.isnan(opening), need_kpa / squared, 1 / opening**2)
            conduits.loads["resistance"] = resistance

        def spare_kpa(head_kpa: float, pumps: Mask, loads: Indices) -> float:
            conduits.sources["setpoint_kpa"][pumps] = head_kpa
            return float(conduits.solve(friction)[loads].min()) - worst_kpa

        size_valves()
        for island in np.unique(at_source[balancing & (conduits.sources["most_kg_s"] > 0)]):
            pumps = balancing & (at_source == island)
            place = pumps, self._network.load_nodes[at_load == island]
            top_kpa = heads_kpa(self._equipment.pumps[pumps], np.zeros(1)).max()
            top_kpa = min(top_kpa, MOST_KPA / 2)  # below that of the plants with a given flow
            if spare_kpa(top_kpa, *place) <= 0:
                need_kpa[at_load == island] = worst_kpa
                size_valves()
            elif spare_kpa(0.0, *place) < 0:
                head_kpa = brentq(spare_kpa, 0.0, top_kpa, place, xtol=1e-5)
                conduits.sources["setpoint_kpa"][pumps] = head_kpa
        return conduits.solve(friction)


def _first_of_each(island: Indices, among: Mask, size: Array) -> Indices:
    """In each island, the largest of these sources, or the first of those that are equal."""
    ranked = np.flatnonzero(among)[np.argsort(-size[among], kind="stable")]
    return ranked[np.unique(island[ranked], return_index=True)[1]]


def _fastest(speed: Array, slowed: Mask, attempt: Callable[[Array], tuple[object, Mask]]) -> Array:
    """The speeds, with those that are `slowed` just low enough that they drive no circle."""
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        share = (low + high) / 2
        circling = attempt(np.where(slowed, share * speed, speed))[1]
        low, high = (low, share) if circling[slowed].any() else (share, high)
    return np.where(slowed, low * speed, speed)
