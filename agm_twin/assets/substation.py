"""What a substation can draw from the network, and the flow that it needs for it."""

from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array

RADIATOR_EXPONENT = 1.3
ROOM_C = 21.0
COLD_WATER_C = 10.0
HOT_WATER_SUPPLY_C = 60.0  # 55 °C at the tap, and 5 K across the heat exchanger
HOT_WATER_RETURN_C = 28.0
RATED_DIFFERENTIAL_KPA = 100.0  # valves and bypasses are sized at this pressure


@dataclass(frozen=True)
class Draw:
    flow_kg_s: Array
    space_kw: Array
    hot_water_kw: Array


@dataclass(frozen=True)
class Substations:
    """Radiators and a hot-water heat exchanger behind one valve, as seen from the network.

    The radiators give `radiator_kw` at the design temperatures. Elsewhere their output goes with
    the geometric mean of supply and return above the room, to the power of 1.3. Behind a heat
    exchanger they work as if the room were warmer by `approach_k`.
    """

    radiator_kw: Array
    design_supply_c: float
    design_return_c: float
    heat_capacity_kj_kg_k: float
    hot_water_supply_c: float = HOT_WATER_SUPPLY_C
    approach_k: float = 0.0

    def return_c(self, heat_kw: Array, supply_c: Array, indoor_c: Array) -> Array:
        """The return temperature at which the radiators give `heat_kw`."""
        load = (heat_kw / self.radiator_kw) ** (2 / RADIATOR_EXPONENT)
        floor_c = indoor_c + self.approach_k
        return floor_c + self._design_k2 * load / np.maximum(supply_c - floor_c, 1e-6)

    def needed_supply_c(self, heat_kw: Array, flow_kg_s: Array) -> Array:
        """The supply temperature at which this flow gives `heat_kw` to a room at `ROOM_C`."""
        drop_k = heat_kw / (flow_kg_s * self.heat_capacity_kj_kg_k)
        product_k2 = self._design_k2 * (heat_kw / self.radiator_kw) ** (2 / RADIATOR_EXPONENT)
        return ROOM_C + self.approach_k + (drop_k + np.sqrt(drop_k**2 + 4 * product_k2)) / 2

    def most_space_kw(self, flow_kg_s: Array, supply_c: Array, indoor_c: Array) -> Array:
        """The radiators' output at this flow."""
        floor_c = indoor_c + self.approach_k
        excess_k = np.maximum(supply_c - floor_c, 1e-6)
        power = 2 / RADIATOR_EXPONENT
        # With u the heat as a share of cooling the water to room temperature: u + k u^power = 1.
        ideal_kw = flow_kg_s * self.heat_capacity_kj_kg_k * excess_k
        k = self._design_k2 / excess_k**2 * (ideal_kw / self.radiator_kw) ** power
        u = (1 + k) ** (-1 / power)
        for _ in range(3):  # Newton from above on a convex function
            term = k * u**power
            u = u - (u + term - 1) / (1 + power * term / u)
        return np.where(supply_c > floor_c, u * ideal_kw, 0.0)

    def draw(
        self,
        space_kw: Array,
        hot_water_kw: Array,
        supply_c: Array,
        indoor_c: Array,
        most_flow_kg_s: Array,
    ) -> Draw:
        """As much of the wanted heat as the valve passes. Hot water comes first."""
        c = self.heat_capacity_kj_kg_k
        warm = np.clip((supply_c - COLD_WATER_C) / (self.hot_water_supply_c - COLD_WATER_C), 0, 1)
        per_flow_kw = c * np.maximum(supply_c - HOT_WATER_RETURN_C, 1e-6)
        hot_water_kg_s = np.minimum(warm * hot_water_kw / per_flow_kw, most_flow_kg_s)
        # Water too cold to be of use opens the valve all the way, which flushes the pipe.
        hot_water_kg_s = np.where((warm == 0) & (hot_water_kw > 0), most_flow_kg_s, hot_water_kg_s)
        left_kg_s = most_flow_kg_s - hot_water_kg_s
        most_kw = self.most_space_kw(left_kg_s, supply_c, indoor_c)
        given_kw = np.minimum(space_kw, most_kw)
        drop_k = np.maximum(supply_c - self.return_c(given_kw, supply_c, indoor_c), 1e-9)
        needed_kg_s = np.minimum(given_kw / (c * drop_k), left_kg_s)
        space_kg_s = np.where(space_kw > most_kw, left_kg_s, needed_kg_s)
        served_kw = np.minimum(hot_water_kg_s * per_flow_kw, warm * hot_water_kw)
        return Draw(hot_water_kg_s + space_kg_s, given_kw, served_kw)

    @property
    def _design_k2(self) -> float:
        return (self.design_supply_c - ROOM_C) * (self.design_return_c - ROOM_C)
