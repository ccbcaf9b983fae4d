"""Flows and pressures for any graph. They settle at once; only heat has a memory."""

import math
from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask, State
from agm_twin.core.errors import RunError
from agm_twin.core.water import WATER, Water
from agm_twin.network.graph import Network
from agm_twin.network.kernels.friction import FRICTION
from agm_twin.network.kernels.loops import balance_loops
from agm_twin.network.kernels.tree import find_pressures, spread_flows
from agm_twin.network.topology import Loops, Topology

_MOST_ROUNDS = 200
_MOST_TOPOLOGIES = 8
_GRAVITY_M_S2 = 9.80665


@dataclass(frozen=True, slots=True)
class Flows:
    """A hydraulic state. `request` identifies the inputs that it answers."""

    request: bytes
    total_kg_s: float
    pipe_kg_s: Array
    source_kg_s: Array
    load_kg_s: Array

    def snapshot(self) -> State:
        arrays = {name: getattr(self, name).copy() for name in _FLOW_ARRAYS}
        request = np.frombuffer(self.request, np.uint8).copy()
        return {"request": request, "total_kg_s": self.total_kg_s, **arrays}

    @classmethod
    def restored(cls, state: State, network: Network) -> "Flows":
        sizes = map(len, (network.pipe_ids, network.source_ids, network.load_ids))
        arrays = (
            np.array(state[name], np.float64).reshape(size)
            for name, size in zip(_FLOW_ARRAYS, sizes, strict=True)
        )
        return cls(state["request"].tobytes(), float(state["total_kg_s"]), *arrays)


_FLOW_ARRAYS = ("pipe_kg_s", "source_kg_s", "load_kg_s")


