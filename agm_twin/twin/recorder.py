"""The recorder: turns the parts' values into rows, KPIs and checkpoints."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from agm_twin.control.kpis import Ledger
from agm_twin.core.arrays import Array
from agm_twin.scenario.model import Scenario
from agm_twin.twin.columns import Columns
from agm_twin.twin.forecast_log import ForecastLog
from agm_twin.twin.part import Part, PartFailed, Values
from agm_twin.twin.sensors import SensorsPart
from agm_twin.twin.spool import Spool
from agm_twin.twin.watch import RunWatch

_WEATHER = ("ambient_c", "outdoor_c", "solar_w_m2", "price_eur_mwh")
_EVERY_STEP = (
    *(f"node_{name}" for name in ("supply_c", "return_c", "supply_drop_kpa", "differential_kpa")),
    *(
        f"{end}_{name}"
        for end in ("source", "load")
        for name in ("supply_c", "return_c", "flow_kg_s", "heat_kw")
    ),
    *(f"unit_{name}" for name in ("heat_kw", "power_kw", "fuel_kw")),
    "pipe_flow_kg_s",
    "pump_kw",
    "loss_kw",
    "tank_loss_kw",
    "plant_cost_eur_h",
    "voltage_pu",
    "grid_loading_percent",
    "grid_import_kw",
    "grid_violation",
)
_IF_GIVEN = ("booster_kpa",)  # in every step, by a network that has any
_EVERY_BUILDING_STEP = ("indoor_c", "indoor_setpoint_c", "unmet_kw", "discomfort_k", "used_kw")
_AT_THE_END = (
    "stored_kwh",
    "network_kwh",
    "buildings_kwh",
    "header_kwh",
    "unit_stored_kwh",
    "setpoint_c",
    "setpoint_kpa",
    "unit_setpoint_kw",
    "indoor_offset_k",
    "clipped",
    "note",
)
_OTHERS = (
    "weather",
    "buildings",
    "sensors",
    "predictor",
    "controller",
    "plants",
    "network",
    "grid",
)
MOST_ROWS_IN_MEMORY = 1000
CHECKPOINTS_A_RUN = 40


class RecorderPart(Part):
    """`on_row(rows, measured)` is called after each row, with the count so far and its readings."""

    name = "recorder"
    inputs = (
        *_WEATHER,
        *_EVERY_STEP,
        *_EVERY_BUILDING_STEP,
        *_AT_THE_END,
        *_IF_GIVEN,
        *SensorsPart.outputs,
        *ForecastLog.inputs,
        *(f"{name}_checkpoint" for name in _OTHERS),
    )
    stored = {
        "ledger": "_ledger",
        "forecasts": "forecasts",
        "row": "_row",
        "recorded_s": "recorded_s",
        "last_row": "last_row",
        "watch": "_watch",
    }
    added = {"watch": {"found": {}}}

    def __init__(
        self,
        scenario: Scenario,
        spool: Spool | None = None,
        on_row: Callable[[int, Array], None] | None = None,
    ) -> None:
        self._scenario, self._spool, self._on_row = scenario, spool, on_row
        self.step_s = scenario.network_step_s
        self.checkpoint_s = _checkpoint_s(scenario)
        self.columns = Columns(scenario)
        self.forecasts = ForecastLog(scenario, spool)
        self.recorded_s = 0
        self.all_ours = True  # a foreign model's state is in no checkpoint, and it may tell less
        self.last_row = np.empty(0)
        self._ledger = Ledger(scenario.site)
        self._watch = RunWatch(scenario)
        tanks = [plant.tank for plant in scenario.plants if plant.tank]
        self._first_kwh = sum(tank.capacity_kwh * tank.initial_share for tank in tanks)
        self._row: dict[str, Any] = {}

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        scenario = self._scenario
        if self._spool and not self.all_ours:
            if time_s and time_s % self.checkpoint_s == 0:
                self._spool.flush()
        elif self._spool and "network_checkpoint" in inputs and time_s < scenario.end_s:
            parts = {name: inputs[f"{name}_checkpoint"] for name in _OTHERS}
            parts[self.name] = {"state": self.snapshot()}
            try:
                self._spool.checkpoint({"time_s": time_s, "parts": parts})
            except TypeError as error:  # the other parts' states are ours
                raise PartFailed(
                    f"the controller's snapshot() cannot be saved at {scenario.time_at(time_s)}: "
                    f"{error}. Return numbers, text, arrays, lists and dicts with text keys."
                ) from error
        if time_s > 0:
            given = (name for name in _IF_GIVEN if inputs.get(name) is not None)
            self._average(inputs, (*_EVERY_STEP, *given), self.step_s)
            if time_s % scenario.buildings_step_s == 0:
                self._average(inputs, _EVERY_BUILDING_STEP, scenario.buildings_step_s)
        if time_s % scenario.row_s == 0:
            if time_s > 0:
                self._close_row(time_s, inputs)
            self._row = {name: inputs[name] for name in _WEATHER}
        return {}

    def _average(self, inputs: Values, names: tuple[str, ...], step_s: int) -> None:
        weight = step_s / self._scenario.row_s
        for name in names:
            value = inputs[name]
            self._row[name] = value if weight == 1 else self._row.get(name, 0) + weight * value

    def _close_row(self, time_s: int, inputs: Values) -> None:
        row = self._row | {name: inputs[name] for name in _AT_THE_END}
        row["cost_eur"], row["co2_kg"] = self._ledger.money(row)
        # The plants learn only in their next step what the network drew in their last.
        surplus_kw = inputs["unit_heat_kw"].sum() - inputs["source_heat_kw"].sum()
        header_kwh = row["header_kwh"] + surplus_kw * self.step_s / 3600
        row["plants_kwh"] = header_kwh + row["unit_stored_kwh"].sum() - self._first_kwh
        self._ledger.add(row)
        rows = time_s // self._scenario.row_s
        self._watch.see(rows - 1, row)
        self.forecasts.add(rows - 1, row, inputs)
        measured = np.hstack([inputs[name] for name in SensorsPart.outputs])
        self.last_row = self.columns.values(row)
        if self._spool:
            self._spool.add("series", self.last_row)
            self._spool.add("measured", measured)
        self.recorded_s = time_s
        if self._on_row:
            self._on_row(rows, measured)

    def kpis(self) -> dict[str, Any]:
        kpis = self._ledger.kpis() | self.forecasts.kpis()
        if self.recorded_s:
            kpis["warnings_h"] = self._watch.hours()
        if not self.all_ours:
            floats = (key for key, value in kpis.items() if isinstance(value, float))
            kpis |= {key: None for key in floats if not math.isfinite(kpis[key])}
        return kpis


def _checkpoint_s(scenario: Scenario) -> int:
    """Daily, or less often in a long run, and always when every part's step ends."""
    wanted_s = max(86400, scenario.end_s / CHECKPOINTS_A_RUN)
    wanted_s = min(wanted_s, MOST_ROWS_IN_MEMORY * scenario.row_s)
    return math.ceil(wanted_s / scenario.controller_step_s) * scenario.controller_step_s
