"""The plants' part of the plan: which unit makes the heat, at what cost and with what power."""

import numpy as np

from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.units import Tank, Unit
from agm_twin.control.mpc.task import Task
from agm_twin.core.arrays import Array
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program
from agm_twin.optimise.storage import add_tank

UNBALANCED_EUR_MWH = 2000.0
TRIP_LASTS_H = 4


class PlantRows:
    """One plant's units, by period and in MW. Together they make `heat_mw`."""

    def __init__(
        self,
        program: Program,
        task: Task,
        source: int,
        *,
        heat_mw: Affine,
        supply_c: Affine,
        return_c: Affine,
    ) -> None:
        self._program, self._task, self._source = program, task, source
        self._supply_c, self._return_c = supply_c, return_c
        self.unit_mw: dict[str, Affine] = {}
        self.power_mw = Affine.of(np.zeros(task.horizon.periods))
        plant = task.now.site.plants[source]
        for unit in plant.producers:
            self._add_producer(unit)
        if plant.tank and plant.tank.name not in task.now.tripped:
            self._add_tank(plant.tank)
        for made_mw in self.unit_mw.values():
            heat_mw -= made_mw
        program.constrain_softly(heat_mw, 0, 0, price=UNBALANCED_EUR_MWH * task.horizon.period_h)

    def _add_tank(self, tank: Tank) -> None:
        now, horizon = self._task.now, self._task.horizon
        start_mwh = now.tank_kwh[tank.name] / 1000
        rows = add_tank(self._program, tank, horizon.periods, horizon.period_h, start_mwh)
        self.unit_mw[tank.name] = rows.discharge_mw - rows.charge_mw
        self._program.add_cost(rows.stored_mwh[-1:] * -now.site.tariff.heat_value_eur_mwh)

    def _add_producer(self, unit: Unit) -> None:
        task, program, horizon = self._task, self._program, self._task.horizon
        supply_c = horizon.mean(horizon.basis @ task.about.knots_c[:, self._source])
        return_c = horizon.mean(task.network.streams[self._source].return_c)
        most_mw = self._most_mw(unit, supply_c, return_c)
        heat_mw = self.unit_mw[unit.name] = program.variables(horizon.periods, 0, most_mw)
        cost_eur_mwh, power = self._per_heat(unit, supply_c, return_c)
        program.add_cost(heat_mw * (cost_eur_mwh * horizon.period_h))
        if power.any():
            self.power_mw += heat_mw * power
        if unit.ramp_per_h is not None:
            reach_mw = max(unit.ramp_per_h * horizon.period_h, unit.min_load) * unit.heat_kw / 1000
            program.constrain(heat_mw[1:] - heat_mw[:-1], -reach_mw, reach_mw)
        # Hotter water, out or back, may make its heat dearer, as it does a heat pump's. Above the
        # unit's limit the price stops rising, but it loses load to dearer units instead.
        cooler_c = np.minimum(supply_c, unit.limit_c) - 1
        out_eur_mwh = cost_eur_mwh - self._per_heat(unit, cooler_c, return_c)[0]
        back_eur_mwh = cost_eur_mwh - self._per_heat(unit, supply_c, return_c - 1)[0]
        if out_eur_mwh.any() or back_eur_mwh.any():
            planned_mwh = task.about.unit_mw.get(unit.name, most_mw / 2) * horizon.period_h
            program.add_cost(self._supply_c * (out_eur_mwh * planned_mwh))
            program.add_cost(self._return_c * (back_eur_mwh * planned_mwh))

    def _per_heat(self, unit: Unit, supply_c: Array, return_c: Array) -> tuple[Array, Array]:
        """The cost of the unit's heat, and the electricity that it draws for it."""
        task = self._task
        states = zip(supply_c, return_c, task.horizon.mean(task.now.outdoor_c), strict=True)
        needs = [unit.per_heat(*state) for state in states]
        prices = zip(needs, task.price_eur_mwh, strict=True)
        costs = [unit.cost_eur_mwh(*need, price, task.now.site.tariff) for need, price in prices]
        return np.array(costs), np.array(needs)[:, 1]

    def _most_mw(self, unit: Unit, supply_c: Array, return_c: Array) -> Array:
        task, horizon = self._task, self._task.horizon
        shares = np.array([unit.most_share(*both) for both in zip(supply_c, return_c, strict=True)])
        demand_kw = task.network.streams[self._source].heat_share * horizon.mean(
            task.demand.heat_kw
        )
        most_kw = np.minimum(unit.heat_kw, np.where(shares < 1, shares * demand_kw, np.inf))
        if unit.name in task.now.tripped:
            most_kw[: max(round(TRIP_LASTS_H / horizon.period_h), 1)] = 0
        return most_kw / 1000


def setpoints_kw(
    plant: PlantSettings, plan_kw: dict[str, float], grid_binds: bool
) -> dict[str, float]:
    """The few set-points that carry the plan out. The merit order takes up its errors."""
    at_the_margin = any(0.01 < plan_kw[unit.name] / unit.heat_kw < 0.99 for unit in plant.producers)
    tank = plant.tank if plant.tank and plant.tank.name in plan_kw else None
    chosen = {tank.name: plan_kw[tank.name]} if tank and at_the_margin else {}
    if grid_binds or (tank and not at_the_margin):
        for unit in (unit for unit in plant.producers if not unit.peak):
            heat_kw, least_kw = plan_kw[unit.name], unit.min_load * unit.heat_kw
            chosen[unit.name] = max(heat_kw, least_kw) if heat_kw > least_kw / 2 else 0.0
    return chosen