class Hydraulics:
    """Solves one network again and again."""

    def __init__(
        self, network: Network, water: Water = WATER, stores: Indices | None = None
    ) -> None:
        self._network, self._density_kg_m3 = network, float(water.density_kg_m3)
        diameter_m, area_m2 = network.diameter_m, np.pi / 4 * network.diameter_m**2
        self.friction = friction = np.zeros(len(diameter_m), FRICTION)
        friction["reynolds_s_kg"] = diameter_m / (area_m2 * water.viscosity_pa_s)
        friction["resistance"] = network.length_m / (
            2 * water.density_kg_m3 * diameter_m * area_m2**2
        )
        friction["roughness"] = 1e-3 * network.roughness_mm / diameter_m
        self._stores = np.isin(np.arange(len(network.source_ids)), [] if stores is None else stores)
        self._speeds = b""
        self._topologies: dict[bytes, Topology] = {}
        self._drawn_kg_s, self._pipe_pa = np.zeros(len(network.node_ids)), np.zeros(len(friction))

    def set_boosters(self, pipes: Indices, curves: np.ndarray, speed: Array) -> None:
        """Let the boosters in these pipes give a share of the head of their curves."""
        for name in ("head_kpa", "slope", "bend"):
            self.friction[name][pipes] = speed * curves[name]
        self.friction["peak_kg_s"][pipes], self._speeds = curves["peak_kg_s"], speed.tobytes()

    def topology(self, source_flow_kg_s: Array, closed: Mask | None) -> Topology:
        """The forest and loops for these valves and this choice of balancing source."""
        balancing = np.isnan(source_flow_kg_s)
        key = balancing.tobytes()
        if closed is not None:
            key += np.flatnonzero(closed).tobytes()
        if key not in self._topologies:
            if len(self._topologies) == _MOST_TOPOLOGIES:
                del self._topologies[next(iter(self._topologies))]
            mask = np.zeros(len(self.friction), bool)
            mask[:] = False if closed is None else closed
            self._topologies[key] = Topology(self._network, mask, balancing, self._stores, key)
        return self._topologies[key]

    def flows(
        self,
        topology: Topology,
        load_flow_kg_s: Array,
        source_flow_kg_s: Array,
        last: Flows | None = None,
    ) -> Flows:
        """The flow in every pipe. Returns `last` itself if the inputs have not changed.

        In each island, a source whose flow is NaN supplies what the others do not. If there is no
        such source, or the others give too much, their flows are scaled to match the loads.
        """
        source_kg_s, load_kg_s = np.empty(len(topology.sources)), np.empty(len(topology.loads))
        source_kg_s[:], load_kg_s[:] = source_flow_kg_s, load_flow_kg_s
        request = source_kg_s.tobytes() + load_kg_s.tobytes() + topology.key + self._speeds
        if last and request == last.request:
            return last
        pipe_kg_s = np.zeros(len(self.friction))
        total_kg_s = spread_flows(
            topology.branches, topology.islands, topology.sources, topology.loads,
            source_kg_s, load_kg_s, pipe_kg_s, self._drawn_kg_s,
        )  # fmt: skip
        if not math.isfinite(total_kg_s):
            raise RunError(self._bad_flow(load_flow_kg_s, source_flow_kg_s))
        flows = Flows(request, total_kg_s, pipe_kg_s, source_kg_s, load_kg_s)
        if topology.loops and total_kg_s > 0:
            self._balance(topology.loops, flows, last if last and last.total_kg_s else flows)
        return flows

    def _balance(self, loops: Loops, flows: Flows, guess: Flows) -> None:
        if not balance_loops(
            loops.links, loops.first_chord, loops.joints, loops.starts, loops.later, loops.values,
            self.friction, guess.pipe_kg_s, flows.total_kg_s / guess.total_kg_s, flows.total_kg_s,
            _MOST_ROUNDS, flows.pipe_kg_s,
        ):  # fmt: skip
            worst = loops.links[np.argmax(np.abs(loops.links["miss_pa"]))]
            pipe, miss_pa = self._network.pipe_ids[worst["pipe"]], abs(worst["miss_pa"])
            raise RunError(
                f"the flows did not converge: pipe {pipe!r} misses its loop by {miss_pa:.3g} Pa"
            )

    def _bad_flow(self, load_flow_kg_s: Array, source_flow_kg_s: Array) -> str:
        given = np.where(np.isnan(source_flow_kg_s), 0, source_flow_kg_s)
        flows = np.concatenate([load_flow_kg_s, given])
        worst = np.argmin(np.isfinite(flows) & (flows >= 0))
        name = (self._network.load_ids + self._network.source_ids)[worst]
        return f"the flow of {name!r} is {flows[worst]:g} kg/s"

    def pressures(
        self, topology: Topology, flows: Flows, min_differential_kpa: float
    ) -> tuple[Array, Array, Array]:
        """By node the supply side's drop and the differential in kPa; by source the pump's kW."""
        nodes = len(self._drawn_kg_s)
        found = np.zeros(nodes), np.zeros(nodes), np.zeros(len(topology.sources))
        find_pressures(
            topology.branches, topology.islands, topology.island_of, topology.sources,
            topology.loads, self.friction, flows.pipe_kg_s, flows.source_kg_s,
            self._density_kg_m3, float(min_differential_kpa), self._pipe_pa, *found,
        )  # fmt: skip
        return found

    def pressures_from(
        self, topology: Topology, flows: Flows, head_kpa: Array
    ) -> tuple[Array, Array, Array]:
        """The same, where the root of each island has a known differential."""
        drop_kpa = self.pressures(topology, flows, 0.0)[0]
        differential_kpa = head_kpa[topology.island_of] - 2 * drop_kpa
        pump_kpa = np.maximum(differential_kpa[topology.sources["node"]], 0)
        return drop_kpa, differential_kpa, flows.source_kg_s / self._density_kg_m3 * pump_kpa


def steady_flows(
    network: Network, load_flow_kg_s: Array, source_flow_kg_s: Array, water: Water = WATER
) -> Array:
    """The flow in each supply pipe, signed from `from` to `to`. The balancing source has NaN."""
    hydraulics = Hydraulics(network, water)
    topology = hydraulics.topology(source_flow_kg_s, None)
    return hydraulics.flows(topology, load_flow_kg_s, source_flow_kg_s).pipe_kg_s


def gauge_pressures(
    supply_drop_kpa: Array,
    differential_kpa: Array,
    height_m: Array,
    static_kpa: float,
    water: Water,
) -> tuple[Array, Array]:
    """Supply and return pressures at nodes `height_m` above the balancing source.

    That source's return is held at `static_kpa`. Height moves both sides alike, so it changes
    neither the flows nor the differential.
    """
    weight_kpa = 1e-3 * water.density_kg_m3 * _GRAVITY_M_S2 * height_m
    return_kpa = static_kpa + supply_drop_kpa - weight_kpa
    return return_kpa + differential_kpa, return_kpa
