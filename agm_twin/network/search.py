"""The search, within one step, for the flows that carry given heats."""

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import RunError
from agm_twin.network.graph import Network
from agm_twin.network.kernels.seeking import (
    PASSAGE,
    RESPONSE,
    SEEKER,
    foresee_supply,
    measure_seekers,
    move_seekers,
)
from agm_twin.network.pumping import Driven
from agm_twin.network.transport import Transport

# A load gets exactly its heat, so what the search leaves shows in its return temperature.
TOLERANCE_K = 0.01
_FINE_K = 1e-7  # for a steady start, and for as long as rounds cost next to nothing
_CHEAP_PIPE_ROUNDS = 1000
_FINE_ROUNDS = 25
# Merged parcels make a mean supply jump a little as the flow changes. A search that is caught on
# such a jump settles for more, round by round, up to the transport's own accuracy.
_PATIENT_ROUNDS = 40
_COARSEST_K = 0.1
_MOST_ROUNDS = 300
_PLAIN_ROUNDS = 3  # before the steps are scaled by their success
# A valve without a size opens until both the drop is this small and its pipe this fast.
_LEAST_DROP_K = 5.0
_FLUSHING_M_S = 1.0
_LEAST_RISE_K = 1.0  # a source stops if the return is nearer than this to its supply


