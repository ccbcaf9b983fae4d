"""The heat users: they state a request from their own state, then take what the network gave."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from agm_twin.assets.envelope import Envelopes
from agm_twin.assets.own_values import OwnValues
from agm_twin.assets.substation import (
    HOT_WATER_SUPPLY_C,
    RATED_DIFFERENTIAL_KPA,
    ROOM_C,
    Substations,
)
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.settings import NotNegative, Positive, Section, Share, WaterC

RoomC = Annotated[float, Field(ge=5, le=35)]
NIGHT_H = (22.0, 5.0)  # thermostats are set back, give or take `SPREAD_H`
COMFORT_H = (8.0, 21.0)
SPREAD_H = 1.0
THERMOSTAT_RESPONSE_S = 3600.0


def thermostat_aim_c(air_c: Array, setpoint_c: Array | float, step_s: float) -> Array:
    """The air temperature that a thermostat asks for by the end of one step."""
    return setpoint_c + (air_c - setpoint_c) * np.exp(-step_s / THERMOSTAT_RESPONSE_S)


class BuildingSettings(Section):
    flow: Literal["variable", "constant"] = "variable"
    design_outdoor_c: Annotated[float, Field(ge=-60, le=10)] = -12.0
    design_supply_c: WaterC = 95.0
    design_return_c: Annotated[float, Field(ge=25, le=150)] = 55.0
    radiator_oversize: Positive = 1.0
    approach_k: Annotated[float, Field(ge=-15, le=100)] = 0.0
    valve_oversize: Positive = 1.1
    bypass_share: Share = 0.02
    time_constant_h: Annotated[float, Field(ge=1, le=1000)] = 80.0
    setpoint_c: RoomC = 21.0
    setback_k: Annotated[float, Field(ge=0, le=10)] = 1.0
    comfort_min_c: RoomC = 20.0
    comfort_night_min_c: RoomC = 18.0
    comfort_max_c: RoomC = 24.0
    hot_water_share: Share = 0.08
    hot_water_supply_c: Annotated[float, Field(ge=35, le=100)] = HOT_WATER_SUPPLY_C
    internal_gain_share: Share = 0.09
    solar_m2_per_kw: NotNegative = 0.6

    def design_flow_kg_s(self, design_kw: Array, kj_kg_k: float) -> Array:
        return design_kw / (kj_kg_k * (self.design_supply_c - self.design_return_c))

    def substations(self, design_kw: Array, kj_kg_k: float) -> Substations:
        radiator_kw = design_kw * self.radiator_oversize
        design_c = self.design_supply_c, self.design_return_c
        return Substations(
            radiator_kw, *design_c, kj_kg_k, self.hot_water_supply_c, self.approach_k
        )

    def lowest_c(self, hour_of_day: float) -> float:
        """The lower end of the comfort band."""
        by_day = COMFORT_H[0] <= hour_of_day < COMFORT_H[1]
        return self.comfort_min_c if by_day else self.comfort_night_min_c

    def discomfort_k(self, indoor_c: Array, lowest_c: float, design_kw: Array) -> float:
        """How far rooms are outside the comfort band, averaged over buildings by their size."""
        outside_k = np.maximum(lowest_c - indoor_c, indoor_c - self.comfort_max_c)
        return float(np.maximum(outside_k, 0) @ design_kw / design_kw.sum())

    @model_validator(mode="after")
    def _temperatures_are_in_order(self) -> Self:
        if self.design_supply_c <= self.design_return_c:
            raise ValueError("design_supply_c must be above design_return_c")
        if self.comfort_max_c <= max(self.comfort_min_c, self.comfort_night_min_c):
            raise ValueError("comfort_max_c must be above the lower comfort limits")
        return self


@dataclass(frozen=True)
class Conditions:
    """What the buildings meet during one step."""

    time_s: float
    hour_of_day: float
    outdoor_c: float
    solar_w_m2: float
    hot_water: float  # the town's use of hot water, relative to its mean
    supply_c: Array  # at each substation, as it last measured it
    differential_kpa: Array
    indoor_offset_k: Array | float
    bypass_share: float
    balanced_kpa: float = 0.0  # constant flows are balanced to no less than this
    habit: Array | None = None  # a factor on the heat that each building asks for


@dataclass(frozen=True)
class Served:
    """Means over the step that has just ended."""

    indoor_c: Array
    setpoint_c: Array
    unmet_kw: Array
    discomfort_k: float  # outside the comfort band, averaged over buildings by their size
    used_kw: float  # hot water, and heat lost outdoors less the free gains


class HeatUsers(ABC):
    """The substations' side of a building, whatever makes its demand."""

    def __init__(self, settings: BuildingSettings, design_kw: Array, kj_kg_k: float) -> None:
        self.settings = settings
        self.design_kw = design_kw
        self.design_flow_kg_s = settings.design_flow_kg_s(design_kw, kj_kg_k)
        self._substations = settings.substations(design_kw, kj_kg_k)
        self._step: State = {}  # what `receive` must remember of `request`
        self._counted: Mask | slice = slice(None)

    @abstractmethod
    def request(self, now: Conditions) -> tuple[Array, Array]:
        """The flow in kg/s and the heat in kW that each substation asks for in this step."""

    @abstractmethod
    def receive(self, heat_kw: Array) -> Served:
        """End the step with the heat that the water gave up in it."""

    @property
    def stored_kwh(self) -> float:
        return 0.0

    def count_only(self, counted: Mask) -> None:
        """Leave the other buildings out of the heat that is used and stored."""
        self._counted = counted

    def serve(self, now: Conditions, wanted_kw: Array, indoor_c: Array) -> tuple[Array, Array]:
        """The flow and the heat with which the substations answer a plain demand for heat."""
        return self._draw(now, wanted_kw, np.zeros_like(wanted_kw), indoor_c)[:2]

    def _sum(self, values: Array) -> float:
        return float(values[self._counted].sum())

    def snapshot(self) -> State:
        return {key: np.copy(value) for key, value in self._step.items()}

    def restore(self, state: State) -> None:
        self._step = {key: np.copy(value) for key, value in state.items()}

    def _draw(
        self, now: Conditions, space_kw: Array, hot_water_kw: Array, indoor_c: Array
    ) -> tuple[Array, Array, Array]:
        """The flow, and the heat for the rooms and for hot water that the substation can pass."""
        constant = self.settings.flow == "constant"
        kpa = np.maximum(now.differential_kpa, 0)
        if constant and kpa.any():
            # Flows are balanced to the worst substation that no valve has cut off.
            kpa = np.minimum(kpa, max(kpa[kpa > 0].min(), now.balanced_kpa))
        rated_kg_s = self.design_flow_kg_s * np.sqrt(kpa / RATED_DIFFERENTIAL_KPA)
        most_kg_s = rated_kg_s * (1.0 if constant else self.settings.valve_oversize)
        draw = self._substations.draw(space_kw, hot_water_kw, now.supply_c, indoor_c, most_kg_s)
        flow_kg_s = most_kg_s if constant else draw.flow_kg_s + now.bypass_share * rated_kg_s
        return flow_kg_s, draw.space_kw, draw.hot_water_kw


