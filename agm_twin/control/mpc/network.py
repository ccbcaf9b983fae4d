"""The network over the horizon, linearised about the last plan: the AGM and the substations."""

from dataclasses import dataclass

import numpy as np

from agm_twin.assets.substation import HOT_WATER_RETURN_C, ROOM_C
from agm_twin.control.design import highest_kpa, most_flow_kg_s, needed_kpa, substations
from agm_twin.control.interface import Observation, Site
from agm_twin.control.network_ahead import Supply
from agm_twin.control.steadying import Steadied
from agm_twin.core.arrays import Array, Mask, State

MEMORY_S = 3 * 3600
WATER_KG_M3 = 1000.0


@dataclass(frozen=True)
class WaterStream:
    """One source's water, by row, mixed over the loads that it reaches."""

    heat_share: float  # of the town's demand
    flow_kg_s: Array
    arriving_c: Array
    response: Array  # of `arriving_c`: rows by knots by sources
    return_c: Array  # as it leaves the loads
    return_per_k: Array
    return_k_per_kw: Array


@dataclass(frozen=True)
class Linearised:
    """By row. `per_k` is of one kelvin more at every load, `per_kw` of one more kW in the town."""

    supply_c: Array  # rows by loads
    response: Array  # rows by loads by knots by sources
    needed_c: Array  # rows by loads, for the radiators
    needed_k_per_kw: Array
    streams: list[WaterStream]
    flow_per_k: Array
    flow_per_kw: Array
    pump_kw_per_flow: Array  # the first and second derivative
    pump_curvature: Array


