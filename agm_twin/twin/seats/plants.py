"""Other people's plants among ours."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from agm_twin.assets.plant import PRODUCER_KEYS, Duty, Plant, PlantSettings, Production
from agm_twin.assets.units import Boiler
from agm_twin.core.errors import InputError, RunError
from agm_twin.core.quantities import QUANTITIES
from agm_twin.guests.links import ById, Role
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Values
from agm_twin.twin.plants import PlantsPart
from agm_twin.twin.seats.seat import Seat, StandIn

_OF_THE_DUTY = ("setpoint_c", "flow_kg_s", "return_c", "outdoor_c", "price_eur_mwh")
_LEAST_RATE_KW_K = 1e-9


class ForeignUnit(Boiler):
    """All of a foreign plant. To a controller it is a boiler, which needs no set-point."""

    kind = "stand_in"


def without_units(scenario: Scenario, sources: Collection[str]) -> Scenario:
    """The scenario with one `ForeignUnit` in place of the units of these plants."""

    def emptied(plant: PlantSettings) -> PlantSettings:
        if plant.is_store:
            raise InputError(f"the plant at {plant.source!r} is a store, which takes no stand-in")
        heat_kw = sum(unit.heat_kw for unit in plant.producers)
        unit = ForeignUnit(name=f"{plant.source}-stand-in", heat_kw=heat_kw, upkeep_eur_mwh=0)
        units = {**dict.fromkeys(PRODUCER_KEYS, ()), "boiler": (unit,), "tank": None}
        return plant.model_copy(update=units)

    file = scenario.file
    gone = {unit.name for plant in file.plants if plant.source in sources for unit in plant.units}
    plants = tuple(emptied(plant) if plant.source in sources else plant for plant in file.plants)
    events = tuple(event for event in file.events if event.unit not in gone)
    return replace(scenario, file=file.model_copy(update={"plants": plants, "events": events}))


class ForeignPlant(Plant):
    """Keeps our header around a stand-in, so that the heat booked is the heat that water took."""

    said: dict[str, float]
    flow_kg_s = 0.0  # that it had to heat in its last step

    def demand_kw(self, step_s: float, duty: Duty) -> float:
        """The heat that would hold the set-point."""
        rise_k = max(duty.setpoint_c - duty.return_c, 0)
        return max(duty.flow_kg_s * self._kj_kg_k * rise_k - self.header_kwh * 3600 / step_s, 0)

    def step(self, step_s: float, duty: Duty) -> Production:
        said, step_h, self.flow_kg_s = self.said, step_s / 3600, duty.flow_kg_s
        rate_kw_k = max(duty.flow_kg_s * self._kj_kg_k, _LEAST_RATE_KW_K)
        held_kw = self.header_kwh / step_h
        if "supply_c" in said:
            supply_c = said["supply_c"]
            heat_kw = rate_kw_k * (supply_c - duty.return_c) - held_kw
        else:
            hottest_c = max(self.settings.max_supply_c, duty.return_c)
            most_kw = rate_kw_k * (hottest_c - duty.return_c) - held_kw
            heat_kw = min(said["heat_kw"], max(most_kw, 0))
            supply_c = min(duty.return_c + max(held_kw + heat_kw, 0) / rate_kw_k, hottest_c)
        self.header_kwh += heat_kw * step_h
        power_kw = said.get("power_kw", 0.0)
        fuel_kw = said.get("fuel_kw", 0.0 if "power_kw" in said else math.nan)
        (unit,) = self.settings.producers
        cost_eur_h = unit.cost_eur_mwh(fuel_kw, power_kw, duty.price_eur_mwh, self._tariff) / 1000
        cost_eur_h = said.get("cost_eur_h", cost_eur_h)
        # As ours does, a further plant that is off stops, and does not pump cold water.
        off = "supply_c" not in said and heat_kw == 0 and self.demand_kw(step_s, duty) > 0
        share = 0.0 if off and duty.may_stop else 1.0
        return Production(supply_c, [heat_kw], [fuel_kw], [power_kw], cost_eur_h, 0.0, share)


class PlantsSeat(Seat, PlantsPart):
    """Takes a scenario from `without_units`."""

    role = Role(
        "plant",
        shown=(*_OF_THE_DUTY, "demand_kw"),
        answers=("supply_c", "heat_kw", "power_kw", "fuel_kw", "cost_eur_h"),
        needs=("supply_c", "heat_kw"),
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._foreign: dict[str, ForeignPlant] = {}
        self._asked: list[Duty] = []

    def parameters(self) -> dict[str, dict[str, Any]]:
        return {
            plant.source: {"name": plant.source, "design_kw": plant.units[0].heat_kw}
            for plant in self._scenario.plants
        }

    def seat(self, stand_in: StandIn) -> None:
        super().seat(stand_in)
        site = self._scenario.site
        for source in stand_in.ids:
            index = self._sources.index(source)
            plant = ForeignPlant(site.plants[index], site.tariff, site.heat_capacity_kj_kg_k)
            self._plants[index] = self._foreign[source] = plant

    def unknowns(self, stand_in: StandIn) -> Iterator[str]:
        yield "The units, tank and trips that the scenario has there are left out."
        if not stand_in.gives("supply_c"):
            yield "Heat that would take the water above max_supply_c is paid for, but lost."
        if not (stand_in.gives("power_kw") or stand_in.gives("fuel_kw")):
            lost = "CO₂ is" if stand_in.gives("cost_eur_h") else "cost and CO₂ are"
            yield f"It gives neither power_kw nor fuel_kw, so the run's {lost} not known."

    def _show(self, time_s: int, inputs: Values) -> ById:
        before, self._asked = self._asked, self._duties(time_s, inputs)
        duties = dict(zip(self._sources, self._asked, strict=True))
        first = self._sources[self._balancing]
        if before and first in self._foreign:
            # It is asked before others stop, so it expects to take over the share of last time.
            more_kg_s = self._foreign[first].flow_kg_s - before[self._balancing].flow_kg_s
            then_kg_s, now_kg_s = (sum(d.flow_kg_s for d in step) for step in (before, self._asked))
            more_kg_s *= now_kg_s / then_kg_s if then_kg_s else 0.0
            duties[first] = replace(duties[first], flow_kg_s=duties[first].flow_kg_s + more_kg_s)
        return {
            source: {name: float(getattr(duties[source], name)) for name in _OF_THE_DUTY}
            | {"demand_kw": plant.demand_kw(self.step_s, duties[source])}
            for source, plant in self._foreign.items()
        }

    def _check(self, id_: str, answer: dict[str, float]) -> None:
        super()._check(id_, answer)
        low_c, high_c = QUANTITIES["supply_c"].plausible
        if not low_c < answer.get("supply_c", high_c) <= high_c:
            raise RunError(f"it sent a supply of {answer['supply_c']:g} °C; check its unit")
        if answer.get("heat_kw", 0) < 0:
            raise RunError(f"it sent {answer['heat_kw']:g} kW, but heat that is made is positive")

    def _take(self, time_s: int, answers: ById) -> dict[str, Any]:
        for source, plant in self._foreign.items():
            plant.said = answers[source]
        return self._produce(self._asked)
