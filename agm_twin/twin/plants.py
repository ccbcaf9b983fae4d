"""The plants: turn set-points and the flow that the buildings ask for into heat and power."""

from dataclasses import replace
from typing import Any

import numpy as np

from agm_twin.assets.plant import Duty, Plant
from agm_twin.assets.store_plant import StorePlant, Zones
from agm_twin.core.arrays import Array, State
from agm_twin.scenario.events import in_force
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Members, Part, Values, given

_OF_A_UNIT = ("heat_kw", "power_kw", "fuel_kw", "stored_kwh")
_READY_SHARE = 0.01  # of the flow: the first plant keeps this hot, should the pressure call on it


class PlantsPart(Part):
    name = "plants"
    inputs = (
        "setpoint_c",
        "unit_setpoint_kw",
        "request_flow_kg_s",
        "outdoor_c",
        "price_eur_mwh",
        "source_return_c",
        "source_meter_kwh",
        "source_flow_kg_s",
        "store_zones",
    )
    outputs = (
        "feed_c",
        "feed_flow_kg_s",
        "feed_kpa",
        *(f"unit_{quantity}" for quantity in _OF_A_UNIT),
        "tank_loss_kw",
        "plant_cost_eur_h",
        "header_kwh",
    )
    members = {
        "Plant": Members(
            inputs={
                "setpoint_c": "setpoint_c",
                "return_c": "source_return_c",
                "meter_kwh": "source_meter_kwh",
            },
            outputs={"supply_c": "feed_c"},
        ),
        "Unit": Members(
            inputs={"setpoint_kw": "unit_setpoint_kw"},
            outputs={quantity: f"unit_{quantity}" for quantity in _OF_A_UNIT},
        ),
    }
    stored = {"meter_kwh": "_meter_kwh", "made_kwh": "_made_kwh"}

    def __init__(self, scenario: Scenario) -> None:
        self._file = file = scenario.file
        self.step_s = scenario.network_step_s
        self._sources = scenario.network.source_ids
        self.member_ids = {"Plant": self._sources, "Unit": tuple(u.name for u in scenario.units)}
        kj_kg_k = scenario.site.heat_capacity_kj_kg_k
        self._plants = [
            (StorePlant if settings.is_store else Plant)(settings, file.prices, kj_kg_k)
            for settings in scenario.plants
        ]
        self._stores = {i: p for i, p in enumerate(self._plants) if isinstance(p, StorePlant)}
        self._zones: dict[int, Zones] = {}
        self._balancing = self._sources.index(file.plants[0].source)
        self._kj_kg_k = kj_kg_k
        self._set_kpa = np.array([plant.differential_kpa or np.nan for plant in scenario.plants])
        self._feed_kpa = self._set_kpa  # but for the plants that an event gives a share
        self._ends = np.cumsum([len(settings.units) for settings in scenario.plants])
        self._meter_kwh = np.zeros(len(self._plants))
        self._made_kwh = np.zeros(len(self._plants))

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        return self._produce(self._duties(time_s, inputs))

    def _duties(self, time_s: int, inputs: Values) -> list[Duty]:
        """Book what the network drew in the step before, and say what each plant is to do now."""
        file, count = self._file, len(self._plants)
        meter_kwh = given(inputs, "source_meter_kwh", self._meter_kwh + self._made_kwh, count)
        for plant, drawn_kwh in zip(self._plants, meter_kwh - self._meter_kwh, strict=True):
            plant.deliver(float(drawn_kwh))
        self._meter_kwh = meter_kwh
        if self._stores:
            zones = np.reshape(inputs.get("store_zones", []), (-1, len(Zones._fields))).tolist()
            self._zones = dict(zip(self._stores, map(Zones._make, zones), strict=False))

        outdoor_c = inputs["outdoor_c"]
        setpoint_c = given(inputs, "setpoint_c", lambda: file.heating_curve(outdoor_c), count)
        return_c = given(inputs, "source_return_c", file.buildings.design_return_c, count)
        unit_kw = given(inputs, "unit_setpoint_kw", np.nan, self._ends[-1]).tolist()
        price = inputs.get("price_eur_mwh", file.prices.mean_eur_mwh)
        tripped = {str(event.unit) for event in in_force(file.events, "trip", time_s)}
        flow_kg_s = self._flows_kg_s(time_s, inputs, setpoint_c - return_c, tripped)
        duties = []
        for i, (plant, end) in enumerate(zip(self._plants, self._ends, strict=True)):
            own_kw = unit_kw[end - len(plant.settings.units) : end]
            aim_c, kg_s, back_c = float(setpoint_c[i]), float(flow_kg_s[i]), float(return_c[i])
            further = i != self._balancing
            duties.append(Duty(aim_c, kg_s, back_c, outdoor_c, price, own_kw, tripped, further))
        return duties

    def _produce(self, duties: list[Duty]) -> dict[str, Any]:
        before_kwh = [plant.header_kwh for plant in self._plants]
        header_kwh = sum(before_kwh)
        flow_kg_s, first = np.array([duty.flow_kg_s for duty in duties]), self._balancing
        by_index = {
            i: plant.step(self.step_s, duties[i])
            for i, plant in enumerate(self._plants)
            if i != first and i not in self._stores
        }
        shares = np.array(
            [by_index[i].flow_share if i in by_index else 1 for i in range(len(duties))]
        )
        # The first plant comes last, since it takes over the flow of those that stop.
        rest = replace(duties[first], flow_kg_s=float(flow_kg_s[first] + flow_kg_s @ (1 - shares)))
        for i, store in self._stores.items():
            by_index[i], flow_kg_s[i] = store.exchange(
                self.step_s, duties[i], self._zones.get(i), self._plants[first], rest
            )
            rest = replace(rest, flow_kg_s=float(rest.flow_kg_s - flow_kg_s[i]))
        by_index[first] = self._plants[first].step(self.step_s, rest)
        made, stored_kwh = [by_index[i] for i in range(len(duties))], np.zeros(self._ends[-1])
        stored_kwh[self._ends - 1] = [plant.tank_kwh for plant in self._plants]
        self._made_kwh = np.array([sum(one.heat_kw) * self.step_s / 3600 for one in made])
        for i, store in self._stores.items():  # which has just put its books in order
            header_kwh += store.header_kwh - self._made_kwh[i] - before_kwh[i]
        feed_kpa = np.where(shares < 1, np.nan, self._feed_kpa)
        flow_kg_s = np.where(np.isnan(feed_kpa), shares * flow_kg_s, np.nan)
        flow_kg_s[first] = np.nan
        return {
            "feed_c": np.array([one.supply_c for one in made]),
            "feed_flow_kg_s": flow_kg_s,
            "feed_kpa": None if np.isnan(feed_kpa).all() else feed_kpa,
            "unit_heat_kw": np.array([kw for one in made for kw in one.heat_kw]),
            "unit_power_kw": np.array([kw for one in made for kw in one.power_kw]),
            "unit_fuel_kw": np.array([kw for one in made for kw in one.fuel_kw]),
            "unit_stored_kwh": stored_kwh,
            "tank_loss_kw": sum(one.tank_loss_kw for one in made),
            "plant_cost_eur_h": sum(one.cost_eur_h for one in made),
            "header_kwh": header_kwh,
        }

    def _flows_kg_s(self, time_s: int, inputs: Values, rise_k: Array, tripped: set[str]) -> Array:
        """The flow that each plant is to heat. Where pressure decides it, this is an estimate."""
        total_kg_s = float(np.nansum(inputs["request_flow_kg_s"]))
        plants = [plant.settings for plant in self._plants]
        shares = {plant.source: plant.flow_share for plant in plants}
        shares.update(
            (str(e.source), e.share) for e in in_force(self._file.events, "flow_share", time_s)
        )
        parts = np.array([np.nan if share is None else share for share in shares.values()])
        self._feed_kpa = np.where(np.isnan(parts), self._set_kpa, np.nan)
        pressed = ~np.isnan(self._feed_kpa)
        if pressed.any():
            # As in the step before. One that stood still must be ready for an equal share.
            last_kg_s = given(inputs, "source_flow_kg_s", 0.0, len(plants))
            last = np.where(last_kg_s > 0, last_kg_s / max(last_kg_s.sum(), 1e-30), 1 / len(plants))
            parts[pressed] = last[pressed]
        for i, plant in enumerate(plants):
            if plant.feed_kw and np.isnan(parts[i]) and total_kg_s > 0 and rise_k[i] > 0:
                most_kw = sum(unit.heat_kw for unit in plant.units if unit.name not in tripped)
                parts[i] = min(plant.feed_kw, most_kw) / (self._kj_kg_k * rise_k[i] * total_kg_s)
        parts[self._balancing] = 0.0
        flow_kg_s = np.nan_to_num(parts)
        flow_kg_s *= total_kg_s / max(flow_kg_s.sum(), 1.0)
        flow_kg_s = np.minimum(flow_kg_s, [plant.max_flow_kg_s or np.inf for plant in plants])
        rest_kg_s = total_kg_s - flow_kg_s.sum()
        if pressed.any() and rest_kg_s < _READY_SHARE * total_kg_s:
            rest_kg_s = _READY_SHARE * total_kg_s
        flow_kg_s[self._balancing] = max(rest_kg_s, 0.0)
        return flow_kg_s

    def snapshot(self) -> State:
        return {"plants": [plant.snapshot() for plant in self._plants], **super().snapshot()}

    def restore(self, state: State) -> None:
        for plant, own in zip(self._plants, state["plants"], strict=True):
            plant.restore(own)
        super().restore(state)