class Buildings(HeatUsers):
    """Buildings with thermal mass, gains, thermostats and hot water, each a little different."""

    def __init__(
        self,
        settings: BuildingSettings,
        design_kw: Array,
        *,
        step_s: float,
        kj_kg_k: float,
        seed: int,
        outdoor_c: float,
        own: OwnValues | None = None,
    ) -> None:
        """`outdoor_c` is the temperature with which the structures start in balance."""
        own = own or OwnValues()
        settings = own.in_place(settings)
        super().__init__(settings, design_kw, kj_kg_k)
        self._seed = seed
        # A long step takes the mean of the hours within it, so that the heat does not depend on it.
        hours = math.ceil(step_s / 3600)
        self._within_s = step_s / hours * np.arange(hours)
        self._step_s = step_s
        mass, sun, habit = np.random.default_rng([seed, 1]).uniform(-1, 1, (3, len(design_kw)))
        sun *= "solar_m2_per_kw" not in own.keys
        self._solar_m2 = settings.solar_m2_per_kw * design_kw * (1 + 0.4 * sun)
        self._late_h = SPREAD_H * habit if own.late_h is None else own.late_h
        loss_kw_per_k = design_kw / (ROOM_C - settings.design_outdoor_c)
        time_constant_h = settings.time_constant_h * (1 + 0.3 * mass)
        self._envelopes = Envelopes(loss_kw_per_k, time_constant_h, step_s)
        night_share = ((NIGHT_H[1] - NIGHT_H[0]) % 24) / 24
        daily_mean_c = settings.setpoint_c - settings.setback_k * night_share
        self._envelopes.settle(np.full_like(design_kw, daily_mean_c), outdoor_c)

    @property
    def stored_kwh(self) -> float:
        return self._envelopes.stored_kwh

    def count_only(self, counted: Mask) -> None:
        super().count_only(counted)
        self._envelopes.counted = counted.astype(float)

    def request(self, now: Conditions) -> tuple[Array, Array]:
        settings, envelopes = self.settings, self._envelopes
        hours = now.hour_of_day + self._within_s / 3600
        own_hour = (hours[:, None] - self._late_h) % 24
        night = ((own_hour >= NIGHT_H[0]) | (own_hour < NIGHT_H[1])).sum(axis=0) / len(hours)
        setpoint_c = settings.setpoint_c - settings.setback_k * night + now.indoor_offset_k
        lowest_c = sum(settings.lowest_c(hour % 24) for hour in hours.tolist()) / len(hours)
        gains_kw = settings.internal_gain_share * self.design_kw
        gains_kw = gains_kw + self._solar_m2 * now.solar_w_m2 / 1000
        # Blinds and open windows shed the gains that would overheat the rooms.
        to_reach_kw = envelopes.reaching(now.outdoor_c)
        bearable_kw = to_reach_kw(settings.comfort_max_c)
        gains_kw = np.minimum(gains_kw, np.maximum(bearable_kw, 0))

        aim_c = thermostat_aim_c(envelopes.air_c, setpoint_c, self._step_s)
        space_kw = np.maximum(to_reach_kw(aim_c) - gains_kw, 0)
        # Missing heat is unmet only once comfort is at stake, and a deficit is counted only once.
        at_stake_kw = to_reach_kw(lowest_c)
        steady_kw = envelopes.loss_kw_per_k * (setpoint_c - now.outdoor_c)
        needed_kw = (np.minimum(at_stake_kw, steady_kw) - gains_kw).clip(0, space_kw)

        dice = (np.random.default_rng([self._seed, 2, int(t)]) for t in now.time_s + self._within_s)
        taps = sum(die.gamma(8, 1 / 8, len(aim_c)) for die in dice) / len(hours)
        hot_water_kw = settings.hot_water_share * self.design_kw * now.hot_water * taps
        habitual: State = {}
        if now.habit is not None:
            # A habit changes the heat that is drawn, but not the rooms: it stands for other uses.
            habitual = {"room_kw": space_kw, "asked_kw": space_kw * now.habit}
            space_kw, needed_kw = habitual["asked_kw"], needed_kw * now.habit
            hot_water_kw = hot_water_kw * now.habit
        flow_kg_s, space_kw, served_kw = self._draw(now, space_kw, hot_water_kw, envelopes.air_c)
        self._step = {
            "outdoor_c": now.outdoor_c,
            "lowest_c": lowest_c,
            "setpoint_c": setpoint_c,
            "gains_kw": gains_kw,
            "needed_kw": needed_kw,
            "hot_water_kw": hot_water_kw,
            "served_kw": served_kw,
            **habitual,
        }
        return flow_kg_s, space_kw + served_kw

    def receive(self, heat_kw: Array) -> Served:
        step = self._step
        hot_water_kw = np.minimum(step["served_kw"], heat_kw)
        room_kw = space_kw = heat_kw - hot_water_kw
        other_kw = 0.0
        if (asked_kw := step.get("asked_kw")) is not None:
            met = np.divide(space_kw, asked_kw, out=np.ones_like(space_kw), where=asked_kw > 0)
            room_kw = step["room_kw"] * np.minimum(met, 1)
            other_kw = self._sum(space_kw - room_kw)
        warming_kw = room_kw + step["gains_kw"]
        indoor_c, lost_kw = self._envelopes.step(warming_kw, float(step["outdoor_c"]))
        unmet_kw = step["hot_water_kw"] - hot_water_kw + np.maximum(step["needed_kw"] - space_kw, 0)
        return Served(
            indoor_c=indoor_c,
            setpoint_c=step["setpoint_c"],
            unmet_kw=unmet_kw,
            discomfort_k=self.settings.discomfort_k(indoor_c, step["lowest_c"], self.design_kw),
            used_kw=lost_kw + (self._sum(hot_water_kw) - self._sum(step["gains_kw"])) + other_kw,
        )

    def snapshot(self) -> State:
        return {"step": super().snapshot(), "temperature_c": self._envelopes.temperature_c.copy()}

    def restore(self, state: State) -> None:
        super().restore(state["step"])
        self._envelopes.temperature_c = np.array(state["temperature_c"])


class MeasuredDemand(HeatUsers):
    """Recorded heat demand in place of buildings. Rooms are taken to be at their set-point."""

    def __init__(
        self,
        settings: BuildingSettings,
        design_kw: Array,
        demand_kw: Array,
        *,
        step_s: float,
        kj_kg_k: float,
    ) -> None:
        """`demand_kw` has a row per step and a column per substation. Its last row holds on."""
        super().__init__(settings, design_kw, kj_kg_k)
        self._demand_kw = demand_kw
        self._step_s = step_s
        self._indoor_c = np.full_like(design_kw, settings.setpoint_c)

    def request(self, now: Conditions) -> tuple[Array, Array]:
        wanted_kw = self._demand_kw[min(int(now.time_s // self._step_s), len(self._demand_kw) - 1)]
        self._step = {"wanted_kw": wanted_kw}
        return self.serve(now, wanted_kw, self._indoor_c)

    def receive(self, heat_kw: Array) -> Served:
        unmet_kw = np.maximum(self._step["wanted_kw"] - heat_kw, 0)
        return Served(self._indoor_c, self._indoor_c, unmet_kw, 0.0, self._sum(heat_kw))