class PlanHydraulics:
    """The flows that the substations' design data would give, put right by the meters."""

    def __init__(self, site: Site, memory: State) -> None:
        self._site, self._memory = site, memory
        self._substations = substations(site)

    def learn(self, now: Observation) -> None:
        site, memory, first = self._site, self._memory, len(self._site.sources)
        if not memory:
            memory.update(recent=[], extra_kg_s=np.zeros(len(site.loads)), friction=0.0)
            memory["source_shares"] = np.full(first, 1 / first)
        readings = np.stack([now.supply_c, now.heat_kw, now.flow_kg_s])
        supply_c, heat_kw, flow_kg_s = Steadied(memory["recent"]).add(readings)
        lawful_kg_s = self._lawful_kg_s(
            np.maximum(heat_kw[first:], 0), supply_c[first:], now.differential_kpa
        )
        error_kg_s = np.nan_to_num(flow_kg_s[first:] - lawful_kg_s - memory["extra_kg_s"])
        memory["extra_kg_s"] += error_kg_s * min(site.step_s / MEMORY_S, 0.5)
        if (total_kg_s := flow_kg_s[:first].sum()) > 0:
            memory["source_shares"] = flow_kg_s[:first] / total_kg_s
            friction = (
                max(now.pump_kw - self._lift_kw_per_flow(now) * total_kg_s, 0) / total_kg_s**3
            )
            memory["friction"] += (friction - memory["friction"]) * min(site.step_s / MEMORY_S, 0.5)

    def stop(self, stopped: Mask) -> None:
        """These sources' flow passes to the others, before the meters show it."""
        shares = np.where(stopped, 0, np.maximum(self._memory["source_shares"], 1e-6))
        self._memory["source_shares"] = shares / shares.sum()

    def pump_kpa(self, now: Observation, load_kw: Array, supply_c: Array) -> Array:
        """By row, the least set-point at which every valve passes what its load will ask for."""
        top_kpa = highest_kpa(self._site, now.differential_kpa)
        kpa = needed_kpa(self._site, self._lawful_kg_s(load_kw, supply_c, top_kpa)).max(axis=1)
        return np.clip(kpa, self._site.differential_range_kpa[0], top_kpa)

    def linearise(
        self,
        now: Observation,
        supply: Supply,
        plan_c: Array,
        basis: Array,
        heat_kw: Array,
        shares: Array,
    ) -> Linearised:
        """About `plan_c` and the town's `heat_kw`. `basis` is rows by knots."""
        load_kw = heat_kw[:, None] * shares
        supply_c = np.broadcast_to(plan_c.mean(axis=1, keepdims=True), load_kw.shape)
        for _ in range(2):  # flows follow temperatures, and temperatures follow flows
            flow_kg_s = self._flow_kg_s(now, load_kw, supply_c)
            at_sources = flow_kg_s.sum(axis=1, keepdims=True) * self._memory["source_shares"]
            node_kg_s = np.hstack([at_sources, flow_kg_s])
            supply_c = supply(plan_c, node_kg_s)
        response = np.zeros((*load_kw.shape, basis.shape[1], plan_c.shape[1]))
        for knot, source in np.ndindex(response.shape[2:]):
            moved_c = plan_c.copy()
            moved_c[:, source] += basis[:, knot]
            response[:, :, knot, source] = supply(moved_c, node_kg_s) - supply_c
        response[np.abs(response) < 1e-5] = 0

        step_kw = 0.01 * self._site.design_kw.sum()
        more_kw = load_kw + step_kw * shares
        mix = self._mix(response, flow_kg_s)
        kg_s, return_c = self._mixed(now, load_kw, supply_c, mix)
        warmer_kg_s, warmer_c = self._mixed(now, load_kw, supply_c + 1, mix)
        hungrier_kg_s, hungrier_c = self._mixed(now, more_kw, supply_c, mix)
        weights = self._flow_kg_s(now, load_kw, supply_c)[:, :, None] * mix / kg_s[:, None]
        streams = [
            WaterStream(
                heat_share=float(shares @ mix[:, i]),
                flow_kg_s=kg_s[:, i],
                arriving_c=(weights[:, :, i] * supply_c).sum(axis=1),
                response=np.einsum("rl,rlks->rks", weights[:, :, i], response),
                return_c=return_c[:, i],
                return_per_k=(warmer_c - return_c)[:, i],
                return_k_per_kw=(hungrier_c - return_c)[:, i] / step_kw,
            )
            for i in range(mix.shape[1])
        ]
        total_kg_s = kg_s.sum(axis=1)
        most_kg_s = most_flow_kg_s(self._site, highest_kpa(self._site, now.differential_kpa))
        needed_c = self._needed_c(load_kw, most_kg_s)
        friction = self._memory["friction"]
        return Linearised(
            supply_c=supply_c,
            response=response,
            needed_c=needed_c,
            needed_k_per_kw=(self._needed_c(more_kw, most_kg_s) - needed_c) / step_kw,
            streams=streams,
            flow_per_k=warmer_kg_s.sum(axis=1) - total_kg_s,
            flow_per_kw=(hungrier_kg_s.sum(axis=1) - total_kg_s) / step_kw,
            pump_kw_per_flow=self._lift_kw_per_flow(now) + 3 * friction * total_kg_s**2,
            pump_curvature=6 * friction * total_kg_s,
        )

    def _needed_c(self, heat_kw: Array, most_kg_s: Array) -> Array:
        """Hot water takes its part of the valve first."""
        taps_kw = np.minimum(self._site.buildings.hot_water_share * self._site.design_kw, heat_kw)
        drop_k = self._site.buildings.hot_water_supply_c + 10 - HOT_WATER_RETURN_C
        left_kg_s = np.maximum(
            most_kg_s - taps_kw / (self._site.heat_capacity_kj_kg_k * drop_k), 0.1 * most_kg_s
        )
        return self._substations.needed_supply_c(heat_kw - taps_kw, left_kg_s)

    def _lawful_kg_s(self, heat_kw: Array, supply_c: Array, differential_kpa: float) -> Array:
        most_kg_s = most_flow_kg_s(self._site, differential_kpa)
        if self._site.buildings.flow == "constant":
            return np.broadcast_to(most_kg_s, heat_kw.shape)
        taps_kw = np.minimum(self._site.buildings.hot_water_share * self._site.design_kw, heat_kw)
        # Most valves see more than the least pressure, and a kink would spoil the slopes.
        room_c = np.full_like(heat_kw, ROOM_C)
        return self._substations.draw(
            heat_kw - taps_kw, taps_kw, supply_c, room_c, 2 * most_kg_s
        ).flow_kg_s

    def _flow_kg_s(self, now: Observation, heat_kw: Array, supply_c: Array) -> Array:
        lawful_kg_s = self._lawful_kg_s(heat_kw, supply_c, now.differential_kpa)
        return np.maximum(lawful_kg_s + self._memory["extra_kg_s"], 0.5 * lawful_kg_s + 1e-9)

    def _mix(self, response: Array, flow_kg_s: Array) -> Array:
        """Loads by sources: whose water a load gets, by the AGM, scaled to the sources' meters."""
        mix, weights = (
            np.maximum(response.mean(axis=0).sum(axis=1), 0) + 1e-3,
            flow_kg_s.sum(axis=0),
        )
        for _ in range(10):
            mix *= np.maximum(self._memory["source_shares"], 1e-6) / (weights @ mix)
            mix /= mix.sum(axis=1, keepdims=True)
        return mix

    def _mixed(
        self, now: Observation, heat_kw: Array, supply_c: Array, mix: Array
    ) -> tuple[Array, Array]:
        """Rows by sources: the flow, and the return temperature of the loads that it serves."""
        flow_kg_s = self._flow_kg_s(now, heat_kw, supply_c)
        carried = flow_kg_s * supply_c - heat_kw / self._site.heat_capacity_kj_kg_k
        return flow_kg_s @ mix, carried @ mix / (flow_kg_s @ mix)

    def _lift_kw_per_flow(self, now: Observation) -> float:
        return now.differential_kpa / WATER_KG_M3 / self._site.plants[0].pump_efficiency