class FlowSearch:
    """Call `begin`, then `improve` after each trial of the flows in `loads` and `sources`."""

    def __init__(self, network: Network, density_kg_m3: float, transport: Transport) -> None:
        self._network, self._transport = network, transport
        area_m2, narrowest_m2 = (
            np.pi / 4 * network.diameter_m**2,
            np.full(len(network.node_ids), 9.0),
        )
        for ends in (network.pipe_from, network.pipe_to):
            np.minimum.at(narrowest_m2, ends, area_m2)
        self._flushing_kg_s = narrowest_m2[network.load_nodes] * density_kg_m3 * _FLUSHING_M_S
        self._passages = np.zeros(len(area_m2), PASSAGE)
        self._nodes = np.zeros(len(narrowest_m2), RESPONSE)
        self._round, self._fine_rounds, self.tolerance_k = 0, 0, TOLERANCE_K
        self.loads = self.sources = np.zeros(0, SEEKER)
        self.load_at: Indices = np.zeros(0, np.int64)
        self.source_at = self.load_at

    def begin(self, settling: bool) -> None:
        cheap_rounds = min(_CHEAP_PIPE_ROUNDS // len(self._passages), _FINE_ROUNDS)
        self._round, self._fine_rounds = 0, _FINE_ROUNDS if settling else cheap_rounds
        self.loads = self.sources = np.zeros(0, SEEKER)
        self.load_at = self.source_at = np.zeros(0, np.int64)

    def seek_loads(
        self,
        at: Indices,
        heat_kg_k_s: Array,
        return_c: Array,
        bounds_kg_s: tuple[Array, Array],
        feed_c: Array,
        last_c: Array | None,
    ) -> None:
        """Seek the flows of these loads. `last_c` holds the nodes' supply in the step before."""
        nodes = self._network.load_nodes[at]
        span_k = np.where(heat_kg_k_s > 0, feed_c.max() - return_c, return_c - feed_c.min())
        # A network that is meant to run with a small drop may have half of that.
        least_k = np.where(span_k > _LEAST_RISE_K, span_k / 2, np.inf).clip(max=_LEAST_DROP_K)
        most_kg_s = np.maximum(np.abs(heat_kg_k_s) / least_k, self._flushing_kg_s[at])
        most_kg_s = np.minimum(np.maximum(most_kg_s, bounds_kg_s[0]), bounds_kg_s[1])
        self.load_at = at
        self.loads = _seekers(nodes, heat_kg_k_s, return_c, span_k, last_c)
        self.loads["least_kg_s"], self.loads["most_kg_s"] = bounds_kg_s[0], most_kg_s
        self.loads["flow_kg_s"] = self.loads["flow_kg_s"].clip(bounds_kg_s[0], most_kg_s)

    def seek_sources(
        self, at: Indices, heat_kg_k_s: Array, feed_c: Array, most_kg_s: Array, last_c: Array | None
    ) -> None:
        """Seek the flows of these sources. `last_c` holds the nodes' return in the step before."""
        self.source_at, span_k = at, np.full(len(at), 40.0)  # a usual spread, as a first guess
        self.sources = _seekers(
            self._network.source_nodes[at], -heat_kg_k_s, feed_c, span_k, last_c
        )
        self.sources["most_kg_s"] = most_kg_s = np.minimum(most_kg_s, heat_kg_k_s / _LEAST_RISE_K)
        self.sources["flow_kg_s"] = np.minimum(self.sources["flow_kg_s"], most_kg_s)

    def improve(self, driven: Driven, supply_c: Array, return_c: Array | None) -> bool:
        """Move the flows on from a trial, or return False if that trial was good enough."""
        self._round += 1
        load, load_k = measure_seekers(self.loads, supply_c)
        source, source_k = (0, 0.0) if return_c is None else self._measure_sources(return_c)
        impatience = 1.1 ** max(self._round - _PATIENT_ROUNDS, 0)
        self.tolerance_k = min(TOLERANCE_K * impatience, _COARSEST_K)
        if self._round < self._fine_rounds:
            self.tolerance_k = _FINE_K
        if not max(load_k, source_k) > self.tolerance_k:
            return False
        if self._round >= _MOST_ROUNDS:
            worst = self.loads[load] if load_k > source_k else self.sources[source]
            name, miss_k = self._network.node_ids[worst["node"]], max(load_k, source_k)
            raise RunError(
                f"the flows did not converge: the water at {name!r} is {miss_k:.2g} K from "
                "carrying its heat. Give its flow, or take a longer step"
            )
        nodes, learning = self._nodes, self._round > _PLAIN_ROUNDS
        nodes.view(np.float64)[:] = 0
        if len(self.sources):
            move_seekers(self.sources, nodes, learning)
        nodes["inflow_kg_s"][self._network.source_nodes] = driven.flows.source_kg_s
        pipes = self._transport.supply_in_the_making(driven.flows.pipe_kg_s)
        loads = self.loads
        if driven.valve_kg_s is None:
            foresee_supply(loads, *pipes, supply_c, self._passages, nodes)
        else:  # what a load that goes short asks for moves no water
            short = driven.valve_kg_s[self.load_at] < loads["flow_kg_s"]
            foresee_supply(loads[~short], *pipes, supply_c, self._passages, nodes)
            nodes["change_k"][loads["node"][short]] = 0
        move_seekers(self.loads, nodes, learning)
        return True

    def _measure_sources(self, return_c: Array) -> tuple[int, float]:
        """A source that cannot warm the water stops for the rest of the step."""
        sources = self.sources
        useless = sources["outlet_c"] - return_c[sources["node"]] < _LEAST_RISE_K
        if self._round > _PLAIN_ROUNDS and useless.any():
            self.sources, self.source_at = sources[~useless], self.source_at[~useless]
            return measure_seekers(self.sources, return_c)[0], np.inf
        worst, worst_k = measure_seekers(sources, return_c)
        return worst, np.inf if useless.any() else worst_k


def _seekers(
    nodes: Indices, heat_kg_k_s: Array, outlet_c: Array, span_k: Array, last_c: Array | None
) -> np.ndarray:
    """Each starts from its last inlet if that was of use, and else from the least flow possible."""
    seekers = np.zeros(len(nodes), SEEKER)
    sign, size = np.sign(heat_kg_k_s), np.abs(heat_kg_k_s)
    drop_k = np.maximum(span_k, _LEAST_RISE_K)
    if last_c is not None:
        last_k = sign * (last_c[nodes] - outlet_c)
        drop_k = np.where(last_k > TOLERANCE_K, last_k, drop_k)
    seekers["node"], seekers["sign"], seekers["heat_kg_k_s"] = nodes, sign, size
    seekers["outlet_c"], seekers["flow_kg_s"], seekers["trust"] = outlet_c, size / drop_k, 1.0
    return seekers
