"""A heat plant: its units and tank, and the supply temperature that they can hold."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from agm_twin.assets.merit_order import Offer, share_out
from agm_twin.assets.units import Boiler, Chp, Efficiency, HeatPump, Name, Tank, Tariff, Unit
from agm_twin.core.settings import Positive, Section, Share, WaterC
from agm_twin.core.state import Stateful

# Left to itself, a tank is charged by whatever is cheaper than the peak unit, and displaces it.
TANK_COST_SHARE = 0.95
# The merit order does not look ahead. It spreads a start's cost over a run of at least this long.
EXPECTED_RUN_H = 4.0
MOST_UNITS = 12
_OFF_KW = 1e-6
Head = Annotated[float, Field(gt=0, le=5000)]
_LEAST_FLOW_SHARE = 0.01  # of the flow that is asked; a plant that can heat less stops


class PlantSettings(Section):
    source: Name
    bus: Name | None = None
    flow_share: Share | None = None  # of the network's flow; the first plant supplies the rest
    feed_kw: Positive | None = None  # in place of a share
    differential_kpa: Head | None = None  # in place of a share, or of following the worst load
    max_flow_kg_s: Positive | None = None
    min_supply_c: WaterC = 65.0
    max_supply_c: WaterC = 110.0
    ramp_k_per_h: Positive = 12.0
    pump_head_kpa: Head | None = None
    pump_flow_kg_s: Annotated[float, Field(ge=1e-6, le=1e7)] | None = None
    pump_efficiency: Efficiency = 0.7
    chp: tuple[Chp, ...] = ()
    heat_pump: tuple[HeatPump, ...] = ()
    boiler: tuple[Boiler, ...] = ()
    tank: Tank | None = None

    @property
    def producers(self) -> tuple[Unit, ...]:
        return tuple(unit for key in PRODUCER_KEYS for unit in getattr(self, key))

    @property
    def units(self) -> tuple[Unit | Tank, ...]:
        """The producers, then the tank."""
        return (*self.producers, self.tank) if self.tank else self.producers

    @property
    def is_store(self) -> bool:
        """Whether it has only a tank, which the network charges."""
        return self.tank is not None and not self.producers

    @model_validator(mode="after")
    def _can_make_heat(self) -> Self:
        if not (self.is_store or 1 <= len(self.producers) <= MOST_UNITS):
            kinds = f"{', '.join(PRODUCER_KEYS[:-1])} and {PRODUCER_KEYS[-1]}"
            raise ValueError(f"a plant needs 1 to {MOST_UNITS} of {kinds}, or else a tank")
        if self.min_supply_c > self.max_supply_c:
            raise ValueError("min_supply_c is above max_supply_c")
        if (
            sum(way is not None for way in (self.flow_share, self.feed_kw, self.differential_kpa))
            > 1
        ):
            raise ValueError("a plant takes only one of flow_share, feed_kw and differential_kpa")
        if self.pump_flow_kg_s and not self.pump_head_kpa:
            raise ValueError("pump_flow_kg_s needs pump_head_kpa")
        if self.differential_kpa and self.max_flow_kg_s:
            raise ValueError(
                "a plant with differential_kpa is limited by its pump, not max_flow_kg_s"
            )
        return self


# The keys that list producers. Their order is that of the units in results and stored states.
PRODUCER_KEYS = [key for key, field in PlantSettings.model_fields.items() if field.default == ()]


@dataclass(frozen=True)
class Duty:
    """What is asked of a plant in one step."""

    setpoint_c: float
    flow_kg_s: float
    return_c: float  # as last measured
    outdoor_c: float
    price_eur_mwh: float
    unit_setpoint_kw: Sequence[float]  # in the order of `PlantSettings.units`; NaN is automatic
    tripped: Collection[str] = ()
    may_stop: bool = False  # another plant would then take over its flow


@dataclass(frozen=True)
class Production:
    """Means over the step. The lists are in the order of `PlantSettings.units`."""

    supply_c: float
    heat_kw: list[float]
    fuel_kw: list[float]
    power_kw: list[float]
    cost_eur_h: float
    tank_loss_kw: float
    flow_share: float = 1.0  # of the flow that was asked of it


class Plant(Stateful):
    """Commits its units at the start of a step, before it knows that step's return temperature.

    The water in its header takes up the difference, and the next step makes it good.
    """

    stored = {
        "tank_kwh": "tank_kwh",
        "header_kwh": "header_kwh",
        "aim_c": "_aim_c",
        "heat_kw": "_heat_kw",
        "must_run_h": "_must_run_h",
    }
    added = {"must_run_h": {}}

    def __init__(self, settings: PlantSettings, tariff: Tariff, kj_kg_k: float) -> None:
        self.settings = settings
        self._tariff = tariff
        self._kj_kg_k = kj_kg_k
        tank = settings.tank
        self.tank_kwh = tank.capacity_kwh * tank.initial_share if tank else 0.0
        self.header_kwh = 0.0
        self._aim_c = math.nan
        self._heat_kw = [math.nan] * len(settings.units)
        self._must_run_h: dict[str, float] = {}  # what is left of each minimum running time

    def deliver(self, heat_kwh: float) -> None:
        """Take note of the heat that the network drew since the last step."""
        self.header_kwh -= heat_kwh

    def step(self, step_s: float, duty: Duty) -> Production:
        step_h, tank = step_s / 3600, self.settings.tank
        aim_c = self._ramped_c(duty.setpoint_c, step_h)
        rate_kw_k = duty.flow_kg_s * self._kj_kg_k
        demand_kw = max(rate_kw_k * max(aim_c - duty.return_c, 0) - self.header_kwh / step_h, 0)

        needs, costs = self._per_heat(aim_c, duty)
        offers = [self._offer(i, duty, demand_kw, cost, step_h) for i, cost in enumerate(costs)]
        lost_kwh = self.tank_kwh * (1 - tank.kept(step_s)) if tank else 0.0
        self.tank_kwh -= lost_kwh
        if tank:
            offers.append(self._tank_offer(tank, duty, costs, step_h))
            needs.append((0.0, 0.0))
        heat_kw = share_out(demand_kw, self._committed(offers, demand_kw))
        starts_eur, self._heat_kw = self._book_starts(heat_kw, step_h), heat_kw
        if tank:
            self.tank_kwh = min(max(self.tank_kwh - heat_kw[-1] * step_h, 0), tank.capacity_kwh)

        self.header_kwh += sum(heat_kw) * step_h
        flow_share, needed_kw = 1.0, rate_kw_k * (aim_c - duty.return_c)
        if duty.may_stop and needed_kw > 0 and not any(kw > 0 for kw in heat_kw):
            # With its units off, it pumps only as much as its header can still heat.
            flow_share = min(self.header_kwh / step_h / needed_kw, 1.0)
            flow_share = flow_share if flow_share > _LEAST_FLOW_SHARE else 0.0
        reachable_c = duty.return_c + self.header_kwh / step_h / max(flow_share * rate_kw_k, 1e-9)
        running_eur_h = sum(kw * cost for kw, cost in zip(heat_kw, costs, strict=False)) / 1000
        return Production(
            supply_c=max(min(aim_c, reachable_c + 1e-9), duty.return_c),
            heat_kw=heat_kw,
            fuel_kw=[kw * fuel for kw, (fuel, _) in zip(heat_kw, needs, strict=True)],
            power_kw=[kw * power for kw, (_, power) in zip(heat_kw, needs, strict=True)],
            cost_eur_h=running_eur_h + starts_eur / step_h,
            tank_loss_kw=lost_kwh / step_h,
            flow_share=flow_share,
        )

    def reach_kw(self, duty: Duty) -> tuple[float, float]:
        """What the producers can give that are cheap enough to charge a tank, and what all can."""
        costs = self._per_heat(duty.setpoint_c, duty)[1]
        worth_eur_mwh, cheap_kw, most_kw = self._tank_eur_mwh(costs), 0.0, 0.0
        for unit, cost in zip(self.settings.producers, costs, strict=True):
            if unit.name not in duty.tripped:
                most_kw += unit.heat_kw
                # One that needs another unit to finish its water would charge at that one's cost.
                alone = unit.most_share(duty.setpoint_c, duty.return_c) >= 1
                cheap_kw += unit.heat_kw * (alone and cost < worth_eur_mwh)
        return cheap_kw, most_kw

    def _per_heat(self, aim_c: float, duty: Duty) -> tuple[list[tuple[float, float]], list[float]]:
        """Each producer's fuel and electricity per heat, and its cost in EUR/MWh."""
        producers = self.settings.producers
        needs = [unit.per_heat(aim_c, duty.return_c, duty.outdoor_c) for unit in producers]
        return needs, [
            unit.cost_eur_mwh(*need, duty.price_eur_mwh, self._tariff)
            for unit, need in zip(producers, needs, strict=True)
        ]

    def _tank_eur_mwh(self, costs: list[float]) -> float:
        priced = zip(self.settings.producers, costs, strict=True)
        peak_eur_mwh = min((cost for unit, cost in priced if unit.peak), default=max(costs))
        return peak_eur_mwh - (1 - TANK_COST_SHARE) * abs(peak_eur_mwh)

    def _ramped_c(self, setpoint_c: float, step_h: float) -> float:
        settings = self.settings
        aim_c = min(max(setpoint_c, settings.min_supply_c), settings.max_supply_c)
        if not math.isnan(self._aim_c):
            reach_k = settings.ramp_k_per_h * step_h
            aim_c = min(max(aim_c, self._aim_c - reach_k), self._aim_c + reach_k)
        self._aim_c = aim_c
        return aim_c

    def _offer(self, index: int, duty: Duty, demand_kw: float, cost: float, step_h: float) -> Offer:
        unit, before_kw = self.settings.producers[index], self._heat_kw[index]
        running_kw = unit.min_load * unit.heat_kw
        low_kw, high_kw = 0.0, 0.0 if unit.name in duty.tripped else unit.heat_kw
        share = unit.most_share(self._aim_c, duty.return_c)
        if share < 1:
            high_kw = min(high_kw, share * demand_kw)
        if unit.ramp_per_h is not None and not math.isnan(before_kw):
            # A unit starts to its minimum load, and stops from it, within one step.
            reach_kw = unit.ramp_per_h * unit.heat_kw * step_h
            high_kw = min(high_kw, max(before_kw + reach_kw, running_kw))
            if before_kw > max(running_kw, reach_kw) + 1e-9:
                low_kw = max(before_kw - reach_kw, running_kw)
        high_kw = high_kw if high_kw >= running_kw else 0.0
        return Offer(min(low_kw, high_kw), high_kw, cost, duty.unit_setpoint_kw[index], running_kw)

    def _committed(self, offers: list[Offer], demand_kw: float) -> list[Offer]:
        """Units that stand still ask for their start's cost. Those that have just started stay
        on, unless they trip or neither the network nor the tank can take their heat."""
        room_kw = demand_kw - sum(offer.low_kw for offer in offers)
        for index, unit in enumerate(self.settings.producers):
            offer = offers[index]
            more_kw = max(min(offer.min_running_kw, offer.high_kw) - offer.low_kw, 0)
            if unit.name in self._must_run_h and more_kw <= room_kw:
                offers[index] = offer._replace(low_kw=offer.low_kw + more_kw)
                room_kw -= more_kw
            elif unit.start_cost_eur and self._stands_still(index):
                run_mwh = unit.heat_kw / 1000 * max(unit.min_run_h, EXPECTED_RUN_H)
                cost_eur_mwh = offer.cost_eur_mwh + unit.start_cost_eur / run_mwh
                offers[index] = offer._replace(cost_eur_mwh=cost_eur_mwh)
        return offers

    def _stands_still(self, index: int) -> bool:
        """False in the first step, where a unit is taken to have been running."""
        name = self.settings.producers[index].name
        return self._heat_kw[index] <= _OFF_KW and name not in self._must_run_h

    def _book_starts(self, heat_kw: list[float], step_h: float) -> float:
        """The cost of this step's starts."""
        cost_eur, must_run_h = 0.0, {}
        for index, unit in enumerate(self.settings.producers):
            runs, left_h = heat_kw[index] > _OFF_KW, self._must_run_h.get(unit.name, 0.0)
            if runs and self._stands_still(index):
                cost_eur, left_h = cost_eur + unit.start_cost_eur, unit.min_run_h
            if left_h > step_h + 1e-9 and (runs or not unit.min_load):  # which then idles
                must_run_h[unit.name] = left_h - step_h
        self._must_run_h = must_run_h
        return cost_eur

    def _tank_offer(self, tank: Tank, duty: Duty, costs: list[float], step_h: float) -> Offer:
        most_kw = 0.0 if tank.name in duty.tripped else tank.heat_kw
        return Offer(
            low_kw=-min(most_kw, (tank.capacity_kwh - self.tank_kwh) / step_h),
            high_kw=min(most_kw, self.tank_kwh / step_h),
            cost_eur_mwh=self._tank_eur_mwh(costs),
            setpoint_kw=duty.unit_setpoint_kw[-1],
        )
