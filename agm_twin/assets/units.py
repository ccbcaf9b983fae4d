"""The units that make and store heat, with their limits and costs."""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from agm_twin.core.settings import NotNegative, Positive, Section, Share, WaterC

KELVIN = 273.15
Efficiency = Annotated[float, Field(gt=0, le=1.1)]  # condensing boilers pass 1 of the net value
Name = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]  # buses often have numbers


class Tariff(Section):
    """What energy costs and emits, beside the market price of electricity."""

    fuel_eur_mwh: NotNegative = 48.0
    grid_fee_eur_mwh: NotNegative = 30.0  # on electricity drawn, not on electricity fed in
    heat_value_eur_mwh: NotNegative = 45.0  # of heat left in store at the end
    fuel_co2_kg_mwh: NotNegative = 201.0
    grid_co2_kg_mwh: NotNegative = 380.0


class Unit(Section):
    kind: ClassVar[str]
    name: Name
    heat_kw: Positive
    min_load: Share = 0.0
    ramp_per_h: Positive | None = None  # as a share of `heat_kw`
    upkeep_eur_mwh: NotNegative = 1.0

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        """Fuel burnt and electricity drawn per unit of heat. Generation is negative."""
        raise NotImplementedError

    def most_share(self, supply_c: float, return_c: float) -> float:
        """The share of the rise from return to supply that this unit can provide."""
        return 1.0

    def cost_eur_mwh(
        self, fuel: float, power: float, price_eur_mwh: float, tariff: Tariff
    ) -> float:
        """The cost of heat, from what `per_heat` gives."""
        electricity = power * price_eur_mwh + max(power, 0) * tariff.grid_fee_eur_mwh
        return fuel * tariff.fuel_eur_mwh + electricity + self.upkeep_eur_mwh


class Boiler(Unit):
    kind = "boiler"
    efficiency: Efficiency = 0.92

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        return 1 / self.efficiency, 0.0


class Chp(Unit):
    """Heat and power in a fixed ratio, as from a gas engine or a back-pressure turbine."""

    kind = "chp"
    min_load: Share = 0.4
    upkeep_eur_mwh: NotNegative = 8.0
    heat_efficiency: Efficiency = 0.46
    power_efficiency: Efficiency = 0.41

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        return 1 / self.heat_efficiency, -self.power_efficiency / self.heat_efficiency


class HeatPump(Unit):
    kind = "heat_pump"
    upkeep_eur_mwh: NotNegative = 2.0
    lorenz_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.5
    source_c: Annotated[float, Field(ge=-30, le=80)] | None = None  # None is the outdoor air
    source_cooling_k: Annotated[float, Field(ge=0, le=30)] = 5.0
    max_supply_c: WaterC = 85.0

    def cop(self, supply_c: float, return_c: float, outdoor_c: float) -> float:
        """A share of the Lorenz COP, which takes both streams at their mean temperatures."""
        source_c = outdoor_c if self.source_c is None else self.source_c
        cold_k = _log_mean_k(source_c, source_c - self.source_cooling_k)
        hot_k = _log_mean_k(max(min(supply_c, self.max_supply_c), return_c), return_c)
        return max(self.lorenz_efficiency * hot_k / max(hot_k - cold_k, 15.0), 1.0)

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        return 0.0, 1 / self.cop(supply_c, return_c, outdoor_c)

    def most_share(self, supply_c: float, return_c: float) -> float:
        if supply_c <= self.max_supply_c:
            return 1.0
        return max(self.max_supply_c - return_c, 0) / max(supply_c - return_c, 1e-9)


class Tank(Section):
    """An ideally stratified store. It loses a share of its content a day."""

    kind: ClassVar[str] = "tank"
    name: Name
    capacity_kwh: Positive
    heat_kw: Positive
    loss_per_day: Annotated[float, Field(ge=0, lt=1)] = 0.01
    initial_share: Share = 0.5

    def kept(self, step_s: float) -> float:
        """The share of the content that outlasts a step."""
        return float((1 - self.loss_per_day) ** (step_s / 86400))


def _log_mean_k(one_c: float, other_c: float) -> float:
    if abs(one_c - other_c) < 1e-6:
        return one_c + KELVIN
    return (one_c - other_c) / math.log((one_c + KELVIN) / (other_c + KELVIN))
