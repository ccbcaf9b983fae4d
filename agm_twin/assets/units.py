"""The units that make and store heat: one vocabulary for co-simulation, control and dispatch.

A unit declares what it gives (`heat_kw`, `limit_c`), what it draws (`per_heat`, `power_sign`) and
what that costs. The plant, the controllers and the dispatch ask only that, never its type.

The fields are the keys of a scenario file. A dispatch file has keys of its own, in MW, which
`scheduling/settings.py` turns into these classes.
"""

import math
from typing import Annotated, ClassVar, NoReturn

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import PydanticKnownError

from agm_twin.core.settings import NotNegative, Positive, Section, Share, WaterC

KELVIN = 273.15
Efficiency = Annotated[float, Field(gt=0, le=1.1)]  # condensing boilers pass 1 of the net value
Name = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]  # buses often have numbers


DRAWS, FEEDS = 1, -1  # the sign of a unit's electricity
LEAST_LIFT_K = 15.0  # a smaller lift would give a COP that no compressor reaches
LARGEST = 1e6  # of any number in a dispatch, whose solver needs them within a few powers of ten
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Size = Annotated[float, Field(gt=0, le=LARGEST)]
Signed = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


def _unknown_key(_: object) -> NoReturn:
    raise PydanticKnownError("extra_forbidden")


# Marks what only the dispatch models. A scenario refuses it, since a run would ignore it.
_DISPATCH_ONLY = (BeforeValidator(_unknown_key), Field(exclude=True, repr=False))


def _convex(corners: list[tuple[float, float]]) -> list[tuple[float, float]]:
    # A corner inside the others sees them all round: no gap between bearings reaches 180°.
    points = np.unique(corners, axis=0)
    for point in points:
        others = points[(points != point).any(axis=1)] - point
        bearings = np.sort(np.arctan2(*others.T))
        if len(others) > 2 and np.diff([*bearings, bearings[0] + 2 * np.pi]).max() < np.pi - 1e-3:
            raise ValueError(f"{point.tolist()} lies inside the others; the region must be convex")
    return corners


class CostCurve(Section):
    """The cost of an hour at an output of P MW: a constant, a term in P and one in P²."""

    cost_eur_mwh: Signed
    cost_eur_mw2_h: Amount = 0.0
    cost_eur_h: Signed = 0.0
    ramp_mw_h: Size | None = None


class OperatingRegion(CostCurve):
    """Where an extraction turbine can run. Its output P is power + `power_per_heat` × heat."""

    corners_mw: Annotated[
        list[tuple[Amount, Amount]], Field(min_length=1, max_length=32), AfterValidator(_convex)
    ]  # each is (power, heat)
    power_per_heat: Amount = 0.15


class Tariff(Section):
    """What energy costs and emits, beside the market price of electricity."""

    fuel_eur_mwh: NotNegative = 48.0
    grid_fee_eur_mwh: NotNegative = 30.0  # on electricity drawn, not on electricity fed in
    heat_value_eur_mwh: NotNegative = 45.0  # of heat left in store at the end
    fuel_co2_kg_mwh: NotNegative = 201.0
    grid_co2_kg_mwh: NotNegative = 380.0


