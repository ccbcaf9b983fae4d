"""A plant that has only a tank. The network heats it, and holds its water."""

import math
from typing import NamedTuple

from agm_twin.assets.plant import Duty, Plant, Production

_LEAST_SPREAD_K = 1.0  # across less, water would circle and carry no heat to speak of


class Zones(NamedTuple):
    """A store as the network's last step left it."""

    hot_kg: float
    cold_kg: float
    hot_c: float
    cold_c: float
    loss_kw: float


class StorePlant(Plant):
    """Chooses the store's flow, and keeps its books.

    `tank_kwh` is the heat of the hot zone above the cold. The header holds the rest of what the
    store has gained, so that the two follow its meter and its loss exactly.
    """

    def exchange(
        self, step_s: float, duty: Duty, zones: Zones | None, first: Plant, first_duty: Duty
    ) -> tuple[Production, float]:
        """Returns also its flow, which the `first` plant is spared. Charging is negative."""
        tank, step_h, kj_kg_k = self.settings.tank, step_s / 3600, self._kj_kg_k
        assert tank is not None
        if zones is None:  # the network fills it in its first step
            return Production(first_duty.setpoint_c, [0.0], [0.0], [0.0], 0.0, 0.0), 0.0
        usable_kwh = zones.hot_kg * kj_kg_k * max(zones.hot_c - zones.cold_c, 0) / 3600
        held_kwh = self.header_kwh + self.tank_kwh - zones.loss_kw * step_h

        supply_c, return_c = first_duty.setpoint_c, first_duty.return_c
        first_kj_kg = kj_kg_k * max(supply_c - return_c, _LEAST_SPREAD_K)
        cheap_kw, most_kw = first.reach_kw(first_duty)
        wanted_kw = duty.unit_setpoint_kw[0]
        relief_kg_s = first_duty.flow_kg_s - cheap_kw / first_kj_kg
        if (relief_kg_s if math.isnan(wanted_kw) else wanted_kw) > 0:
            sign, spread_k = 1, zones.hot_c - return_c
            room_kg_s = min(zones.hot_kg / step_s, first_duty.flow_kg_s)
        else:  # the customers come first
            sign, spread_k = -1, supply_c - zones.cold_c
            room_kg_s = min(zones.cold_kg / step_s, most_kw / first_kj_kg - first_duty.flow_kg_s)
        flow_kg_s = 0.0
        if spread_k > _LEAST_SPREAD_K and room_kg_s > 0 and tank.name not in duty.tripped:
            kj_kg = kj_kg_k * spread_k
            wanted_kg_s = relief_kg_s if math.isnan(wanted_kw) else wanted_kw / kj_kg
            flow_kg_s = sign * min(abs(wanted_kg_s), tank.heat_kw / kj_kg, room_kg_s)

        heat_kw = flow_kg_s * kj_kg_k * spread_k
        self.tank_kwh = max(usable_kwh - heat_kw * step_h, 0.0)
        self.header_kwh = held_kwh - self.tank_kwh
        return Production(zones.hot_c, [heat_kw], [0.0], [0.0], 0.0, zones.loss_kw), flow_kg_s
