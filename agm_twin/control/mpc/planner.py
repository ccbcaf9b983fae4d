"""One quadratic program: supply temperatures, buildings and plants over the horizon."""

import numpy as np

from agm_twin.control.design import supply_range_c
from agm_twin.control.mpc.network import WaterStream
from agm_twin.control.mpc.plants import UNBALANCED_EUR_MWH, Operation, PlantRows
from agm_twin.control.mpc.task import Plan, Task
from agm_twin.core.arrays import Array
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program

# Prices in EUR an hour, for each MW of the town's design load. Those on movement stand for what
# the linear model leaves out: swings raise the mean return temperature and the pumps' work.
TOO_COOL_EUR_K = 1.0
MOVE_EUR_K2 = 0.08
LEAVING_PLAN_EUR_K2 = 0.002  # keeps the plan where the linearisation holds
OFFSET_EUR_K2 = 0.05
OFFSET_MOVE_EUR_K2 = 6.0
GRID_EUR_PERCENT = 50.0
NEAR_GRID_LIMIT_PERCENT = 3.0
CONSTANT_FLOW_SHARE = 0.1  # of the prices on movement: at constant flow the model is nearly exact
ON_THE_WAY_K = 4.0  # roughly what the water cools before it reaches a load
PROBE_ROOM = 0.4  # of the probe fits above a plant's lowest supply; the rest is cut off
WATCHED_LOADS = 3
TRIP_LASTS_H = 4
PAYBACK = 3.0  # how strongly rooms that have been cool must be made up for


def solve(task: Task) -> Plan | None:
    """The cheapest plan, or None if the solver did not find it."""
    return _Builder(task).solve()


