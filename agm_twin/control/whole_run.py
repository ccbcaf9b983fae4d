"""A better plan for a whole run, from one run of the true network under the plan before.

It is a step of sequential quadratic programming. All variables but the units' heat are changes
from that run, so the program is exact where nothing changes. Arrays are steps by nodes, or steps by
loads by sources. docs/bench.md gives the method.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agm_twin.assets.buildings import thermostat_aim_c
from agm_twin.assets.envelope import Envelopes
from agm_twin.assets.substation import ROOM_C
from agm_twin.control.design import (
    highest_kpa,
    most_flow_kg_s,
    needed_kpa,
    substations,
    supply_range_c,
)
from agm_twin.control.interface import Action, Observation
from agm_twin.control.mpc.grid_limits import GridLimits
from agm_twin.control.mpc.network import WATER_KG_M3
from agm_twin.control.mpc.planner import (
    GRID_EUR_PERCENT,
    NEAR_GRID_LIMIT_PERCENT,
    TOO_COOL_EUR_K,
    WATCHED_LOADS,
)
from agm_twin.control.mpc.plants import Operation, PlantRows, setpoints_kw
from agm_twin.core.arrays import Array, Mask
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program

# In EUR an hour for each MW of design load, and with moves in K/h. As in `mpc`, they stand for the
# cost of swings, which a linear model does not see.
MOVE_EUR_K2 = 0.005
OFFSET_MOVE_EUR_K2 = 0.5
TOO_COOL_ROOM_EUR_K = 100.0
SPARE_K = 0.3  # at the substations, for the error of the linear model
SPARE_ROOM_K = 0.05
OFFSET_REACH = 0.15  # of the supply's reach
KNOWN_FLOW_SHARE = 0.95  # valves need less room to spare than when their flow is a forecast
IDLE_SHARE = 0.02  # of the design load; radiators that give less are taken to be shut


@dataclass(frozen=True, kw_only=True)
class Course:
    """The true values of a run, from the end of its warm-up."""

    first: Observation
    setpoint_c: Array
    offset_k: Array
    pump_kpa: Array
    operator_kpa: Array
    outdoor_c: Array
    price_eur_mwh: Array
    pump_kw: Array
    source_return_c: Array
    source_heat_kw: Array
    supply_c: Array
    flow_kg_s: Array
    heat_kw: Array
    taps_kw: Array
    differential_kpa: Array
    indoor_c: Array
    lowest_indoor_c: Array
    unit_mw: dict[str, Array]
    out: dict[str, Mask]
    gain: Array  # the share of each source's excess temperature that arrives
    origin: Array  # the step, with its fraction, in which that water left


def improve(
    course: Course, grid: GridLimits | None, warmer_k: float, reach_k: float
) -> list[Action] | None:
    """Rooms are to be `warmer_k` warmer on average, and no supply moves more than `reach_k`."""
    return _WholeRun(course, warmer_k, reach_k).solve(grid)


class _WholeRun:
    def __init__(self, course: Course, warmer_k: float, reach_k: float) -> None:
        self.course, self.site, self.program = course, course.first.site, Program()
        site, self.steps = self.site, len(course.outdoor_c)
        self.step_h, self.size_mw = site.step_s / 3600, site.design_kw.sum() / 1000
        self.size_mwh, self.shares = self.size_mw * self.step_h, site.design_kw / self.size_mw
        self.space_kw = np.maximum(course.heat_kw - course.taps_kw, 0)
        self.top_kpa = np.array([highest_kpa(site, kpa) for kpa in course.operator_kpa])
        self.beyond_kpa = course.differential_kpa - course.pump_kpa[:, None]
        self.sent_k = self._supply(reach_k)
        more_mw, self.offset_k = self._buildings(warmer_k, OFFSET_REACH * reach_k)
        self.more_kw = more_mw[:, None] * self.shares
        sources = range(len(site.sources))
        arrivals = (self._delayed(self.sent_k[:, [s]], s) * course.gain[:, :, s] for s in sources)
        self.arriving_k = sum(arrivals, Affine.of(0.0))
        self.valve_kg_s = self._valve_kg_s(0, 0)
        self.more_kg_s = self.arriving_k * (self._valve_kg_s(1, 0) - self.valve_kg_s)
        step_kw = 0.01 * site.design_kw
        self.more_kg_s += self.more_kw * (
            (self._valve_kg_s(0, step_kw) - self.valve_kg_s) / step_kw
        )

    def solve(self, grid: GridLimits | None) -> list[Action] | None:
        course, site, program = self.course, self.site, self.program
        self._keep_loads_supplied()
        self._pay_for_pumping()
        plants = [self._plant(source) for source in range(len(site.sources))]
        spare = Affine.of(np.full((1, self.steps), np.inf))
        if grid:
            spare = grid.room - Affine.join([p.power_mw[None] for p in plants]).mixed(grid.per_mw)
            program.constrain_softly(spare, lower=0, price=GRID_EUR_PERCENT * self.size_mwh)
        solution = program.solve(tolerance=1e-5)
        if solution.status != "optimal":
            return None
        binds = solution.value(spare).min(axis=0) < NEAR_GRID_LIMIT_PERCENT
        kw = {name: 1000 * solution.value(mw) for p in plants for name, mw in p.unit_mw.items()}
        supply_c = course.setpoint_c + solution.value(self.sent_k)
        offset_k = np.clip(solution.value(self.offset_k), -site.max_offset_k, site.max_offset_k)
        pump_kpa = self._pump_kpa(self.valve_kg_s + solution.value(self.more_kg_s))
        actions = []
        for step in range(self.steps):
            plan_kw = {name: own[step] for name, own in kw.items()}
            unit_kw: dict[str, float] = {}
            for plant in site.plants:
                unit_kw |= setpoints_kw(plant, plan_kw, binds[step])
            actions.append(
                Action(
                    supply_c[step],
                    differential_kpa=pump_kpa[step] if site.buildings.flow == "variable" else None,
                    unit_heat_kw=unit_kw,
                    indoor_offset_k=offset_k[step],
                )
            )
        return actions

    def _supply(self, reach_k: float) -> Affine:
        before_c, program, plants = self.course.setpoint_c, self.program, self.site.plants
        lowest_c, highest_c = supply_range_c(self.site)
        down_k, up_k = np.clip([lowest_c - before_c, highest_c - before_c], -reach_k, reach_k)
        down_k[0] = up_k[0] = 0  # it stands for all the water that is on its way at the start
        sent_k = program.variables(before_c.shape, down_k, np.maximum(up_k, 0))
        supply_c = sent_k + before_c
        moves_k = supply_c[1:] - supply_c[:-1]
        ramp_k = np.array([plant.ramp_k_per_h for plant in plants]) * self.step_h
        program.constrain(moves_k, -ramp_k, ramp_k)
        program.add_squares(moves_k / self.step_h, MOVE_EUR_K2 * self.size_mwh)
        # Above its limit a heat pump loses load at a leap, which no slope shows.
        limit_c = np.array([min(unit.limit_c for unit in plant.producers) for plant in plants])
        program.constrain_softly(
            supply_c, upper=limit_c - 0.01, price=0.5 * TOO_COOL_EUR_K * self.size_mwh
        )
        return sent_k

    def _buildings(self, warmer_k: float, reach_k: float) -> tuple[Affine, Affine]:
        """The change of the town's heat in MW, and the thermostats' offset that brings it about."""
        course, site, program, steps = self.course, self.site, self.program, self.steps
        if not site.max_offset_k:
            return Affine.of(np.zeros(steps)), Affine.of(np.zeros(steps))
        space_mw = self.space_kw.sum(axis=1) / 1000
        space_mw[0] = 0  # an offset acts a step later
        heating = space_mw > IDLE_SHARE * self.size_mw
        more_mw = program.variables(steps, -space_mw * heating, self.size_mw * heating)
        end_k = program.variables((2, steps))  # the air and the structure
        start_k = Affine.join([np.zeros((2, 1)), end_k[:, :-1]], axis=1)
        effects, stored_mwh_per_k = self._envelope()
        after_k = Affine.join([start_k, more_mw[None]]).mixed(effects)
        program.constrain(after_k[:2] - end_k, 0, 0)
        program.add_cost(end_k[:, -1] * (-site.tariff.heat_value_eur_mwh * stored_mwh_per_k))

        price, air_k = TOO_COOL_ROOM_EUR_K * self.size_mwh, after_k[2]
        spare_k = course.indoor_c.min(axis=1) - course.lowest_indoor_c
        program.constrain_softly(air_k + spare_k, lower=SPARE_ROOM_K, price=price)
        program.constrain_softly(air_k[:, None].total(), *[warmer_k * steps] * 2, price=price)
        kept = thermostat_aim_c(np.ones(1), 0.0, site.step_s)
        moved_k = Affine.join([(end_k[0, 1:] - start_k[0, 1:] * kept) / (1 - kept), [0.0]])
        offset_k = moved_k + course.offset_k
        lower_k = np.maximum(course.offset_k - reach_k, -site.max_offset_k)
        upper_k = np.minimum(course.offset_k + reach_k, site.max_offset_k)
        program.constrain(offset_k, lower_k, upper_k)
        moves_k_h = (offset_k[1:] - offset_k[:-1]) / self.step_h
        program.add_squares(moves_k_h, OFFSET_MOVE_EUR_K2 * self.size_mwh)
        return more_mw, offset_k

    def _envelope(self) -> tuple[Array, Array]:
        """All buildings as one. The matrix leads from the air, the structure and a MW of heat to
        the air and the structure after a step, and the air's mean in it."""
        settings = self.site.buildings
        loss_mw_per_k = np.full(3, self.size_mw / (ROOM_C - settings.design_outdoor_c))
        trials = Envelopes(loss_mw_per_k, np.full(3, settings.time_constant_h), self.site.step_s)
        trials.temperature_c = np.eye(3)[:2]
        stored_mwh_per_k = []
        for trials.counted in np.eye(3)[:2]:
            stored_mwh_per_k.append(trials.stored_kwh)
        mean_k, _ = trials.step(np.eye(3)[2], 0.0)
        return np.vstack([trials.temperature_c, mean_k]), np.array(stored_mwh_per_k)

    def _delayed(self, changes: Affine, source: int) -> Affine:
        """By load, the changes as they were when the water of this source set out."""
        origin, width = self.course.origin[:, :, source], changes.shape[1]
        early = np.minimum(origin.astype(int), self.steps - 2)
        late_share, rows = (origin - early).ravel(), np.arange(origin.size)
        columns = (early * width + np.arange(width)).ravel()
        places = np.tile(rows, 2), np.append(columns, columns + width)
        shape = origin.size, changes.constant.size
        matrix = sparse.csr_array((np.append(1 - late_share, late_share), places), shape)
        return changes.mapped(matrix, origin.shape)

    def _valve_kg_s(self, warmer_k: float, more_kw: Array | float) -> Array:
        course, site = self.course, self.site
        if site.buildings.flow == "constant":
            return course.flow_kg_s
        wide_kg_s = 2 * most_flow_kg_s(site, self.top_kpa.max())  # a kink would spoil the slopes
        asked = self.space_kw + more_kw, course.taps_kw, course.supply_c + warmer_k
        return substations(site).draw(*asked, course.indoor_c, wide_kg_s).flow_kg_s

    def _pump_kpa(self, flow_kg_s: Array) -> Array:
        """Valves answer the pressure of the step before."""
        needed = needed_kpa(self.site, KNOWN_FLOW_SHARE * flow_kg_s) - self.beyond_kpa
        kpa = needed.max(axis=1)
        kpa[:-1] = np.maximum(kpa[:-1], kpa[1:])
        return np.clip(kpa, self.site.differential_range_kpa[0], self.top_kpa)

    def _keep_loads_supplied(self) -> None:
        course, site = self.course, self.site
        most_kg_s = course.flow_kg_s
        if site.buildings.flow == "variable":
            kpa = np.maximum(self.top_kpa[:, None] + self.beyond_kpa, 1)
            most_kg_s = most_flow_kg_s(site, 1.0) * np.sqrt(kpa)
        stations, step_kw = substations(site), 0.01 * site.design_kw
        taps = stations.draw(
            0 * step_kw, course.taps_kw, course.supply_c, course.indoor_c, most_kg_s
        )
        left_kg_s = np.maximum(most_kg_s - taps.flow_kg_s, 0.1 * most_kg_s + 1e-9)
        needed_c = stations.needed_supply_c(self.space_kw, left_kg_s)
        k_per_kw = (
            stations.needed_supply_c(self.space_kw + step_kw, left_kg_s) - needed_c
        ) / step_kw
        spares = [self.arriving_k - self.more_kw * k_per_kw + (course.supply_c - needed_c)]
        if course.taps_kw.any():
            spares.append(self.arriving_k + (course.supply_c - site.buildings.hot_water_supply_c))
        price = TOO_COOL_EUR_K * self.size_mwh / WATCHED_LOADS
        for spare_k in spares:
            # A load that a valve has cut off is beyond help.
            order = np.argsort(np.where(course.flow_kg_s > 0, spare_k.constant, np.inf), axis=1)
            worst = np.arange(self.steps)[:, None], order[:, :WATCHED_LOADS]
            self.program.constrain_softly(spare_k[worst], lower=SPARE_K, price=price)

    def _pay_for_pumping(self) -> None:
        """The lift at the worst load goes with the flow, and the friction with its cube."""
        course, site = self.course, self.site
        total_kg_s, more_kg_s = course.flow_kg_s.sum(axis=1) + 1e-9, _by_step(self.more_kg_s)
        lift_kw = total_kg_s * course.pump_kpa / WATER_KG_M3 / site.plants[0].pump_efficiency
        friction_kw = np.maximum(course.pump_kw - lift_kw, 0)
        eur_mwh = np.maximum(course.price_eur_mwh + site.tariff.grid_fee_eur_mwh, 0)
        share, eur_per_kw = more_kg_s / total_kg_s, eur_mwh * self.step_h / 1000
        self.program.add_cost(share * (eur_per_kw * (lift_kw + 3 * friction_kw)))
        self.program.add_squares(share, eur_per_kw * 3 * friction_kw)

    def _plant(self, source: int) -> PlantRows:
        """It makes what its loads take, and what the pipes take up, lose or give back."""
        course, site = self.course, self.site
        gain, sent_k = course.gain.sum(axis=2), self.sent_k[:, [source]]
        own = course.gain[:, :, source] / np.maximum(gain, 1e-9)
        kw_per_k = own * course.flow_kg_s * site.heat_capacity_kj_kg_k
        flow_kg_s = np.maximum(course.flow_kg_s, 1e-3 * most_flow_kg_s(site, self.top_kpa.max()))
        cooling_kw = self.more_kw - self.more_kg_s * (course.heat_kw / flow_kg_s)
        return_k = self.arriving_k - cooling_kw / (flow_kg_s * site.heat_capacity_kj_kg_k)
        # The way back has the delay and the loss of the way out.
        back_k = self._delayed(return_k, source) * gain
        pipes_kw = (sent_k - self.arriving_k + return_k - back_k) * kw_per_k
        heat_kw = _by_step(self.more_kw * own + pipes_kw) + course.source_heat_kw[:, source]
        on_its_way = np.clip(np.arange(self.steps)[:, None] - course.origin[-1, :, source], 0, 1)
        eur_per_kw = site.tariff.heat_value_eur_mwh * self.step_h / 1000
        self.program.add_cost((sent_k + return_k) * (-eur_per_kw * kw_per_k * on_its_way))
        about = Operation(
            plant=site.plants[source],
            tariff=site.tariff,
            period_h=self.step_h,
            supply_c=course.setpoint_c[:, source],
            return_c=course.source_return_c[:, source],
            outdoor_c=course.outdoor_c,
            price_eur_mwh=course.price_eur_mwh,
            demand_kw=course.source_heat_kw[:, source],
            unit_mw=course.unit_mw,
            out=course.out,
            before_kw=course.first.unit_heat_kw,
            tank_kwh=course.first.tank_kwh,
        )
        mixed_k = _by_step(back_k * (kw_per_k / (kw_per_k.sum(axis=1, keepdims=True) + 1e-9)))
        return PlantRows(
            self.program, about, heat_mw=heat_kw / 1000, supply_c=sent_k[:, 0], return_c=mixed_k
        )


def _by_step(by_load: Affine) -> Affine:
    """The sum over the loads."""
    steps, loads = by_load.shape
    return by_load.mapped(sparse.kron(sparse.eye_array(steps), np.ones((1, loads))), (steps,))
