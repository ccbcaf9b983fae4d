"""The plants' part of a plan: which unit makes the heat, at what cost and with what power."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.units import Tank, Tariff, Unit
from agm_twin.core.arrays import Array, Mask
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program
from agm_twin.optimise.storage import add_tank

UNBALANCED_EUR_MWH = 2000.0


@dataclass(frozen=True, kw_only=True)
class Operation:
    """What a plant meets, by period, in the plan about which its costs are linearised."""

    plant: PlantSettings
    tariff: Tariff
    period_h: float
    supply_c: Array
    return_c: Array
    outdoor_c: Array
    price_eur_mwh: Array
    demand_kw: Array
    unit_mw: Mapping[str, Array]  # empty in a first plan
    out: Mapping[str, Mask]  # when each unit that trips is out
    before_kw: Mapping[str, float]  # each unit's heat before the first period
    tank_kwh: Mapping[str, float]


class PlantRows:
    """One plant's units, by period and in MW. Together they make `heat_mw`."""

    def __init__(
        self,
        program: Program,
        about: Operation,
        *,
        heat_mw: Affine,
        supply_c: Affine,
        return_c: Affine,
    ) -> None:
        self._program, self._about, self._periods = program, about, len(about.supply_c)
        self._supply_c, self._return_c = supply_c, return_c
        self.unit_mw: dict[str, Affine] = {}
        self.power_mw = Affine.of(np.zeros(self._periods))
        for unit in about.plant.producers:
            self._add_producer(unit)
        if about.plant.tank and not about.plant.is_store:  # a store is left to its own rule
            self._add_tank(about.plant.tank)
        for made_mw in self.unit_mw.values():
            heat_mw -= made_mw
        program.constrain_softly(heat_mw, 0, 0, price=UNBALANCED_EUR_MWH * about.period_h)

    def _add_tank(self, tank: Tank) -> None:
        about, program = self._about, self._program
        start_mwh = about.tank_kwh[tank.name] / 1000
        rows = add_tank(program, tank, self._periods, about.period_h, start_mwh)
        heat_mw = self.unit_mw[tank.name] = rows.discharge_mw - rows.charge_mw
        program.add_cost(rows.stored_mwh[-1:] * -about.tariff.heat_value_eur_mwh)
        if tank.name in about.out:
            program.constrain(heat_mw[about.out[tank.name]], 0, 0)

    def _add_producer(self, unit: Unit) -> None:
        about, program = self._about, self._program
        supply_c, return_c, most_mw = about.supply_c, about.return_c, self._most_mw(unit)
        heat_mw = self.unit_mw[unit.name] = program.variables(self._periods, 0, most_mw)
        cost_eur_mwh, power = self._per_heat(unit, supply_c, return_c)
        program.add_cost(heat_mw * (cost_eur_mwh * about.period_h))
        if power.any():
            self.power_mw += heat_mw * power
        if unit.ramp_per_h is not None:
            reach_mw = max(unit.ramp_per_h * about.period_h, unit.min_load) * unit.heat_kw / 1000
            program.constrain(heat_mw[1:] - heat_mw[:-1], -reach_mw, reach_mw)
        if unit.is_committed:
            self._add_starts(unit, heat_mw)
        # Hotter water, out or back, may make its heat dearer, as it does a heat pump's. Above the
        # unit's limit the price stops rising, but it loses load to dearer units instead.
        cooler_c = np.minimum(supply_c, unit.limit_c) - 1
        out_eur_mwh = cost_eur_mwh - self._per_heat(unit, cooler_c, return_c)[0]
        back_eur_mwh = cost_eur_mwh - self._per_heat(unit, supply_c, return_c - 1)[0]
        if out_eur_mwh.any() or back_eur_mwh.any():
            planned_mwh = about.unit_mw.get(unit.name, most_mw / 2) * about.period_h
            program.add_cost(self._supply_c * (out_eur_mwh * planned_mwh))
            program.add_cost(self._return_c * (back_eur_mwh * planned_mwh))

    def _add_starts(self, unit: Unit, heat_mw: Affine) -> None:
        """The linear relaxation of unit commitment, with the turn-on inequalities of Rajan and
        Takriti (2005). A unit may be partly on here; `setpoints_kw` rounds that."""
        about, program, periods = self._about, self._program, self._periods
        on, starts = program.variables(periods, 0, 1), program.variables(periods, 0, 1)
        share = heat_mw * (1000 / unit.heat_kw)
        program.constrain(on - share, lower=0)
        program.constrain(share - on * unit.min_load, lower=0)
        was_on = Affine.join([[float(about.before_kw[unit.name] > 0)], on[:-1]])
        program.constrain(starts - on + was_on, lower=0)
        program.add_cost(starts * unit.start_cost_eur)
        if (held := min(math.ceil(unit.min_run_h / about.period_h), periods)) > 1:
            lately = sum(sparse.eye_array(periods, k=-lag) for lag in range(held))
            program.constrain(on - starts.mixed(lately), lower=0)

    def _per_heat(self, unit: Unit, supply_c: Array, return_c: Array) -> tuple[Array, Array]:
        """The cost of the unit's heat, and the electricity that it draws for it."""
        about = self._about
        states = zip(supply_c, return_c, about.outdoor_c, strict=True)
        needs = [unit.per_heat(*state) for state in states]
        prices = zip(needs, about.price_eur_mwh, strict=True)
        costs = [unit.cost_eur_mwh(*need, price, about.tariff) for need, price in prices]
        return np.array(costs), np.array(needs)[:, 1]

    def _most_mw(self, unit: Unit) -> Array:
        about = self._about
        both_c = zip(about.supply_c, about.return_c, strict=True)
        shares = np.array([unit.most_share(*both) for both in both_c])
        most_kw = np.clip(np.where(shares < 1, shares * about.demand_kw, np.inf), 0, unit.heat_kw)
        return np.where(about.out.get(unit.name, False), 0.0, most_kw / 1000)


def setpoints_kw(
    plant: PlantSettings, plan_kw: dict[str, float], grid_binds: bool
) -> dict[str, float]:
    """The few set-points that carry the plan out. The merit order takes up its errors."""
    at_the_margin = any(0.01 < plan_kw[unit.name] / unit.heat_kw < 0.99 for unit in plant.producers)
    tank = plant.tank if plant.tank and plant.tank.name in plan_kw else None
    chosen = {tank.name: plan_kw[tank.name]} if tank and at_the_margin else {}
    all_are_set = grid_binds or (tank and not at_the_margin)
    for unit in plant.producers:
        if not unit.peak and (all_are_set or unit.is_committed):
            heat_kw, least_kw = plan_kw[unit.name], unit.min_load * unit.heat_kw
            runs = heat_kw > max(least_kw / 2, 0.01 * unit.heat_kw)
            chosen[unit.name] = max(heat_kw, least_kw) if runs else 0.0
    return chosen