class _Builder:
    """Quantities are by period unless they say `rows`; powers are in MW."""

    def __init__(self, task: Task) -> None:
        self.task, self.site, self.horizon = task, task.now.site, task.horizon
        self.program = Program()
        self.size_mwh = self.site.design_kw.sum() / 1000 * self.horizon.period_h
        self.value_eur_mwh = self.site.tariff.heat_value_eur_mwh
        self.moves_mwh = self.size_mwh / self.horizon.period_h**2
        if self.site.buildings.flow == "constant":
            self.moves_mwh *= CONSTANT_FLOW_SHARE
        self.knots_c = self._supply()
        self.change_k = self.knots_c[1:] - task.about.knots_c[1:]
        self.program.add_squares(self.change_k, LEAVING_PLAN_EUR_K2 * self.size_mwh)
        self.offsets_k = self._offsets()
        kw_per_k = self.horizon.mean(task.demand.kw_per_k)
        self.more_kw = (self.offsets_k - task.about.offsets_k).mixed(kw_per_k)
        self.taken_kw = self.offsets_k.mixed(kw_per_k) + self.horizon.mean(task.demand.heat_kw)

    def solve(self) -> Plan | None:
        task, program = self.task, self.program
        self._keep_loads_supplied()
        self._pay_for_pumping()
        plants = [self._plant(i, stream) for i, stream in enumerate(task.network.streams)]
        spare = Affine.of(np.full((1, self.horizon.periods), np.inf))
        if task.grid:
            strain = Affine.join([plant.power_mw[None] for plant in plants]).mixed(task.grid.per_mw)
            spare = self.horizon.least(task.grid.room.T).T - strain
            program.constrain_softly(spare, lower=0, price=GRID_EUR_PERCENT * self.size_mwh)
        solution = program.solve(tolerance=1e-5)
        if solution.status != "optimal":
            return None
        return Plan(
            solution.value(self.knots_c),
            solution.value(self.offsets_k),
            {name: solution.value(mw) for plant in plants for name, mw in plant.unit_mw.items()},
            grid_binds=bool(solution.value(spare)[:, 0].min() < NEAR_GRID_LIMIT_PERCENT),
        )

    def _supply(self) -> Affine:
        task, plants, hours = self.task, self.site.plants, self.horizon.period_h
        lowest_c, highest_c = supply_range_c(self.site)
        headroom_k = np.minimum(task.headroom_k, (highest_c - lowest_c) / 2)
        shape = self.horizon.periods, len(plants)
        ahead_c = self.program.variables(shape, lowest_c + PROBE_ROOM * headroom_k, highest_c)
        self._stay_within_unit_limits(ahead_c)
        if task.stopped.any():
            # The AGM may still credit a stopped plant with what the others' water does.
            apart_k = ahead_c[:, task.stopped] - ahead_c[:, [task.stopped.argmin()]]
            self.program.constrain_softly(apart_k, upper=0, price=TOO_COOL_EUR_K * self.size_mwh)
        knots_c = Affine.join([task.about.knots_c[:1], ahead_c])
        moves_k = knots_c[1:] - knots_c[:-1]
        reach_k = np.array([plant.ramp_k_per_h * hours for plant in plants])
        self.program.constrain(moves_k, -reach_k, reach_k)
        self.program.add_squares(moves_k, MOVE_EUR_K2 * self.moves_mwh)
        return knots_c

    def _stay_within_unit_limits(self, ahead_c: Affine) -> None:
        """Above its limit a heat pump loses load at a leap, which no slope shows. So go there
        only on a day when the loads need it."""
        task = self.task
        storing_kw = np.maximum(task.demand.kw_per_k @ task.about.offsets_k, 0)[:, None]
        needed_c = task.network.needed_c - task.network.needed_k_per_kw * storing_kw
        needed_c = (needed_c + task.margin_k).max() + ON_THE_WAY_K
        for index, plant in enumerate(self.site.plants):
            limit_c = min((unit.limit_c for unit in plant.producers), default=np.inf)
            limit_c -= task.headroom_k + 0.1
            if np.isfinite(limit_c):
                taps_c = self.site.buildings.hot_water_supply_c + 2 * ON_THE_WAY_K
                upper_c = max(limit_c, needed_c, taps_c)
                price = 10 * TOO_COOL_EUR_K * self.size_mwh
                self.program.constrain_softly(ahead_c[:, index], upper=upper_c, price=price)

    def _offsets(self) -> Affine:
        """By row: how far the rooms' set-points are moved."""
        task, program, horizon, demand = self.task, self.program, self.horizon, self.task.demand
        hours, present_k = horizon.period_h, task.about.offsets_k[:1]
        highest_k = horizon.least(demand.highest_offset_k)
        lowest_k = -horizon.least(-demand.lowest_offset_k)
        lowest_k[:-1] = np.maximum(lowest_k[:-1], lowest_k[1:])  # a knot joins two periods
        chosen_k = program.variables(horizon.periods, lowest_k, highest_k)
        if task.owed_kh is not None:
            least_kh = task.owed_kh * (PAYBACK if task.owed_kh > 0 else 1)
            least_kh = min(least_kh, 0.5 * highest_k.sum() * hours)
            program.constrain(chosen_k[:, None].total() * hours, lower=least_kh)
        program.add_squares(chosen_k, OFFSET_EUR_K2 * self.size_mwh)
        knots_k = Affine.join([present_k, chosen_k])
        moves_k = knots_k[1:] - knots_k[:-1]
        program.add_squares(moves_k, OFFSET_MOVE_EUR_K2 * self.moves_mwh)
        rows_k = Affine.join([present_k, knots_k.mixed(horizon.basis[:-1])])
        program.add_cost(rows_k * (-self.value_eur_mwh * demand.stored_kwh_per_k / 1000))
        return rows_k

    def _arriving(self, response: Array) -> Affine:
        """The change of the temperatures whose response to the knots is in the last two axes."""
        matrix = response.reshape(-1, self.change_k.constant.size)
        return self.change_k.mapped(matrix, response.shape[:-2])

    def _keep_loads_supplied(self) -> None:
        """Hot water in every row and the radiators in every period, at the loads worst off."""
        task, program, horizon, network = self.task, self.program, self.horizon, self.task.network
        price = TOO_COOL_EUR_K * self.size_mwh / WATCHED_LOADS
        sure_c = network.supply_c - task.margin_k
        at = np.arange(horizon.rows)[:, None], np.argsort(sure_c, axis=1)[:, :WATCHED_LOADS]
        taps_c = self._arriving(network.response[at]) + sure_c[at]
        lowest_c = self.site.buildings.hot_water_supply_c
        program.constrain_softly(taps_c, lower=lowest_c, price=price / horizon.per)

        spare_k = horizon.mean(sure_c - network.needed_c)
        at = np.arange(horizon.periods)[:, None], np.argsort(spare_k, axis=1)[:, :WATCHED_LOADS]
        needed_k = self.more_kw[:, None] * horizon.mean(network.needed_k_per_kw)[at]
        spare = self._arriving(horizon.mean(network.response)[at]) - needed_k + spare_k[at]
        program.constrain_softly(spare, lower=0, price=price)
        # Radiators cannot give heat back.
        radiators_mw = (self.taken_kw - horizon.mean(task.demand.floor_kw)) / 1000
        program.constrain_softly(radiators_mw, lower=0, price=UNBALANCED_EUR_MWH)

    def _plant(self, index: int, stream: WaterStream) -> PlantRows:
        """It makes what its loads take, and what the pipes take up, lose or give back."""
        horizon, mean = self.horizon, self.horizon.mean
        leaving_c = self.knots_c[:, index].mixed(mean(horizon.basis))
        warmer_k = self._arriving(mean(stream.response))
        arriving_c = warmer_k + mean(stream.arriving_c)
        return_c = warmer_k * mean(stream.return_per_k) + mean(stream.return_c)
        return_c += self.more_kw * mean(stream.return_k_per_kw)
        # By (3g), the way back has the delay and the loss of the way out.
        delay_h, kept = horizon.delay_and_gain(stream.response.sum(axis=2))
        ambient_c = mean(self.task.ambient_c)
        back_c = (return_c.mixed(horizon.delayed(delay_h)) - ambient_c) * kept + ambient_c

        mw_per_k = mean(stream.flow_kg_s) * self.site.heat_capacity_kj_kg_k / 1000
        heat_mw = self.taken_kw * (stream.heat_share / 1000)
        heat_mw += (leaving_c - arriving_c + return_c - back_c) * mw_per_k
        # The water still on its way at the horizon keeps its value.
        on_its_way = np.clip(delay_h / horizon.period_h - np.arange(horizon.periods)[::-1], 0, 1)
        value_eur_k = self.value_eur_mwh * mw_per_k * on_its_way * horizon.period_h
        self.program.add_cost((leaving_c + return_c) * -value_eur_k)
        about = self._operation(index, stream)
        return PlantRows(self.program, about, heat_mw=heat_mw, supply_c=leaving_c, return_c=back_c)

    def _operation(self, index: int, stream: WaterStream) -> Operation:
        task, now, horizon = self.task, self.task.now, self.horizon
        soon = np.arange(horizon.periods) < max(round(TRIP_LASTS_H / horizon.period_h), 1)
        return Operation(
            plant=self.site.plants[index],
            tariff=self.site.tariff,
            period_h=horizon.period_h,
            supply_c=horizon.mean(horizon.basis @ task.about.knots_c[:, index]),
            return_c=horizon.mean(stream.return_c),
            outdoor_c=horizon.mean(now.outdoor_c),
            price_eur_mwh=task.price_eur_mwh,
            demand_kw=stream.heat_share * horizon.mean(task.demand.heat_kw),
            unit_mw=task.about.unit_mw,
            out=dict.fromkeys(now.tripped, soon),
            before_kw=now.unit_heat_kw,
            tank_kwh=now.tank_kwh,
        )

    def _pay_for_pumping(self) -> None:
        network, mean = self.task.network, self.horizon.mean
        if not network.flow_per_kw.any():
            return
        response = np.tensordot(
            [s.heat_share for s in network.streams], [s.response for s in network.streams], 1
        )
        warmer_k = self._arriving(mean(response))
        more_kg_s = warmer_k * mean(network.flow_per_k) + self.more_kw * mean(network.flow_per_kw)
        eur_mwh = np.maximum(self.task.price_eur_mwh + self.site.tariff.grid_fee_eur_mwh, 0)
        eur_per_kw = eur_mwh * self.horizon.period_h / 1000
        self.program.add_cost(more_kg_s * (eur_per_kw * mean(network.pump_kw_per_flow)))
        self.program.add_squares(more_kg_s, eur_per_kw * mean(network.pump_curvature) / 2)
