"""The figures by which a run is judged, summed as it goes."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from agm_twin.control.interface import Site
from agm_twin.control.margin import add_to_margin, marginal_eur_mwh
from agm_twin.core.arrays import Array, State

VERSION = 1
STORES = ("network_kwh", "buildings_kwh", "plants_kwh")
# The price of one unit of each figure of bad service, where it must be weighed against money.
PENALTIES_EUR = {"discomfort_kh": 1000.0, "unmet_heat_mwh": 1000.0, "grid_violation_h": 1000.0}


def mean_indoor_c(indoor_c: Array, design_kw: Array) -> float:
    """By size, over the buildings that tell of it. Somebody else's model need not."""
    known = np.isfinite(indoor_c)
    weights = design_kw[known]
    return (indoor_c[known] * weights).sum() / weights.sum() if len(weights) else np.nan


def _nothing_yet() -> State:
    tallies: State = {key: {} for key in ("sums", "peaks", "clipped_h", "notes", "stores")}
    return tallies | {"margin": {}, "pump_eur": 0.0}


class Ledger:
    """Takes one row of means at a time, named as the simulators name their outputs."""

    def __init__(self, site: Site) -> None:
        """The sums start again with the first row after the warm-up."""
        self._site, self._warm_up_h = site, site.warm_up_s / 3600
        self._row_h = site.row_s / 3600
        units = [unit for plant in site.plants for unit in plant.units]
        self._unit_names = [unit.name for unit in units]
        self._unit_kw = np.array([unit.heat_kw for unit in units])
        self._makes_heat = np.array([unit.kind != "tank" for unit in units])
        self._state = _nothing_yet()

    def money(self, row: Mapping[str, Any]) -> tuple[float, float]:
        """A row's cost in EUR and its CO2 in kg. Power fed in counts as the grid's CO2 avoided."""
        tariff, pump_kw = self._site.tariff, row["pump_kw"].sum()
        co2_g_h = tariff.fuel_co2_kg_mwh * row["unit_fuel_kw"].sum()
        co2_g_h += tariff.grid_co2_kg_mwh * (row["unit_power_kw"].sum() + pump_kw)
        cost_eur_h = row["plant_cost_eur_h"] + self._pump_eur_h(row)
        return cost_eur_h * self._row_h, co2_g_h / 1000 * self._row_h

    def _pump_eur_h(self, row: Mapping[str, Any]) -> float:
        price_eur_mwh = row["price_eur_mwh"] + self._site.tariff.grid_fee_eur_mwh
        return row["pump_kw"].sum() * price_eur_mwh / 1000

    def add(self, row: Mapping[str, Any]) -> None:
        """Add a row, with its `cost_eur`, its `co2_kg`, and the changes in `STORES` at its end."""
        self._end_warm_up()
        state, hours = self._state, self._row_h
        if "margin" in state:  # a run of release 0.1.0 goes on without it
            state["pump_eur"] += float(self._pump_eur_h(row)) * hours
            add_to_margin(state["margin"], self._site, row)
        source_kg_s = np.maximum(row["source_flow_kg_s"], 0)
        amounts = {
            "hours": hours,
            "cost_eur": row["cost_eur"],
            "co2_kg": row["co2_kg"],
            "produced_kwh": row["unit_heat_kw"][self._makes_heat].sum() * hours,
            "delivered_kwh": row["load_heat_kw"].sum() * hours,
            "used_kwh": row["used_kw"] * hours,
            "loss_kwh": row["loss_kw"] * hours,
            "tank_loss_kwh": row["tank_loss_kw"] * hours,
            "unmet_kwh": row["unmet_kw"].sum() * hours,
            "pump_kwh": row["pump_kw"].sum() * hours,
            "discomfort_kh": row["discomfort_k"] * hours,
            "indoor_ch": mean_indoor_c(row["indoor_c"], self._site.design_kw) * hours,
            "violation_h": row["grid_violation"] * hours,
            "flow": source_kg_s.sum(),
            "flow_supply": source_kg_s @ row["source_supply_c"],
            "flow_return": source_kg_s @ row["source_return_c"],
            **self._travel(row),
        }
        for key, amount in amounts.items():
            state["sums"][key] = state["sums"].get(key, 0.0) + float(amount)
        peaks = {
            "heat_kw": row["source_heat_kw"].sum(),
            "import_kw": row["grid_import_kw"],
            "loading_percent": row["grid_loading_percent"],
            "voltage_pu": row["voltage_pu"].max(),
            "minus_voltage_pu": -row["voltage_pu"].min(),
        }
        for key, peak in peaks.items():
            state["peaks"][key] = max(state["peaks"].get(key, -np.inf), float(peak))
        state["stores"] = {key: float(row[key]) for key in STORES}
        self._count_clipping(row)

    def _end_warm_up(self) -> None:
        state = self._state
        is_over = state["sums"].get("hours", 0.0) > self._warm_up_h - self._row_h / 2
        if self._warm_up_h and is_over and "warm_kwh" not in state:
            self._state = _nothing_yet() | {"warm_kwh": sum(state["stores"].values())}

    def _travel(self, row: Mapping[str, Any]) -> dict[str, float]:
        """How far each set-point has moved since the row before, on average over its kind."""
        now = {
            "supply_travel_k": row["setpoint_c"],
            "pump_travel_kpa": np.array([row["setpoint_kpa"]]),
            "offset_travel_k": row["indoor_offset_k"],
            "unit_travel": row["unit_heat_kw"] / self._unit_kw,
        }
        before, self._state["setpoints"] = self._state.get("setpoints", now), now
        return {key: sum(abs(now[key] - before[key]).tolist()) / len(now[key]) for key in now}

    def _count_clipping(self, row: Mapping[str, Any]) -> None:
        missed = np.abs(row["unit_heat_kw"] - row["unit_setpoint_kw"]) > 0.01 * self._unit_kw
        units = (f"{self._unit_names[i]}.heat_kw" for i in np.flatnonzero(missed))
        for tally, names in (("clipped_h", [*row["clipped"], *units]), ("notes", [row["note"]])):
            hours = self._state[tally]
            for name in filter(None, names):
                # A controller that words every note anew must not fill the memory.
                key = name if name in hours or len(hours) < 50 else "other notes"
                hours[key] = hours.get(key, 0.0) + self._row_h

    def kpis(self) -> dict[str, Any]:
        """The figures so far, or none before the first row."""
        sums, peaks, stores = (self._state[key] for key in ("sums", "peaks", "stores"))
        if not sums:
            return {}
        stored_kwh = sum(stores.values()) - self._state.get("warm_kwh", 0.0)
        stored_eur = stored_kwh / 1000 * self._site.tariff.heat_value_eur_mwh
        spent_kwh = sums["used_kwh"] + sums["loss_kwh"] + sums["tank_loss_kwh"] + stored_kwh
        flow = max(sums["flow"], 1e-12)
        return {
            "hours": sums["hours"],
            "cost_eur": sums["cost_eur"] - stored_eur,
            "operating_cost_eur": sums["cost_eur"],
            "stored_heat_change_mwh": stored_kwh / 1000,
            **self._prices(),
            "co2_t": sums["co2_kg"] / 1000,
            "heat_produced_mwh": sums["produced_kwh"] / 1000,
            "heat_delivered_mwh": sums["delivered_kwh"] / 1000,
            "heat_loss_mwh": sums["loss_kwh"] / 1000,
            "tank_loss_mwh": sums["tank_loss_kwh"] / 1000,
            "unmet_heat_mwh": sums["unmet_kwh"] / 1000,
            "pump_mwh": sums["pump_kwh"] / 1000,
            "peak_heat_kw": peaks["heat_kw"],
            "mean_supply_c": sums["flow_supply"] / flow,
            "mean_return_c": sums["flow_return"] / flow,
            "mean_indoor_c": sums["indoor_ch"] / sums["hours"],
            "discomfort_kh": sums["discomfort_kh"],
            "grid_violation_h": sums["violation_h"],
            "min_voltage_pu": -peaks["minus_voltage_pu"],
            "max_voltage_pu": peaks["voltage_pu"],
            "peak_loading_percent": peaks["loading_percent"],
            "peak_import_kw": peaks["import_kw"],
            "energy_balance_error": abs(sums["produced_kwh"] - spent_kwh)
            / max(sums["produced_kwh"], abs(sums["used_kwh"]), 1.0),
            **{key: value for key, value in sums.items() if "travel" in key},
            "clipped_h": dict(self._state["clipped_h"]),
            "controller_notes_h": dict(self._state["notes"]),
        }

    def _prices(self) -> dict[str, float]:
        if "margin" not in self._state:
            return {}
        return {
            "pump_cost_eur": self._state["pump_eur"],
            "marginal_heat_eur_mwh": marginal_eur_mwh(self._state["margin"], self._site),
        }

    def snapshot(self) -> State:
        return copy.deepcopy(self._state)

    def restore(self, state: State) -> None:
        self._state = copy.deepcopy(state)
