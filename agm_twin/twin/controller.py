"""The controller's place in the loop: what it is shown, and what becomes of its actions."""

import copy
import logging
import time
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.control.actuators import Actuators, BadAction
from agm_twin.control.interface import Action, Controller, Observation
from agm_twin.control.rules import probing_curve
from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import InputError
from agm_twin.core.state import Stateful
from agm_twin.core.user_code import own_traceback
from agm_twin.forecasting.predictor import Outlook
from agm_twin.scenario.events import in_force
from agm_twin.scenario.model import Scenario
from agm_twin.twin.grid import PV_SHARE_PER_W_M2
from agm_twin.twin.part import Members, Part, PartFailed, Values, given
from agm_twin.twin.sensors import MEASURED


class ControllerPart(Part):
    name = "controller"
    inputs = (
        *MEASURED,
        "outdoor_forecast_c",
        "solar_forecast_w_m2",
        "price_forecast_eur_mwh",
        "household_forecast",
        "unit_heat_kw",
        "unit_power_kw",
        "unit_stored_kwh",
        "pump_kw",
        "voltage_pu",
        "grid_loading_percent",
        "outlook",
    )
    outputs = (
        "setpoint_c",
        "setpoint_kpa",
        "unit_setpoint_kw",
        "indoor_offset_k",
        "plan_c",
        "plan_start_s",
        "clipped",
        "note",
    )
    members = {
        "Plant": Members(outputs={"setpoint_c": "setpoint_c"}),
        "Unit": Members(outputs={"setpoint_kw": "unit_setpoint_kw"}),
        "Building": Members(outputs={"indoor_offset_k": "indoor_offset_k"}),
        "Bus": Members(inputs={"voltage_pu": "voltage_pu"}),
    }
    stored = {"controller": "controller", "before_c": "_before_c", "computing_s": "computing_s"}

    def __init__(self, scenario: Scenario, controller: Controller, label: str) -> None:
        self._scenario = scenario
        self.controller, self.label = controller, label
        self.step_s = scenario.controller_step_s
        self.computing_s = 0.0
        self._actuators = Actuators(scenario.site)
        self._names = [unit.name for unit in scenario.units]
        self.member_ids = {
            "Plant": scenario.site.sources,
            "Unit": tuple(self._names),
            "Building": scenario.site.loads,
            "Bus": scenario.grid.bus_ids,
        }
        tanks = [plant.tank for plant in scenario.plants if plant.tank]
        self._first_kwh = {tank.name: tank.capacity_kwh * tank.initial_share for tank in tanks}
        self._before_c: Array | None = None
        self._model: AggregateModel | None = None
        self._model_shown: AggregateModel | None = None

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        now = self.observe(time_s, inputs)
        if time_s < now.site.warm_up_s:
            return self.apply(time_s, probing_curve(now))
        began = time.perf_counter()
        try:
            action = self.controller.act(now)
        except (Exception, SystemExit) as error:
            raise self._failure(time_s, f"\n{own_traceback(error)}") from error
        self.computing_s += time.perf_counter() - began
        try:
            return self.apply(time_s, action)
        except BadAction as error:
            raise self._failure(time_s, f" {error}") from None

    def observe(self, time_s: int, inputs: Values) -> Observation:
        """All arrays are the controller's own, so that changing them changes nothing else."""
        scenario, grid = self._scenario, self._scenario.grid
        nodes = len(scenario.site.sources) + len(scenario.site.loads)
        solar_w_m2 = np.array(inputs["solar_forecast_w_m2"])
        household_kw = (
            scenario.file.grid.load_scale * grid.load_kw.sum() * inputs["household_forecast"]
        )

        def by_unit(name: str) -> dict[str, float]:
            values = given(inputs, name, 0, len(self._names))
            return dict(zip(self._names, values.tolist(), strict=True))

        stored_kwh = by_unit("unit_stored_kwh") if "unit_stored_kwh" in inputs else self._first_kwh
        return Observation(
            time=scenario.start + timedelta(seconds=time_s),  # `time_at` is slow for every step
            time_s=time_s,
            site=scenario.site,
            supply_c=given(inputs, "measured_supply_c", np.nan, nodes),
            return_c=given(inputs, "measured_return_c", np.nan, nodes),
            flow_kg_s=given(inputs, "measured_flow_kg_s", np.nan, nodes),
            heat_kw=given(inputs, "measured_heat_kw", np.nan, nodes),
            indoor_c=given(inputs, "measured_indoor_c", np.nan, len(scenario.site.loads)),
            outdoor_c=np.array(inputs["outdoor_forecast_c"]),
            solar_w_m2=solar_w_m2,
            price_eur_mwh=np.array(inputs["price_forecast_eur_mwh"]),
            grid_demand_kw=household_kw - PV_SHARE_PER_W_M2 * grid.pv_kw.sum() * solar_w_m2,
            unit_heat_kw=by_unit("unit_heat_kw"),
            unit_power_kw=by_unit("unit_power_kw"),
            tank_kwh={name: stored_kwh[name] for name in self._first_kwh},
            tripped=frozenset(str(e.unit) for e in in_force(scenario.file.events, "trip", time_s)),
            pump_kw=float(np.asarray(inputs.get("pump_kw", 0.0)).sum()),
            differential_kpa=self._operator_kpa(time_s),
            voltage_pu=given(inputs, "voltage_pu", np.nan, len(grid.bus_ids)),
            grid_loading_percent=inputs.get("grid_loading_percent", np.nan),
            agm=self._with_own_model(inputs.get("outlook")),
        )

    def _with_own_model(self, outlook: Outlook | None) -> Outlook | None:
        """The predictor goes on using its model, so the controller gets a copy of each."""
        if outlook is None:
            return None
        if outlook.model is not self._model:
            self._model, self._model_shown = outlook.model, copy.deepcopy(outlook.model)
        return replace(outlook, model=self._model_shown)

    def apply(self, time_s: int, action: Action) -> dict[str, Any]:
        setpoints = self._actuators.limit(action, self._before_c, self._operator_kpa(time_s))
        self._before_c = setpoints.supply_c
        return {
            "setpoint_c": setpoints.supply_c,
            "setpoint_kpa": setpoints.differential_kpa,
            "unit_setpoint_kw": setpoints.unit_heat_kw,
            "indoor_offset_k": setpoints.indoor_offset_k,
            "plan_c": setpoints.plan_c,
            "plan_start_s": time_s,
            "clipped": setpoints.clipped,
            "note": str(action.note or ""),
        }

    def _operator_kpa(self, time_s: int) -> float:
        file = self._scenario.file
        changes = in_force(file.events, "pump", time_s)
        return (changes[-1].differential_kpa if changes else None) or file.network.differential_kpa

    def _failure(self, time_s: int, detail: str) -> PartFailed:
        return PartFailed(
            f"controller {self.label!r} failed at {self._scenario.time_at(time_s)}:{detail}"
        )

    def prepare_resume(self, state: State) -> None:
        """Tell of attributes that the default `snapshot` had to leave out of a checkpoint."""
        if isinstance(self.controller, Stateful):  # its horizon is needed to build the predictor
            self.controller.restore(state["controller"])
        if type(self.controller).snapshot is not Controller.snapshot:
            return
        lacking = sorted(vars(self.controller).keys() - state["controller"].keys())
        cause = (
            f"The checkpoint lacks {', '.join(lacking)} of controller {self.label!r}, as it keeps "
            "only numbers, text, arrays, lists and dicts with text keys. To keep more, give the "
            "controller snapshot() and restore(state)."
        )
        # One that began as something a checkpoint can keep has surely changed since.
        if self.controller.snapshot().keys() & lacking:
            raise InputError(f"{cause} Leave --resume out to start afresh.")
        if lacking:
            logging.getLogger(__name__).warning(
                "%s If it changes them as it runs, the results will differ from an unbroken run's.",
                cause,
            )
