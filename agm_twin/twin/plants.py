"""The plants: turn set-points and the flow that the buildings ask for into heat and power."""

from typing import Any

import numpy as np

from agm_twin.assets.plant import Duty, Plant
from agm_twin.core.arrays import Array, State
from agm_twin.scenario.events import in_force
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Members, Part, Values, given

_OF_A_UNIT = ("heat_kw", "power_kw", "fuel_kw", "stored_kwh")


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
    )
    outputs = (
        "feed_c",
        "feed_flow_kg_s",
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
        self._plants = [Plant(settings, file.prices, kj_kg_k) for settings in scenario.plants]
        self._balancing = self._sources.index(file.plants[0].source)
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

        outdoor_c = inputs["outdoor_c"]
        flow_kg_s = self._flows_kg_s(time_s, float(np.nansum(inputs["request_flow_kg_s"])))
        setpoint_c = given(inputs, "setpoint_c", lambda: file.heating_curve(outdoor_c), count)
        return_c = given(inputs, "source_return_c", file.buildings.design_return_c, count)
        unit_kw = given(inputs, "unit_setpoint_kw", np.nan, self._ends[-1]).tolist()
        price = inputs.get("price_eur_mwh", file.prices.mean_eur_mwh)
        tripped = {str(event.unit) for event in in_force(file.events, "trip", time_s)}
        duties = []
        for i, (plant, end) in enumerate(zip(self._plants, self._ends, strict=True)):
            own_kw = unit_kw[end - len(plant.settings.units) : end]
            aim_c, kg_s, back_c = float(setpoint_c[i]), float(flow_kg_s[i]), float(return_c[i])
            duties.append(Duty(aim_c, kg_s, back_c, outdoor_c, price, own_kw, tripped))
        return duties

    def _produce(self, duties: list[Duty]) -> dict[str, Any]:
        header_kwh = sum(plant.header_kwh for plant in self._plants)
        made, stored_kwh = [], np.zeros(self._ends[-1])
        for plant, duty, end in zip(self._plants, duties, self._ends, strict=True):
            made.append(plant.step(self.step_s, duty))
            stored_kwh[end - 1] = plant.tank_kwh
        flow_kg_s = np.array([duty.flow_kg_s for duty in duties])
        self._made_kwh = np.array([sum(one.heat_kw) * self.step_s / 3600 for one in made])
        flow_kg_s[self._balancing] = np.nan
        return {
            "feed_c": np.array([one.supply_c for one in made]),
            "feed_flow_kg_s": flow_kg_s,
            "unit_heat_kw": np.array([kw for one in made for kw in one.heat_kw]),
            "unit_power_kw": np.array([kw for one in made for kw in one.power_kw]),
            "unit_fuel_kw": np.array([kw for one in made for kw in one.fuel_kw]),
            "unit_stored_kwh": stored_kwh,
            "tank_loss_kw": sum(one.tank_loss_kw for one in made),
            "plant_cost_eur_h": sum(one.cost_eur_h for one in made),
            "header_kwh": header_kwh,
        }

    def _flows_kg_s(self, time_s: int, total_kg_s: float) -> Array:
        shares = {plant.settings.source: plant.settings.flow_share for plant in self._plants}
        shares.update(
            (str(e.source), e.share) for e in in_force(self._file.events, "flow_share", time_s)
        )
        flow_kg_s = np.array([share or 0.0 for share in shares.values()])
        flow_kg_s *= total_kg_s / max(flow_kg_s.sum(), 1.0)
        most_kg_s = [plant.settings.max_flow_kg_s or np.inf for plant in self._plants]
        flow_kg_s = np.minimum(flow_kg_s, most_kg_s)
        flow_kg_s[self._balancing] = max(total_kg_s - flow_kg_s.sum(), 0.0)
        return flow_kg_s

    def snapshot(self) -> State:
        return {"plants": [plant.snapshot() for plant in self._plants], **super().snapshot()}

    def restore(self, state: State) -> None:
        for plant, own in zip(self._plants, state["plants"], strict=True):
            plant.restore(own)
        super().restore(state)
