"""One quadratic program: supply temperatures, units, tanks and buildings over the horizon."""

from dataclasses import dataclass

import numpy as np

from agm_twin.arrays import Array
from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.substation import HOT_WATER_SUPPLY_C
from agm_twin.assets.units import Unit
from agm_twin.control.affine import Affine
from agm_twin.control.interface import Observation
from agm_twin.control.mpc.demand import DemandAhead
from agm_twin.control.mpc.grid import GridLimits
from agm_twin.control.mpc.horizon import Horizon
from agm_twin.control.mpc.network import Linearised
from agm_twin.control.qp import Program
from agm_twin.control.storage import add_tank

# Prices in EUR an hour, and for each MW of the town's design load where the size matters.
TOO_COOL_EUR_K = 5.0
MOVE_EUR_K2 = 0.002
LEAVING_PLAN_EUR_K2 = 0.001  # keeps the plan where the linearisation holds
OFFSET_EUR_K2 = 0.05
GRID_EUR_PERCENT = 500.0
UNBALANCED_EUR_MWH = 2000.0
WATCHED_LOADS = 3
TRIP_LASTS_H = 4
PAYBACK = 3.0  # how strongly rooms that have been cool must be made up for


@dataclass(frozen=True)
class Task:
    now: Observation
    horizon: Horizon
    demand: DemandAhead
    network: Linearised
    grid: GridLimits | None
    margin_k: Array  # rows by loads
    ambient_c: Array
    # The plan about which the network was linearised.
    knots_c: Array  # the present set-point, then each period's end, by source
    offsets_k: Array  # by row; the first is already on its way to the buildings
    unit_mw: dict[str, Array]
    offset_sum_kh: float  # of all offsets so far
    headroom_k: float  # kept from the plants' limits, for the probe


@dataclass(frozen=True)
class Plan:
    knots_c: Array
    offsets_k: Array
    unit_mw: dict[str, Array]


def solve(task: Task) -> Plan | None:
    """The cheapest plan, or None if the solver did not find it."""
    return _Builder(task).solve()


