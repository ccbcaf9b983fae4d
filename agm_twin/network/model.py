"""The network as a model that steps: hydraulics, then heat down the supply and up the return."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.errors import InputError, RunError, did_you_mean
from agm_twin.core.water import WATER, Water
from agm_twin.network.graph import Network
from agm_twin.network.hydraulics import Flows, Hydraulics
from agm_twin.network.kernels.terminals import REQUEST, feed_sources, read_meters, serve_loads
from agm_twin.network.transport import Transport

METHODS = ("exact", "paper")
# A step this long flushes every pipe that flows, so a few of them leave the steady state.
_FOR_EVER_S = 1e13
_SETTLING_STEPS = 4


@dataclass(slots=True)
class Boundary:
    """One step's inputs, in the order of the network's `source_ids`, `load_ids` and `pipe_ids`.

    The balancing source's flow is NaN. A load returns its water at `load_return_c`; where that is
    NaN it draws `load_heat_kw`, as far as `min_return_c` allows; where both are, it draws nothing.
    """

    supply_c: Array
    source_flow_kg_s: Array
    load_flow_kg_s: Array
    ambient_c: float
    load_heat_kw: Array | None = None
    load_return_c: Array | None = None
    min_return_c: float | Array = 30.0
    closed: Mask | None = None
    min_differential_kpa: float = 100.0


@dataclass(slots=True)
class NetworkStep:
    """Means over one step, except `stored_kwh`: the heat above 0 °C at its end."""

    supply_c: Array
    return_c: Array
    pipe_flow_kg_s: Array
    source_flow_kg_s: Array
    source_heat_kw: Array
    source_return_c: Array
    load_flow_kg_s: Array
    load_heat_kw: Array
    load_return_c: Array
    unmet_kw: Array
    supply_drop_kpa: Array
    differential_kpa: Array
    pump_kw: Array
    loss_kw: float
    stored_kwh: float


class NetworkModel:
    """Call `start` or `restore`, then `step`. A step that raises leaves the state as it was."""

    def __init__(self, network: Network, *, water: Water = WATER, method: str = "exact") -> None:
        if method not in METHODS:
            hint = did_you_mean(method, METHODS)
            raise InputError(f"method is {method!r}, but must be exact or paper.{hint}")
        self.network, self.water, self.method = network, water, method
        self.stored_kwh = math.nan
        self._hydraulics = Hydraulics(network, water)
        self._transport = Transport(network, water, paper=method == "paper")
        self._flows: Flows | None = None
        self._feed_c = np.zeros(len(network.source_ids))
        self._requests = np.zeros(len(network.load_ids), REQUEST)
        self._requests["node"] = network.load_nodes
        self._asked = [self._requests[name] for name in ("heat_kw", "return_c", "min_return_c")]

    def start(
        self, boundary: Boundary, initial_c: float | None = None, *, step_s: float = 0.0
    ) -> None:
        """Begin in the steady state of `boundary`, or with `initial_c` everywhere.

        Only the paper's method needs `step_s`, since its losses depend on the step.
        """
        topology = self._hydraulics.topology(boundary.source_flow_kg_s, boundary.closed)
        flows = self._hydraulics.flows(topology, boundary.load_flow_kg_s, boundary.source_flow_kg_s)
        self._flows = flows
        held = self._transport.fill(boundary.ambient_c if initial_c is None else initial_c)
        if initial_c is None or self.method == "paper":
            for _ in range(_SETTLING_STEPS):
                self._advance(_FOR_EVER_S, boundary, step_s)
            if initial_c is None:
                return
            held = self._transport.refill_keeping_ages(initial_c, flows.pipe_kg_s)
        self.stored_kwh = held * self.water.heat_capacity_kj_kg_k / 3600

    def step(self, step_s: float, boundary: Boundary) -> NetworkStep:
        """Advance by `step_s`, which may differ from call to call. Raises `RunError` on failure."""
        if self._flows is None:
            raise RunError("the network was stepped before it was started")
        if not 0 < step_s < math.inf:
            raise RunError(f"the network cannot take a step of {step_s:g} s")
        return self._advance(step_s, boundary, step_s)

    def _advance(self, step_s: float, boundary: Boundary, row_s: float) -> NetworkStep:
        network, hydraulics, transport = self.network, self._hydraulics, self._transport
        capacity, nodes = self.water.heat_capacity_kj_kg_k, transport.nodes
        topology = hydraulics.topology(boundary.source_flow_kg_s, boundary.closed)
        flows = hydraulics.flows(
            topology, boundary.load_flow_kg_s, boundary.source_flow_kg_s, self._flows
        )
        self._take(boundary)
        transport.sort(flows.pipe_kg_s)
        transport.configure(step_s, boundary.ambient_c, flows is self._flows, row_s)

        feed_sources(network.source_nodes, flows.source_kg_s, self._feed_c, nodes)
        supply_c, supply_lost, supply_held = transport.advance(transport.supply, flows.pipe_kg_s)
        heat_kw, unmet_kw = np.empty(len(self._requests)), np.empty(len(self._requests))
        serve_loads(self._requests, flows.load_kg_s, supply_c, capacity, nodes, heat_kw, unmet_kw)
        return_c, return_lost, return_held = transport.advance(transport.back, flows.pipe_kg_s)
        source_heat_kw = np.empty(len(self._feed_c))
        read_meters(
            network.source_nodes, flows.source_kg_s, self._feed_c, self._requests, flows.load_kg_s,
            capacity, nodes, supply_c, return_c, source_heat_kw,
        )  # fmt: skip

        loss_kw = (supply_lost + return_lost) * capacity / step_s
        stored_kwh = (supply_held + return_held) * capacity / 3600
        if not math.isfinite(loss_kw + stored_kwh):
            raise RunError("a supply, return or ambient temperature is not a finite number")
        transport.commit()
        self._flows, self.stored_kwh = flows, stored_kwh
        return NetworkStep(
            supply_c, return_c, flows.pipe_kg_s.copy(),
            flows.source_kg_s.copy(), source_heat_kw, return_c[network.source_nodes],
            flows.load_kg_s.copy(), heat_kw, return_c[network.load_nodes], unmet_kw,
            *hydraulics.pressures(topology, flows, boundary.min_differential_kpa),
            loss_kw, stored_kwh,
        )  # fmt: skip

    def _take(self, boundary: Boundary) -> None:
        """Copy the inputs, so that the kernels always see the same types and sizes."""
        heat_kw, return_c, min_return_c = self._asked
        self._feed_c[:] = boundary.supply_c
        heat_kw[:] = math.nan if boundary.load_heat_kw is None else boundary.load_heat_kw
        return_c[:] = math.nan if boundary.load_return_c is None else boundary.load_return_c
        min_return_c[:] = boundary.min_return_c

    def snapshot(self) -> State:
        if self._flows is None:
            raise RunError("the network has no state before it is started")
        return {
            "network": self._fingerprint(),
            "stored_kwh": self.stored_kwh,
            "flows": self._flows.snapshot(),
            "heat": self._transport.snapshot(),
        }

    def restore(self, state: State) -> None:
        """Take back a snapshot of this model, or of one with the same pipes and method."""
        if state.get("network") != self._fingerprint():
            raise InputError("The snapshot is of another network or method.")
        try:
            flows, stored_kwh = Flows.restored(state["flows"], self.network), state["stored_kwh"]
            self._transport.restore(state["heat"])
        except (KeyError, ValueError, TypeError, AttributeError):
            raise InputError("The network's snapshot is damaged.") from None
        self._flows, self.stored_kwh = flows, stored_kwh

    def _fingerprint(self) -> str:
        network = self.network
        digest = hashlib.sha256(f"{self.method} {self.water.density_kg_m3:g}".encode())
        for array in (network.pipe_from, network.pipe_to, network.length_m, network.diameter_m):
            digest.update(array.astype("<f4").tobytes())
        return digest.hexdigest()[:16]
