"""The predictive controller: learn at every step, plan every hour, follow the plan in between."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from agm_twin.control.design import supply_range_c
from agm_twin.control.interface import Action, Controller, Observation
from agm_twin.control.mpc.demand import DemandModel
from agm_twin.control.mpc.grid_limits import grid_limits, learn_grid
from agm_twin.control.mpc.horizon import Horizon
from agm_twin.control.mpc.network import PlanHydraulics
from agm_twin.control.mpc.planner import solve
from agm_twin.control.mpc.plants import setpoints_kw
from agm_twin.control.mpc.task import Plan, Task
from agm_twin.control.network_ahead import MOST_MARGIN_K, Supply, interval_below_k, supply_function
from agm_twin.control.probing import probe_k
from agm_twin.control.rules import curve_plan_c, probing_curve
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.state import Stateful

PERIOD_S = 3600.0
MARGIN_LEAD_S = 3600  # plans further ahead will be made again before they act
LIVELY_K = 1.5  # a supply that varies this much in a day needs no probe
PROBE_ARRIVING = 0.3  # of its amplitude, at the farthest loads: their pipes smooth the rest away
FIRST_PROBE = 4  # times the usual one, until there is a plan
NO_MODEL = "mpc follows the heating curve: the AGM has no model yet"
NO_PLAN = "mpc follows the heating curve: the solver found no plan"
HELD = (
    "mpc wants a hotter supply than the scenario shows the network to bear; "
    "if it bears more, set the plant's max_supply_c"
)
SHORT_K = 2.0  # beyond the margin; less is made up by the valves that see more pressure


class Predictive(Stateful, Controller):
    """Plans a day ahead on the learned AGM, with pipes, tanks and buildings as storage.

    Rooms may use the whole comfort band; with `keep_mean` they stay as warm as their set-points on
    average. `caution` scales the margin that it takes from the forecast intervals. `probe_k` is the
    wobble that it adds to a supply too steady to learn from.
    """

    horizon_s = 24 * 3600.0
    stored = {
        "learned": "learned",
        "plan": "plan",
        "supplied_c": "supplied_c",
        "offset_k": "offset_k",
        "offset_sum_kh": "offset_sum_kh",
        "pump_kpa": "pump_kpa",
    }
    added = {"pump_kpa": None}

    @validate_call
    def __init__(
        self,
        *,
        keep_mean: bool = False,
        caution: Annotated[float, Field(ge=0, le=10)] = 1.0,
        probe_k: Annotated[float, Field(ge=0, le=10)] = 1.0,
    ) -> None:
        self.keep_mean, self.caution, self.probe_k = keep_mean, caution, probe_k
        self.learned: dict[str, State] = {"demand": {}, "hydraulics": {}, "grid": {}}
        self.plan: State | None = None
        self.supplied_c: list[Array] = []  # the last day's set-points, without the probe
        self.offset_k = self.offset_sum_kh = 0.0
        self.pump_kpa: float | None = None  # in the last step; None is the operator's

    def act(self, now: Observation) -> Action:
        site, horizon = now.site, self._horizon(now)
        demand = DemandModel(site, self.learned["demand"])
        hydraulics = PlanHydraulics(site, self.learned["hydraulics"])
        hydraulics.learn(replace(now, differential_kpa=self.pump_kpa or now.differential_kpa))
        learn_grid(now, self.learned["grid"])
        demand.correct(now)
        if not self._has_model(now):
            self.plan = None
        elif self._plan_is_due(now, horizon):
            self.plan = self._make_plan(now, horizon, demand, hydraulics)
        action = self._follow(now, horizon) if self.plan else self._fall_back(now)
        self.pump_kpa = action.differential_kpa

        offsets_k = np.full(round(site.step_s / site.row_s), action.indoor_offset_k, dtype=float)
        offsets_k[0], self.offset_k = self.offset_k, float(offsets_k[-1])  # they act a row late
        demand.advance(now, offsets_k)
        self.offset_sum_kh += offsets_k.sum() * site.row_s / 3600
        return action

    def _horizon(self, now: Observation) -> Horizon:
        site = now.site
        per = round(math.ceil(PERIOD_S / site.step_s) * site.step_s / site.row_s)
        rows = min(math.ceil(self.horizon_s / site.row_s), len(now.outdoor_c))
        return Horizon(max(rows // per, 1), min(per, rows), site.row_s)

    def _has_model(self, now: Observation) -> bool:
        return now.agm is not None and now.agm.model is not None

    def _plan_is_due(self, now: Observation, horizon: Horizon) -> bool:
        on_the_hour = now.time_s % (horizon.per * horizon.row_s) == 0
        return on_the_hour or self.plan is None or self.plan["tripped"] != sorted(now.tripped)

    def _network_ahead(self, now: Observation, rows: int) -> tuple[Supply, Array, Array]:
        """The AGM as a function, the margin that its intervals ask for, and the ambient."""
        agm = now.agm
        assert agm is not None
        leads = np.minimum(np.arange(rows), math.ceil(MARGIN_LEAD_S / now.site.row_s))
        margin_k = self.caution * np.fmin(interval_below_k(agm, leads), MOST_MARGIN_K)
        return supply_function(agm, rows), margin_k, agm.ambient_c[:rows]

    def _make_plan(
        self, now: Observation, horizon: Horizon, demand: DemandModel, hydraulics: PlanHydraulics
    ) -> State | None:
        about, ahead = self._starting_point(now, horizon), demand.ahead(now, horizon.rows)
        supply, margin_k, ambient_c = self._network_ahead(now, horizon.rows)
        heat_kw = np.maximum(ahead.heat_kw + ahead.kw_per_k @ about.offsets_k, ahead.floor_kw)
        plan_c, basis = horizon.basis @ about.knots_c, horizon.basis[:, 1:]
        if (stopped := _stopped(now)).any():
            hydraulics.stop(stopped)
        network = hydraulics.linearise(now, supply, plan_c, basis, heat_kw, ahead.shares)
        if not np.isfinite(network.supply_c).all():
            return None
        wobble_k = self._wobble_k(now)
        task = Task(
            now=now,
            horizon=horizon,
            about=about,
            demand=ahead,
            network=network,
            grid=grid_limits(now, self.learned["grid"], horizon.rows),
            margin_k=margin_k + PROBE_ARRIVING * wobble_k,
            ambient_c=ambient_c,
            headroom_k=wobble_k,
            owed_kh=-self.offset_sum_kh if self.keep_mean else None,
            stopped=stopped,
        )
        if (plan := solve(task)) is None:
            return None
        moved_k = np.tensordot(network.response, (plan.knots_c - about.knots_c)[1:], 2)
        sure_c = network.supply_c + moved_k - task.margin_k
        heat_kw = np.maximum(ahead.heat_kw + ahead.kw_per_k @ plan.offsets_k, ahead.floor_kw)
        needed_c = np.maximum(network.needed_c, now.site.buildings.hot_water_supply_c)
        return {
            "pump_kpa": hydraulics.pump_kpa(now, heat_kw[:, None] * ahead.shares, sure_c),
            "short": bool((needed_c - sure_c - task.margin_k)[: horizon.per].max() > SHORT_K),
            "made_s": now.time_s,
            "tripped": sorted(now.tripped),
            "wobble_k": wobble_k,
            "grid_binds": plan.grid_binds,
            "supply_c": horizon.basis @ plan.knots_c,
            "offsets_k": plan.offsets_k,
            "unit_mw": {name: np.repeat(mw, horizon.per) for name, mw in plan.unit_mw.items()},
        }

    def _starting_point(self, now: Observation, horizon: Horizon) -> Plan:
        """What is left of the last plan, or else the heating curve."""
        rows, unit_mw = horizon.rows, {}
        if self.plan:
            supply_c = self._rest(now, self.plan["supply_c"], rows)
            offsets_k = self._rest(now, self.plan["offsets_k"], rows)
            for name, heat_mw in self.plan["unit_mw"].items():
                unit_mw[name] = horizon.mean(self._rest(now, heat_mw, rows))
        else:
            supply_c = np.minimum(curve_plan_c(now)[:rows], supply_range_c(now.site)[1])
            offsets_k = np.zeros(rows)
        offsets_k[0] = self.offset_k
        present_c = self.supplied_c[-1] if self.supplied_c else supply_c[0]
        knots_c = np.vstack([present_c, supply_c[horizon.per - 1 :: horizon.per]])
        return Plan(knots_c, offsets_k, unit_mw)

    def _rest(self, now: Observation, by_row: Array, rows: int) -> Array:
        assert self.plan is not None
        gone = round((now.time_s - self.plan["made_s"]) / now.site.row_s)
        return by_row[np.minimum(gone + np.arange(rows), len(by_row) - 1)]

    def _wobble_k(self, now: Observation) -> float:
        """Sources must also differ from each other, or their shares cannot be told apart."""
        if not self.supplied_c:
            return self.probe_k
        supplied_c = np.array(self.supplied_c)
        least_variance = np.linalg.eigvalsh(np.atleast_2d(np.cov(supplied_c.T, bias=True)))[0]
        return self.probe_k if least_variance < LIVELY_K**2 else 0.0

    def _follow(self, now: Observation, horizon: Horizon) -> Action:
        plan, site = self.plan, now.site
        assert plan is not None
        step_rows = round(site.step_s / site.row_s)
        supply_c = self._rest(now, plan["supply_c"], horizon.rows)
        supply_c[:step_rows] = supply_c[:step_rows].mean(axis=0)
        self._remember(now, supply_c[0])
        lowest_c, highest_c = supply_range_c(site)
        held = (supply_c[0] > highest_c - 0.1) & (highest_c < [p.max_supply_c for p in site.plants])
        wobble_k = probe_k(now, plan["wobble_k"], horizon.rows)
        supply_c = np.clip(supply_c + wobble_k, lowest_c, highest_c)
        plan_kw = {name: 1000 * self._rest(now, mw, 1)[0] for name, mw in plan["unit_mw"].items()}
        unit_kw = {}
        for plant in site.plants:
            unit_kw.update(setpoints_kw(plant, plan_kw, plan["grid_binds"]))
        offset_k = np.clip(
            self._rest(now, plan["offsets_k"], 2)[1], -site.max_offset_k, site.max_offset_k
        )
        pump_kpa = None  # a plan of release 0.1.0 has none
        if "pump_kpa" in plan and site.buildings.flow == "variable":
            # Valves answer the pressure of the row before.
            pump_kpa = float(self._rest(now, plan["pump_kpa"], step_rows + 1).max())
        return Action(
            supply_c[0],
            differential_kpa=pump_kpa,
            unit_heat_kw=unit_kw,
            indoor_offset_k=offset_k,
            plan_c=supply_c,
            note=HELD if plan.get("short") and held.any() else None,
        )

    def _fall_back(self, now: Observation) -> Action:
        self._remember(now, np.minimum(curve_plan_c(now)[0], supply_range_c(now.site)[1]))
        action = probing_curve(now, FIRST_PROBE * self.probe_k)
        return replace(action, note=NO_PLAN if self._has_model(now) else NO_MODEL)

    def _remember(self, now: Observation, supply_c: Array) -> None:
        self.supplied_c = [*self.supplied_c, supply_c.copy()][-math.ceil(86400 / now.site.step_s) :]


def _stopped(now: Observation) -> Mask:
    """The further plants whose producers are all out, and whose tank cannot carry them an hour.

    A plan does not count on a store at a node of its own either.
    """
    stopped = np.array([not plant.producers for plant in now.site.plants])
    for index, plant in enumerate(now.site.plants):
        is_further = plant.flow_share or plant.feed_kw or plant.differential_kpa
        if is_further and all(unit.name in now.tripped for unit in plant.producers):
            tank = plant.tank if plant.tank and plant.tank.name not in now.tripped else None
            stopped[index] = not tank or now.tank_kwh[tank.name] < tank.heat_kw * PERIOD_S / 3600
    return stopped & ~stopped.all()