class _Builder:
    """Quantities are by period unless they say `rows`; powers are in MW."""

    def __init__(self, task: Task) -> None:
        self.task, self.site, self.horizon = task, task.now.site, task.horizon
        self.program = Program()
        self.size_mw = self.site.design_kw.sum() / 1000
        self.value_eur_mwh = self.site.tariff.heat_value_eur_mwh
        self.price_eur_mwh = self.horizon.mean(task.now.price_eur_mwh)
        self.unit_mw: dict[str, Affine] = {}
        self.knots_c = self._supply()
        self.change_k = self.knots_c[1:] - task.knots_c[1:]
        self.offsets_k = self._offsets()
        self.more_kw = (self.offsets_k - task.offsets_k).mixed(
            self.horizon.mean(task.demand.kw_per_k)
        )

    def solve(self) -> Plan | None:
        self._keep_loads_supplied()
        heat_mw = self._heat_at_sources()
        power_mw = [self._plant(i, plant, heat_mw[i]) for i, plant in enumerate(self.site.plants)]
        if grid := self.task.grid:
            strain = Affine.join([power[None] for power in power_mw]).mixed(grid.per_mw)
            room = self.horizon.least(grid.room.T).T
            self.program.constrain_softly(strain, upper=room, price=GRID_EUR_PERCENT)
        solution = self.program.solve(tolerance=1e-5)
        if solution.status != "optimal":
            return None
        unit_mw = {name: solution.value(heat) for name, heat in self.unit_mw.items()}
        return Plan(solution.value(self.knots_c), solution.value(self.offsets_k), unit_mw)

    def _supply(self) -> Affine:
        task, plants, hours = self.task, self.site.plants, self.horizon.period_h
        lowest_c = np.array([plant.min_supply_c for plant in plants])
        highest_c = np.array([plant.max_supply_c for plant in plants])
        headroom_k = np.minimum(task.headroom_k, (highest_c - lowest_c) / 2)
        shape = self.horizon.periods, len(plants)
        ahead_c = self.program.variables(shape, lowest_c + headroom_k, highest_c - headroom_k)
        knots_c = Affine.join([task.knots_c[:1], ahead_c])
        moves_k = knots_c[1:] - knots_c[:-1]
        reach_k = np.array([plant.ramp_k_per_h * hours for plant in plants])
        self.program.constrain(moves_k, -reach_k, reach_k)
        self.program.add_squares(moves_k, MOVE_EUR_K2 * self.size_mw / hours)
        self.program.add_squares(
            ahead_c - task.knots_c[1:], LEAVING_PLAN_EUR_K2 * self.size_mw * hours
        )
        return knots_c

    def _offsets(self) -> Affine:
        """By row. Rooms may store heat, but must on average be no cooler than their set-points."""
        task, horizon, demand = self.task, self.horizon, self.task.demand
        lowest_k, highest_k = (
            -horizon.least(-demand.lowest_offset_k),
            horizon.least(demand.highest_offset_k),
        )
        chosen_k = self.program.variables(horizon.periods, lowest_k, highest_k)
        rows_k = Affine.join(
            [task.offsets_k[:1], chosen_k[np.arange(1, horizon.rows) // horizon.per]]
        )
        owed_kh = min(
            -PAYBACK * min(task.offset_sum_kh, 0), 0.5 * highest_k.sum() * horizon.period_h
        )
        owed_kh -= max(task.offset_sum_kh, 0)
        self.program.constrain(chosen_k[:, None].total() * horizon.period_h, lower=owed_kh)
        self.program.add_squares(chosen_k, OFFSET_EUR_K2 * self.size_mw * horizon.period_h)
        self.program.add_cost(rows_k * (-self.value_eur_mwh * demand.stored_kwh_per_k / 1000))
        radiators_mw = (
            rows_k.mixed(horizon.mean(demand.kw_per_k))
            + horizon.mean(demand.heat_kw - demand.floor_kw)
        ) / 1000
        self.program.constrain_softly(radiators_mw, lower=0, price=UNBALANCED_EUR_MWH)
        return rows_k

    def _arriving(self, response: Array) -> Affine:
        """The change of the temperatures whose response to the knots is in the last two axes."""
        return self.change_k.mapped(
            response.reshape(-1, self.change_k.constant.size), response.shape[:-2]
        )

    def _keep_loads_supplied(self) -> None:
        """Hot water in every row and the radiators in every period, at the loads worst off."""
        task, horizon, network = self.task, self.horizon, self.task.network
        price = TOO_COOL_EUR_K * self.size_mw * horizon.period_h / WATCHED_LOADS
        sure_c = network.supply_c - task.margin_k
        rows = np.arange(horizon.rows)[:, None]
        worst = np.argsort(sure_c, axis=1)[:, :WATCHED_LOADS]
        taps_c = self._arriving(network.response[rows, worst]) + sure_c[rows, worst]
        self.program.constrain_softly(taps_c, lower=HOT_WATER_SUPPLY_C, price=price / horizon.per)

        spare_k = horizon.mean(sure_c - network.needed_c)
        worst = np.argsort(spare_k, axis=1)[:, :WATCHED_LOADS]
        at = np.arange(horizon.periods)[:, None], worst
        needed_k = self.more_kw[:, None] * horizon.mean(network.needed_k_per_kw)[at]
        spare = self._arriving(horizon.mean(network.response)[at]) - needed_k + spare_k[at]
        self.program.constrain_softly(spare, lower=0, price=price)

    def _heat_at_sources(self) -> list[Affine]:
        """What the loads take, and what the supply and return pipes take up, lose or give back."""
        task, horizon, network = self.task, self.horizon, self.task.network
        total_kg_s = network.flow_kg_s.sum(axis=1)
        weights = network.flow_kg_s / total_kg_s[:, None]
        mixed_response = np.einsum("rl,rlks->rks", weights, network.response)
        warmer_k = self._arriving(horizon.mean(mixed_response))
        arriving_c = warmer_k + horizon.mean((weights * network.supply_c).sum(axis=1))
        leaving_c = self.knots_c.mixed(horizon.mean(horizon.basis))
        mixed_c = leaving_c.mapped(
            np.kron(np.eye(horizon.periods), network.source_shares), (horizon.periods,)
        )

        return_c = horizon.mean(network.return_c) + warmer_k * horizon.mean(network.return_per_k)
        return_c += self.more_kw * horizon.mean(network.return_k_per_kw)
        # By (3g), the way back has the delay and the loss of the way out.
        delay_h, kept = horizon.delay_and_gain(mixed_response.sum(axis=2))
        ambient_c = horizon.mean(task.ambient_c)
        back_c = (return_c.mixed(horizon.delayed(delay_h)) - ambient_c) * kept + ambient_c

        mw_per_k = horizon.mean(total_kg_s) * self.site.heat_capacity_kj_kg_k / 1000
        taken_kw = self.more_kw + horizon.mean(
            task.demand.heat_kw + task.demand.kw_per_k @ task.offsets_k
        )
        total_mw = taken_kw / 1000 + (mixed_c - arriving_c + return_c - back_c) * mw_per_k
        last = np.minimum(
            np.maximum(delay_h / horizon.period_h - np.arange(horizon.periods)[::-1], 0), 1
        )
        self.program.add_cost(
            (mixed_c + return_c) * (-self.value_eur_mwh * mw_per_k * last * horizon.period_h)
        )
        self._pay_for_pumping(warmer_k)
        return [
            (total_mw + (leaving_c[:, i] - mixed_c) * mw_per_k) * share
            for i, share in enumerate(network.source_shares)
        ]

    def _pay_for_pumping(self, warmer_k: Affine) -> None:
        network, mean = self.task.network, self.horizon.mean
        more_kg_s = warmer_k * mean(network.flow_per_k) + self.more_kw * mean(network.flow_per_kw)
        eur_per_kw = (
            np.maximum(self.price_eur_mwh + self.site.tariff.grid_fee_eur_mwh, 0)
            * self.horizon.period_h
            / 1000
        )
        self.program.add_cost(more_kg_s * (eur_per_kw * mean(network.pump_kw_per_flow)))
        self.program.add_squares(more_kg_s, eur_per_kw * mean(network.pump_curvature) / 2)

    def _plant(self, index: int, plant: PlantSettings, heat_mw: Affine) -> Affine:
        """Let the plant's units make `heat_mw`. Returns the power that it draws."""
        now, horizon = self.task.now, self.horizon
        power_mw = Affine.of(np.zeros(horizon.periods))
        for unit in plant.producers:
            power_mw += self._producer(index, unit)
            heat_mw -= self.unit_mw[unit.name]
        if (tank := plant.tank) and tank.name not in now.tripped:
            rows = add_tank(
                self.program,
                horizon.periods,
                horizon.period_h,
                capacity_mwh=tank.capacity_kwh / 1000,
                charge_mw=tank.heat_kw / 1000,
                discharge_mw=tank.heat_kw / 1000,
                start_mwh=now.tank_kwh[tank.name] / 1000,
                loss_per_h=-np.log(tank.kept(3600)),
            )
            self.unit_mw[tank.name] = rows.discharge_mw - rows.charge_mw
            heat_mw -= self.unit_mw[tank.name]
            self.program.add_cost(rows.stored_mwh[-1:] * -self.value_eur_mwh)
        self.program.constrain_softly(heat_mw, 0, 0, price=UNBALANCED_EUR_MWH * horizon.period_h)
        return power_mw

    def _producer(self, source: int, unit: Unit) -> Affine:
        task, horizon, tariff = self.task, self.horizon, self.site.tariff
        supply_c = horizon.mean(horizon.basis @ task.knots_c[:, source])
        return_c, return_per_k = (
            horizon.mean(task.network.return_c),
            horizon.mean(task.network.return_per_k),
        )
        outdoor_c = horizon.mean(task.now.outdoor_c)

        def costs(rise_k: float) -> tuple[Array, Array]:
            states = zip(
                supply_c + rise_k, return_c + rise_k * return_per_k, outdoor_c, strict=True
            )
            needs = [unit.per_heat(*state) for state in states]
            prices = zip(needs, self.price_eur_mwh, strict=True)
            return np.array(
                [unit.cost_eur_mwh(*need, price, tariff) for need, price in prices]
            ), np.array(needs)[:, 1]

        (cost_eur_mwh, power), (warmer_eur_mwh, _) = costs(0), costs(1)
        most_mw = np.full(horizon.periods, unit.heat_kw / 1000)
        shares = np.array(
            [unit.most_share(*state) for state in zip(supply_c, return_c, strict=True)]
        )
        demand_mw = task.network.source_shares[source] * horizon.mean(task.demand.heat_kw) / 1000
        most_mw = np.where(shares < 1, np.minimum(most_mw, shares * demand_mw), most_mw)
        if unit.name in task.now.tripped:
            most_mw[: max(round(TRIP_LASTS_H / horizon.period_h), 1)] = 0
        heat_mw = self.unit_mw[unit.name] = self.program.variables(horizon.periods, 0, most_mw)
        self.program.add_cost(heat_mw * (cost_eur_mwh * horizon.period_h))
        if unit.ramp_per_h is not None:
            reach_mw = max(unit.ramp_per_h * horizon.period_h, unit.min_load) * unit.heat_kw / 1000
            self.program.constrain(heat_mw[1:] - heat_mw[:-1], -reach_mw, reach_mw)
        # A hotter supply makes a heat pump's heat dearer.
        hotter_k = self.knots_c[:, source].mixed(horizon.mean(horizon.basis))
        planned_mw = task.unit_mw.get(unit.name, most_mw / 2)
        self.program.add_cost(
            hotter_k * ((warmer_eur_mwh - cost_eur_mwh) * planned_mw * horizon.period_h)
        )
        return heat_mw * power
