"""The buildings: book the heat of the step that has ended, then ask for the next."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.assets.buildings import Buildings, Conditions, HeatUsers, MeasuredDemand, Served
from agm_twin.assets.own_values import habit_rows
from agm_twin.core.arrays import Array, Mask
from agm_twin.scenario.events import in_force
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Members, Part, Values, given


class BuildingsPart(Part):
    name = "buildings"
    inputs = (
        "outdoor_c",
        "solar_w_m2",
        "hot_water",
        "hour_of_day",
        "load_supply_c",
        "load_differential_kpa",
        "load_meter_kwh",
        "indoor_offset_k",
    )
    outputs = (
        "request_flow_kg_s",
        "request_heat_kw",
        "request_return_c",
        "indoor_c",
        "indoor_setpoint_c",
        "unmet_kw",
        "discomfort_k",
        "used_kw",
        "buildings_kwh",
    )
    members = {
        "Building": Members(
            inputs={
                "supply_c": "load_supply_c",
                "differential_kpa": "load_differential_kpa",
                "meter_kwh": "load_meter_kwh",
                "indoor_offset_k": "indoor_offset_k",
            },
            outputs={
                "flow_kg_s": "request_flow_kg_s",
                "heat_kw": "request_heat_kw",
                "indoor_c": "indoor_c",
                "indoor_setpoint_c": "indoor_setpoint_c",
                "unmet_kw": "unmet_kw",
            },
        )
    }
    stored = {"users": "_users", "meter_kwh": "_meter_kwh", "request_kw": "_request_kw"}

    def __init__(self, scenario: Scenario) -> None:
        self._file = scenario.file
        self.step_s = scenario.buildings_step_s
        self.member_ids = {"Building": scenario.network.load_ids}
        self._count = len(scenario.design_kw)
        # A load that the pumps leave short must not hold back the others.
        self._balanced_kpa = scenario.file.network.differential_kpa * scenario.pumps_can_fail
        self._users = _heat_users(scenario)
        self._habits, self._time_at = scenario.own.habits, scenario.time_at
        self._first_kwh = self._users.stored_kwh
        self._meter_kwh = np.zeros(self._count)
        self._request_kw: Array | None = None
        self._aside: Mask | None = None
        self._now: Conditions | None = None

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        outputs = self._book(inputs)
        self._now = self._conditions(time_s, inputs)
        flow_kg_s, self._request_kw = self._users.request(self._now)
        return outputs | {
            "request_flow_kg_s": flow_kg_s,
            "request_heat_kw": self._request_kw,
            "request_return_c": None,  # only a stand-in gives one
        }

    def step_aside(self, aside: Mask) -> None:
        """Leave these loads to other models. All the heat that they get counts as used."""
        before_kwh = self._users.stored_kwh
        self._users.count_only(~aside)
        self._first_kwh += self._users.stored_kwh - before_kwh
        self._aside = aside if aside.any() else None

    def _conditions(self, time_s: int, inputs: Values) -> Conditions:
        file, count, settings = self._file, self._count, self._users.settings
        outdoor_c = inputs["outdoor_c"]
        bypass = in_force(file.events, "bypass", time_s)
        hour_of_day = time_s / 3600
        if "hour_of_day" in inputs:  # that at which the row began, which may be hours ago
            hour_of_day = inputs["hour_of_day"] + time_s % file.step // 3600
        return Conditions(
            time_s=time_s,
            hour_of_day=hour_of_day % 24,
            outdoor_c=outdoor_c,
            solar_w_m2=inputs.get("solar_w_m2", 0.0),
            hot_water=inputs.get("hot_water", 1.0),
            supply_c=given(inputs, "load_supply_c", lambda: file.heating_curve(outdoor_c), count),
            differential_kpa=given(
                inputs, "load_differential_kpa", file.network.differential_kpa, count
            ),
            indoor_offset_k=given(inputs, "indoor_offset_k", 0.0, count),
            bypass_share=float(bypass[-1].share or 0) if bypass else settings.bypass_share,
            balanced_kpa=self._balanced_kpa,
            habit=self._habit(time_s),
        )

    def _habit(self, time_s: int) -> Array | None:
        """The mean over the hours that begin in this step."""
        if self._habits is None:
            return None
        times = [self._time_at(time_s + later_s) for later_s in range(0, self.step_s, 3600)]
        return self._habits[habit_rows(pd.DatetimeIndex(times))].mean(axis=0)

    def _book(self, inputs: Values) -> dict[str, Any]:
        """The step that has ended, from the heat meter: the network may step more often."""
        if self._request_kw is None:
            setpoint_c = np.full(self._count, self._file.buildings.setpoint_c)
            outcome = Served(setpoint_c, setpoint_c, 0 * setpoint_c, 0.0, 0.0)
        else:
            step_h = self.step_s / 3600
            as_asked_kwh = self._meter_kwh + self._request_kw * step_h
            meter_kwh = given(inputs, "load_meter_kwh", as_asked_kwh, self._count)
            outcome = self._receive((meter_kwh - self._meter_kwh) / step_h)
            self._meter_kwh = meter_kwh
        return {
            "indoor_c": outcome.indoor_c,
            "indoor_setpoint_c": outcome.setpoint_c,
            "unmet_kw": outcome.unmet_kw,
            "discomfort_k": outcome.discomfort_k,
            "used_kw": outcome.used_kw,
            "buildings_kwh": self._users.stored_kwh - self._first_kwh,
        }

    def _receive(self, heat_kw: Array) -> Served:
        if (aside := self._aside) is None:
            return self._users.receive(heat_kw)
        assert self._request_kw is not None
        # Those that have stepped aside idle on unseen, so that the others keep their random draws.
        ours = self._users.receive(np.where(aside, self._request_kw, heat_kw))
        indoor_c = np.where(aside, np.nan, ours.indoor_c)
        return replace(
            ours,
            indoor_c=indoor_c,
            setpoint_c=np.where(aside, np.nan, ours.setpoint_c),
            unmet_kw=np.where(aside, 0.0, ours.unmet_kw),
            discomfort_k=self._discomfort_k(indoor_c, self._now),
            used_kw=ours.used_kw + float(heat_kw[aside].sum()),
        )

    def _discomfort_k(self, indoor_c: Array, during: Conditions | None) -> float:
        """Of the buildings whose indoor temperature is known."""
        known, settings = np.isfinite(indoor_c), self._file.buildings
        if during is None or not known.any():
            return np.nan
        lowest_c = settings.lowest_c(during.hour_of_day)
        return settings.discomfort_k(indoor_c[known], lowest_c, self._users.design_kw[known])


def _heat_users(scenario: Scenario) -> HeatUsers:
    settings, step_s = scenario.file.buildings, scenario.buildings_step_s
    kj_kg_k = scenario.site.heat_capacity_kj_kg_k
    if scenario.demand_kw is not None:
        settings = scenario.own.in_place(settings)
        return MeasuredDemand(
            settings, scenario.design_kw, scenario.demand_kw, step_s=step_s, kj_kg_k=kj_kg_k
        )
    return Buildings(
        settings,
        scenario.design_kw,
        step_s=step_s,
        kj_kg_k=kj_kg_k,
        seed=scenario.file.seed,
        outdoor_c=float(scenario.weather.outdoor_c.mean(0, 86400, 1)[0]),
        own=scenario.own,
    )
