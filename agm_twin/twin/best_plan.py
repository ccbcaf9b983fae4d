"""The best plan found with knowledge of the true network and of the future. It is no bound."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.control.interface import Action, Controller, Observation
from agm_twin.control.kpis import PENALTIES_EUR
from agm_twin.control.mpc.grid_limits import GridLimits, grid_limits, learn_grid
from agm_twin.control.savings import BEST_PLAN, saving
from agm_twin.control.whole_run import Course, improve
from agm_twin.core.arrays import Array, State
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.model import Scenario
from agm_twin.twin.aggregate import AggregatePart
from agm_twin.twin.forecast_log import ForecastLog
from agm_twin.twin.network import NetworkPart
from agm_twin.twin.part import Part, Values
from agm_twin.twin.predictor import PredictorPart
from agm_twin.twin.stepper import Twin

NO_BOUND = (
    f"{BEST_PLAN} knows the true network and the future. It is the best plan found and no bound: "
    "a better one may exist."
)
REACHES_K = (8.0, 6.0, 4.0, 2.0, 1.0, 0.3)  # how far the supply may move in each round
TRACER_K = 80.0

Steps = Sequence[Action | None]  # None leaves a step to the twin's own controller


class _NoPredictor(PredictorPart):
    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        return super().step(0, inputs)


class _NoForecasts(ForecastLog):
    def add(self, index: int, row: Mapping[str, Any], inputs: Values) -> None:
        pass


class TwinWithoutAgm(Twin):
    """A quicker twin for controllers that never look at `now.agm`."""

    def _build(self, edition: Fingerprint, controller: Controller, label: str) -> None:
        super()._build(edition, controller, label)
        self._recorder.forecasts = _NoForecasts(self._scenario, None)

    def _seated(self, scenario: Scenario) -> tuple[Scenario, Mapping[type[Part], Part]]:
        return scenario, {PredictorPart: _NoPredictor(**PredictorPart.arguments(scenario, None))}


class PlanSearch(TwinWithoutAgm):
    """Runs the scenario, improves the plan about that run, and runs it again."""

    def best_plan(self) -> Steps:
        """The actions for every step from the start. Each candidate is judged by its true run."""
        warm_up: list[Action | None] = [None] * int(self._scenario.file.warm_up // self._step_s)
        self.reset()
        for _ in warm_up:
            self.step()
        warm, learned = self.snapshot(), State()
        best: Steps = [None] * -((self._time_s - self._scenario.end_s) // self._step_s)
        course, grid = self._run(best, learned)
        curve, most_eur = self.kpis(), 0.0
        for reach_k in REACHES_K if len(best) > 1 else ():
            warmer_k = curve["mean_indoor_c"] - self.kpis()["mean_indoor_c"]
            if (plan := improve(course, grid, warmer_k, reach_k)) is None:
                continue
            self.restore(warm)
            course, grid = self._run(plan, learned)
            if (gain_eur := merit_eur(self.kpis(), curve)) > most_eur:
                best, most_eur = plan, gain_eur
        self.reset()
        return [*warm_up, *best]

    @property
    def _step_s(self) -> int:
        return self._scenario.controller_step_s

    def _run(self, plan: Steps, learned: State) -> tuple[Course, GridLimits | None]:
        first = now = self.now
        seen, tripped = [], []
        for action in plan:
            learn_grid(now, learned)
            tripped.append(now.tripped)
            seen.append(self._ahead(now))
            now = self.step(action)
            seen[-1] |= self._behind()
        learned.pop("drivers")
        true = {key: np.array([step[key] for step in seen], dtype=float) for key in seen[0]}
        future: dict[str, Any] = {key: true.pop(key) for key in ("grid_demand_kw", "solar_w_m2")}
        names = [unit.name for unit in self._scenario.units]
        unit_mw = dict(zip(names, true.pop("unit_heat_kw").T / 1000, strict=True))
        gain, origin = self._trace(first.time_s, true.pop("source_flow_kg_s"), true["flow_kg_s"])
        out = {name: np.array([name in own for own in tripped]) for name in set().union(*tripped)}
        course = Course(first=first, unit_mw=unit_mw, out=out, gain=gain, origin=origin, **true)
        return course, grid_limits(replace(now, **future), learned, len(plan))

    def _ahead(self, now: Observation) -> dict[str, Any]:
        """The first row of a forecast is exact."""
        settings, values = now.site.buildings, self._values
        taps = settings.hot_water_share * values["hot_water"] * (self._scenario.demand_kw is None)
        names = ("outdoor_c", "price_eur_mwh", "solar_w_m2", "grid_demand_kw")
        return {name: getattr(now, name)[0] for name in names} | {
            "operator_kpa": now.differential_kpa,
            "taps_kw": taps * now.site.design_kw,
            "lowest_indoor_c": settings.lowest_c(values["hour_of_day"]),
        }

    def _behind(self) -> dict[str, Any]:
        values = self._values
        own = ("setpoint_c", "indoor_c", "unit_heat_kw")
        at_sources = ("source_return_c", "source_heat_kw", "source_flow_kg_s")
        at_loads = ("supply_c", "flow_kg_s", "heat_kw", "differential_kpa")
        return {
            **{name: values[name] for name in (*own, *at_sources)},
            **{name: values[f"load_{name}"] for name in at_loads},
            "offset_k": values["indoor_offset_k"].mean(),
            "pump_kpa": values["setpoint_kpa"],
            "pump_kw": values["pump_kw"].sum(),
        }

    def _trace(self, start_s: float, source_kg_s: Array, load_kg_s: Array) -> tuple[Array, Array]:
        """At given flows, temperatures travel linearly. So a steady tracer from one source gives
        the share that arrives, and one that rises with the clock gives the time when it left."""
        scenario, (steps, sources) = self._scenario, source_kg_s.shape
        feed_kg_s = source_kg_s.copy()
        feed_kg_s[:, scenario.site.sources.index(scenario.file.plants[0].source)] = np.nan
        arrived = np.empty((2, *load_kg_s.shape, sources))
        for rises, source in np.ndindex(2, sources):
            network = self._traced()
            for step in range(steps):
                inputs = {
                    "feed_c": np.eye(sources)[source] * TRACER_K * (step / steps if rises else 1),
                    "feed_flow_kg_s": feed_kg_s[step],
                    "request_flow_kg_s": load_kg_s[step],
                    "request_heat_kw": 0.0,
                    "ambient_c": 0.0,
                }
                outputs = network.step(int(start_s) + step * self._step_s, inputs)
                arrived[rises, step, :, source] = outputs["load_supply_c"] / TRACER_K
        gain = np.where(arrived[0] > 1e-4, arrived[0], 0.0)
        origin = steps * arrived[1] / np.maximum(gain, 1e-4)
        return gain, np.clip(origin, 0, np.arange(steps)[:, None, None])

    def _traced(self) -> NetworkPart | AggregatePart:
        """A fresh network with nothing that is not linear: no pumps, valves or offsets."""
        scenario = self._scenario
        plain: dict[str, Any] = {"step_s": self._step_s, "min_return_c": 0.0}
        if scenario.model and (flow := scenario.model.flow):
            model = AggregateModel.of_flow(replace(flow, offset_k=0 * flow.offset_k)).to_dict()
            plain["model"] = model
            return AggregatePart(**AggregatePart.arguments(scenario) | plain)
        plain["network"] = scenario.network
        return NetworkPart(**NetworkPart.arguments(scenario) | plain)


def merit_eur(kpis: Mapping[str, Any], reference: Mapping[str, Any]) -> float:
    """The saving at equal room temperature, less a penalty for each way of serving worse."""
    saved = saving(kpis, reference)["saving_equal_rooms_percent"] / 100
    worse = (eur * max(kpis[key] - reference[key], 0) for key, eur in PENALTIES_EUR.items())
    return float(saved * abs(reference["cost_eur"]) - sum(worse))
