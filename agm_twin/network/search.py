"""The search, within one step, for the flows that carry given heats."""

from typing import Any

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
from agm_twin.network.kernels.wishes import LEAST_RISE_K, begin_loads, begin_sources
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
_BOLD_ROUNDS = 15  # before they are kept from swinging
_FLUSHING_M_S = 1.0  # a valve without a size opens at least until its pipe is this fast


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
        self.tolerance_k = TOLERANCE_K
        self._all_loads = np.zeros(len(network.load_ids), SEEKER)
        self._all_at = np.zeros(len(network.load_ids), np.int64)
        self._unknown_c = np.full((2, len(narrowest_m2)), np.nan)
        self.begin(False, None)

    def begin(self, settling: bool, last_c: Array | None) -> None:
        """`last_c` holds the nodes' supply and return in the step before."""
        cheap_rounds = min(_CHEAP_PIPE_ROUNDS // len(self._passages), _FINE_ROUNDS)
        self._round, self._fine_rounds = 0, _FINE_ROUNDS if settling else cheap_rounds
        self._last_c = self._unknown_c if last_c is None else last_c
        self.loads = self.sources = self._all_loads[:0]
        self.load_at = self.source_at = self._all_at[:0]

    def seek_loads(
        self,
        requests: np.ndarray,
        drop_k: Array,
        bounds_kg_s: tuple[Array, Array],
        feed_c: Array,
        capacity_kj_kg_k: float,
        flow_kg_s: Array,
    ) -> None:
        """Fill in the flows that follow from a drop, and seek the others that are NaN."""
        count = begin_loads(
            requests, drop_k, *bounds_kg_s, self._flushing_kg_s, feed_c, self._last_c[0],
            capacity_kj_kg_k, flow_kg_s, self._all_at, self._all_loads,
        )  # fmt: skip
        self.load_at, self.loads = self._all_at[:count], self._all_loads[:count]

    def seek_sources(
        self, at: Indices, heat_kg_k_s: Array, feed_c: Array, most_kg_s: Array
    ) -> None:
        self.source_at, self.sources = at, np.zeros(len(at), SEEKER)
        nodes = self._network.source_nodes
        begin_sources(at, nodes, heat_kg_k_s, feed_c, most_kg_s, self._last_c[1], self.sources)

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
        nodes, manner = self._nodes, (self._round > _PLAIN_ROUNDS, self._round > _BOLD_ROUNDS)
        nodes.view(np.float64)[:] = 0
        if len(self.sources):
            move_seekers(self.sources, nodes, *manner)
        nodes["inflow_kg_s"][self._network.source_nodes] = driven.flows.source_kg_s
        pipes = self._transport.supply_in_the_making(driven.flows.pipe_kg_s)
        loads = self.loads
        trial: Any = (*pipes, supply_c, self._passages, nodes)
        if driven.valve_kg_s is None:
            foresee_supply(loads, *trial)
        else:  # what a load that goes short asks for moves no water
            short = driven.valve_kg_s[self.load_at] < loads["flow_kg_s"]
            foresee_supply(loads[~short], *trial)
            nodes["change_k"][loads["node"][short]] = 0
        move_seekers(self.loads, nodes, *manner)
        return True

    def _measure_sources(self, return_c: Array) -> tuple[int, float]:
        """A source that cannot warm the water stops for the rest of the step."""
        sources = self.sources
        useless = sources["outlet_c"] - return_c[sources["node"]] < LEAST_RISE_K
        if self._round > _PLAIN_ROUNDS and useless.any():
            self.sources, self.source_at = sources[~useless], self.source_at[~useless]
            return measure_seekers(self.sources, return_c)[0], np.inf
        worst, worst_k = measure_seekers(sources, return_c)
        return worst, np.inf if useless.any() else worst_k