class Unit(Section):
    """Anything that makes heat."""

    kind: ClassVar[str]  # its key in a scenario, and its name in results
    power_sign: ClassVar[int] = 0  # DRAWS, FEEDS, or 0 for a unit that is not on the grid
    peak: ClassVar[bool] = False  # takes up what the others leave, so it gets no set-point
    name: Name
    heat_kw: Positive
    min_load: Share = 0.0
    ramp_per_h: Positive | None = None  # as a share of `heat_kw`
    upkeep_eur_mwh: NotNegative = 1.0
    start_cost_eur: Amount = 0.0
    min_run_h: Annotated[float, Field(ge=0, le=168)] = 0.0
    region: Annotated[OperatingRegion | None, *_DISPATCH_ONLY] = None  # replaces `per_heat`

    @property
    def limit_c(self) -> float:
        """The hottest water that it can make."""
        return math.inf

    @property
    def is_committed(self) -> bool:
        """Whether starting it is a decision that outlasts the step."""
        return bool(self.start_cost_eur or self.min_run_h)

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        """Fuel burnt and electricity drawn per unit of heat. Generation is negative."""
        raise NotImplementedError

    def most_share(self, supply_c: float, return_c: float) -> float:
        """The share of the rise from return to supply that this unit can provide."""
        if supply_c <= self.limit_c:
            return 1.0
        return max(self.limit_c - return_c, 0) / max(supply_c - return_c, 1e-9)

    def cost_eur_mwh(
        self, fuel: float, power: float, price_eur_mwh: float, tariff: Tariff
    ) -> float:
        """The cost of heat, from what `per_heat` gives."""
        electricity = power * price_eur_mwh + max(power, 0) * tariff.grid_fee_eur_mwh
        return fuel * tariff.fuel_eur_mwh + electricity + self.upkeep_eur_mwh


class Boiler(Unit):
    kind = "boiler"
    peak = True
    efficiency: Efficiency = 0.92

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        return 1 / self.efficiency, 0.0


class Chp(Unit):
    """Heat and power in a fixed ratio, as from a gas engine or a back-pressure turbine."""

    kind = "chp"
    power_sign = FEEDS
    min_load: Share = 0.4
    upkeep_eur_mwh: NotNegative = 8.0
    heat_efficiency: Efficiency = 0.46
    power_efficiency: Efficiency = 0.41

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        return 1 / self.heat_efficiency, -self.power_efficiency / self.heat_efficiency


class HeatPump(Unit):
    kind = "heat_pump"
    power_sign = DRAWS
    upkeep_eur_mwh: NotNegative = 2.0
    lorenz_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.5
    source_c: Annotated[float, Field(ge=-30, le=80)] | None = None  # None is the outdoor air
    source_cooling_k: Annotated[float, Field(ge=0, le=30)] = 5.0
    max_supply_c: WaterC = 85.0
    given_cop: Annotated[float | None, *_DISPATCH_ONLY] = None  # replaces the Lorenz COP

    @property
    def limit_c(self) -> float:
        return self.max_supply_c

    def cop(self, supply_c: float, return_c: float, outdoor_c: float) -> float:
        """A share of the Lorenz COP, which takes both streams at their mean temperatures."""
        source_c = outdoor_c if self.source_c is None else self.source_c
        cold_k = _log_mean_k(source_c, source_c - self.source_cooling_k)
        hot_k = _log_mean_k(max(min(supply_c, self.max_supply_c), return_c), return_c)
        return max(self.lorenz_efficiency * hot_k / max(hot_k - cold_k, LEAST_LIFT_K), 1.0)

    def per_heat(self, supply_c: float, return_c: float, outdoor_c: float) -> tuple[float, float]:
        return 0.0, 1 / (self.given_cop or self.cop(supply_c, return_c, outdoor_c))


class Tank(Section):
    """An ideally stratified store. It loses a share of its content a day."""

    kind: ClassVar[str] = "tank"
    name: Name
    capacity_kwh: Positive
    heat_kw: Positive
    loss_per_day: Annotated[float, Field(ge=0, lt=1)] = 0.01
    initial_share: Share = 0.5
    charge_kw: Annotated[float | None, *_DISPATCH_ONLY] = None  # None is `heat_kw`
    efficiency: Annotated[float, *_DISPATCH_ONLY] = 1.0  # on the way in, and again on the way out

    def kept(self, step_s: float) -> float:
        """The share of the content that outlasts a step."""
        return float((1 - self.loss_per_day) ** (step_s / 86400))


def _log_mean_k(one_c: float, other_c: float) -> float:
    if abs(one_c - other_c) < 1e-6:
        return one_c + KELVIN
    return (one_c - other_c) / math.log((one_c + KELVIN) / (other_c + KELVIN))
