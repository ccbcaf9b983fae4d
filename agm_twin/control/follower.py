"""A rule-based controller that follows prices and relieves the grid."""

from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from agm_twin.arrays import Array
from agm_twin.assets.plant import PlantSettings
from agm_twin.control.interface import Action, Controller, Observation
from agm_twin.control.rules import Kelvin, curve_plan_c

VOLTAGE_MARGIN_PU = 0.005
LOADING_MARGIN_PERCENT = 5.0
RELIEF_PER_STEP = 0.2  # of the units' capacity; relief is withdrawn at a quarter of this pace


class PriceFollower(Controller):
    """Stores heat in the hours when it is cheapest to make, and draws on it in the dearest.

    Near a limit of the grid, it turns down the heat pumps, or the CHP units if the voltage is high.
    """

    @validate_call
    def __init__(
        self, *, share: Annotated[float, Field(gt=0, le=0.5)] = 0.3, offset_k: Kelvin = 0.3
    ) -> None:
        self.share, self.offset_k = share, offset_k
        self.relief = {"heat_pump": 0.0, "chp": 0.0}

    def act(self, now: Observation) -> Action:
        unit_kw, signals = self._relieve_grid(now), []
        day = max(round(86400 / now.site.row_s), 1)
        for plant in now.site.plants:
            output_kw = sum(now.unit_heat_kw[unit.name] for unit in plant.units)
            cost, carried_kw, spare_kw = _margin(now, plant, output_kw)
            rank = ((cost[:day] < cost[0]).mean() + (cost[:day] <= cost[0]).mean()) / 2
            signals.append(int(rank < self.share) - int(rank > 1 - self.share))
            if plant.tank and signals[-1] and not any(self.relief.values()):
                wanted_kw = -spare_kw if signals[-1] > 0 else carried_kw
                unit_kw[plant.tank.name] = _within_tank(now, plant, wanted_kw)
        plan_c = curve_plan_c(now)
        offset_k = min(self.offset_k, now.site.max_offset_k) * np.mean(signals)
        return Action(plan_c[0], unit_heat_kw=unit_kw, indoor_offset_k=offset_k, plan_c=plan_c)

    def _relieve_grid(self, now: Observation) -> dict[str, float]:
        low_pu, high_pu = now.site.voltage_range_pu
        loaded = now.grid_loading_percent > 100 - LOADING_MARGIN_PERCENT
        drawing = sum(now.unit_power_kw.values()) + now.grid_demand_kw[0] > 0
        live_pu = now.voltage_pu[now.voltage_pu > 0]
        strained = {
            "heat_pump": (live_pu < low_pu + VOLTAGE_MARGIN_PU).any() or (loaded and drawing),
            "chp": (live_pu > high_pu - VOLTAGE_MARGIN_PU).any() or (loaded and not drawing),
        }
        for kind, is_strained in strained.items():
            change = RELIEF_PER_STEP if is_strained else -RELIEF_PER_STEP / 4
            self.relief[kind] = min(max(self.relief[kind] + change, 0.0), 1.0)
        return {
            unit.name: min(
                (1 - self.relief[unit.kind]) * unit.heat_kw,
                now.unit_heat_kw[unit.name] + 0.05 * unit.heat_kw,
            )
            for plant in now.site.plants
            for unit in plant.producers
            if self.relief.get(unit.kind)
        }


def _margin(now: Observation, plant: PlantSettings, demand_kw: float) -> tuple[Array, float, float]:
    """The unit that would follow the load: its cost by row ahead, its load and its spare now."""
    site, outdoor_c = now.site, float(now.outdoor_c[0])
    supply_c, return_c = float(site.heating_curve(outdoor_c)), site.buildings.design_return_c
    units = [unit for unit in plant.producers if unit.name not in now.tripped] or plant.producers
    needs = [unit.per_heat(supply_c, return_c, outdoor_c) for unit in units]
    costs = np.array(
        [
            u.cost_eur_mwh(*need, 0.0, site.tariff) + need[1] * now.price_eur_mwh
            for u, need in zip(units, needs, strict=True)
        ]
    )
    order = np.argsort(costs, axis=0)
    reach_kw = np.cumsum(np.array([unit.heat_kw for unit in units])[order], axis=0)
    last, rows = (
        np.minimum((reach_kw <= demand_kw).sum(axis=0), len(units) - 1),
        np.arange(costs.shape[1]),
    )
    spare_kw = max(float(reach_kw[last[0], 0]) - demand_kw, 0)
    return costs[order[last, rows], rows], units[order[last[0], 0]].heat_kw - spare_kw, spare_kw


def _within_tank(now: Observation, plant: PlantSettings, wanted_kw: float) -> float:
    tank, step_h = plant.tank, now.site.step_s / 3600
    assert tank is not None
    stored_kwh = now.tank_kwh[tank.name]
    low_kw = -min(tank.heat_kw, (tank.capacity_kwh - stored_kwh) / step_h)
    return float(np.clip(wanted_kw, low_kw, min(tank.heat_kw, stored_kwh / step_h)))
