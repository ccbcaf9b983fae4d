"""A rule-based controller that follows prices and relieves the grid."""

import math

import numpy as np

from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.units import DRAWS, FEEDS
from agm_twin.control.interface import Action, Controller, Observation
from agm_twin.control.rules import curve_plan_c
from agm_twin.core.state import Stateful

DAY_H = 24
DEMAND_MEMORY_S = 12 * 3600
RESERVE_H = 0.5  # at full output; with less in the tank, a boiler would soon have to step in
VOLTAGE_MARGIN_PU = 0.003
LOADING_MARGIN_PERCENT = 3.0
RELIEF_PER_STEP = 0.2  # of the units' capacity; relief is withdrawn at half this pace
# Units are relieved in two groups, by the sign of their electricity. Checkpoints hold these names.
_GROUPS = {DRAWS: "heat_pump", FEEDS: "chp"}


class PriceFollower(Stateful, Controller):
    """Makes the next day's heat in its cheapest hours, and draws on the tank in the others.

    Near a limit of the grid, it turns down the heat pumps, or the CHP units if the voltage is high.
    """

    stored = {"relief": "relief", "demand_kw": "demand_kw", "horizon_s": "horizon_s"}
    added = {"horizon_s": DAY_H * 3600.0}  # a run of 0.1.0 goes on with that release's horizon

    def __init__(self) -> None:
        self.relief = {"heat_pump": 0.0, "chp": 0.0}
        self.demand_kw: dict[str, float] = {}

    def act(self, now: Observation) -> Action:
        unit_kw = self._relieve_grid(now)
        pace = min(now.site.step_s / DEMAND_MEMORY_S, 1)
        for plant in now.site.plants:
            if plant.tank and plant.tank.name not in now.tripped and now.time_s:
                output_kw = sum(now.unit_heat_kw[unit.name] for unit in plant.units)
                before_kw = self.demand_kw.get(plant.source, output_kw)
                self.demand_kw[plant.source] = before_kw + pace * (output_kw - before_kw)
                dear = _too_dear(now, plant, self.demand_kw[plant.source], output_kw)
                unit_kw.update(dict.fromkeys(dear, 0.0))
        plan_c = curve_plan_c(now)
        return Action(plan_c[0], unit_heat_kw=unit_kw, plan_c=plan_c)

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
            change = RELIEF_PER_STEP if is_strained else -RELIEF_PER_STEP / 2
            self.relief[kind] = round(min(max(self.relief[kind] + change, 0.0), 1.0), 6)
        # A set-point also turns a unit up, which must not happen at a leap.
        return {
            unit.name: min(
                (1 - self.relief[_GROUPS[unit.power_sign]]) * unit.heat_kw,
                now.unit_heat_kw[unit.name] + RELIEF_PER_STEP / 2 * unit.heat_kw,
            )
            for plant in now.site.plants
            for unit in plant.producers
            if unit.power_sign and self.relief[_GROUPS[unit.power_sign]]
        }


def _too_dear(now: Observation, plant: PlantSettings, mean_kw: float, now_kw: float) -> list[str]:
    """The units that cheaper hours of the next day can stand in for, as far as the tank can."""
    site, tank = now.site, plant.tank
    assert tank is not None
    stored_kwh = now.tank_kwh[tank.name]
    units = [unit for unit in plant.producers if unit.name not in now.tripped]
    if not units or stored_kwh < RESERVE_H * tank.heat_kw:
        return []
    rows, outdoor_c = math.ceil(DAY_H * 3600 / site.row_s), float(now.outdoor_c[0])
    state = float(site.heating_curve(outdoor_c)), site.buildings.design_return_c, outdoor_c
    needs = [unit.per_heat(*state) for unit in units]
    fixed = [u.cost_eur_mwh(*need, 0, site.tariff) for u, need in zip(units, needs, strict=True)]
    costs = np.array(fixed)[:, None] + np.outer(np.array(needs)[:, 1], now.price_eur_mwh[:rows])
    order = np.argsort(costs, axis=None, kind="stable")
    offered_kw = np.repeat([unit.heat_kw for unit in units], costs.shape[1]) / costs.shape[1]
    wanted_kw = mean_kw + (tank.capacity_kwh / 2 - stored_kwh) / DAY_H
    last = min(int(np.searchsorted(offered_kw[order].cumsum(), wanted_kw)), len(order) - 1)
    worth_eur_mwh = costs.ravel()[order[last]]

    dear, reach_kw = [], 0.0
    for cost, unit in sorted(zip(costs[:, 0], units, strict=True), key=lambda pair: pair[0]):
        if cost <= worth_eur_mwh or reach_kw + tank.heat_kw < now_kw:
            reach_kw += unit.heat_kw
        elif not unit.peak:  # boilers stay free, to take up what is left
            dear.append(unit.name)
    return dear
