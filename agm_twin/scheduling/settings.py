"""The keys of a dispatch scenario. docs/dispatch.md explains them."""

import math
from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from agm_twin.assets.units import (
    LARGEST,
    Amount,
    Boiler,
    Chp,
    CostCurve,
    HeatPump,
    OperatingRegion,
    Signed,
    Size,
    Tank,
    Unit,
)
from agm_twin.core.arrays import Array
from agm_twin.core.settings import Duration, Section, Share, WaterC, readable_version

VERSION = 1

# One number for all steps, a value per step or per hour, or a column of the profiles table.
ProfileValue = float | tuple[float, ...] | str


def _profile(value: Any) -> ProfileValue:
    if isinstance(value, str):
        return value
    items = value if isinstance(value, list | tuple) else [value]
    if not all(type(item) in (int, float) and abs(item) <= LARGEST for item in items):
        raise ValueError(
            "must be a number within ±1e6, a list of them, or a column of the profiles table"
        )
    return tuple(map(float, items)) if items is value else float(value)


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _midnight(value: Any) -> Any:
    return datetime.combine(value, time()) if type(value) is date else value


Profile = Annotated[ProfileValue, PlainValidator(_profile)]
Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1, max_length=200)]
RoomC = Annotated[float, Field(ge=0, le=40)]


class Generator(CostCurve):
    id: Name
    bus: Name
    min_mw: Signed = 0.0
    max_mw: Signed

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError("min_mw is above max_mw")
        return self


class Wind(Section):
    id: Name
    bus: Name
    capacity_mw: Amount
    available: Profile
    curtailment_eur_mwh: Signed = 0.0


class Market(Section):
    id: Name
    bus: Name | None = None
    price_eur_mwh: Profile
    import_mw: Amount
    export_mw: Amount = 0.0


class UnitEntry(Section):
    """A heat unit as a dispatch file writes it.

    `unit` gives it in the terms of `assets/units.py`. The keys are checked here, under the names
    and ranges of this format, so the unit is built without a second check.
    """

    profile_ranges: ClassVar[dict[str, tuple[float, float]]] = {}  # of the keys that are profiles
    id: Name
    source: Name | None = None

    def unit(self) -> Unit | Tank:
        raise NotImplementedError

    def at(self, profiles: Mapping[ProfileValue, Array], step: int) -> Self:
        """This entry with each profile replaced by its value in one step."""
        values = {key: profiles[getattr(self, key)][step] for key in self.profile_ranges}
        return self.model_copy(update=values)


class ChpEntry(OperatingRegion, UnitEntry):
    bus: Name

    def unit(self) -> Chp:
        heat_kw = 1000 * max(heat_mw for _, heat_mw in self.corners_mw)
        return Chp.model_construct(name=self.id, heat_kw=heat_kw, region=self)


class BoilerEntry(UnitEntry):
    max_mw: Amount
    cost_eur_mwh: Signed

    def unit(self) -> Boiler:
        return Boiler.model_construct(
            name=self.id, heat_kw=1000 * self.max_mw, upkeep_eur_mwh=self.cost_eur_mwh
        )


class HeatPumpEntry(UnitEntry):
    profile_ranges = {"cop": (0.5, 20)}
    bus: Name
    max_mw: Amount
    cop: Profile

    def unit(self) -> HeatPump:
        return HeatPump.model_construct(
            name=self.id, heat_kw=1000 * self.max_mw, upkeep_eur_mwh=0.0, given_cop=self.cop
        )


class TankEntry(UnitEntry):
    capacity_mwh: Size
    charge_mw: Size
    discharge_mw: Size
    start_share: Share = 0.5
    efficiency: Annotated[float, Field(ge=0.1, le=1)] = 0.98
    loss_per_h: Share = 0.002

    @model_validator(mode="after")
    def _can_be_refilled(self) -> Self:
        if (
            self.loss_per_h * self.start_share * self.capacity_mwh
            > self.efficiency * self.charge_mw
        ):
            raise ValueError("loses heat faster than charge_mw replaces it")
        return self

    def unit(self) -> Tank:
        return Tank.model_construct(
            name=self.id,
            capacity_kwh=1000 * self.capacity_mwh,
            heat_kw=1000 * self.discharge_mw,
            loss_per_day=-math.expm1(-24 * self.loss_per_h),
            initial_share=self.start_share,
            charge_kw=1000 * self.charge_mw,
            efficiency=self.efficiency,
        )


class HeatingNetwork(Section):
    id: Name
    path: str | None = None
    model: str | None = None
    buildings: str
    heat_forecast: str | None = None
    pipe_loss_share: Share = 0.1
    source_flow_kg_s: dict[str, Size] = Field(default_factory=dict)
    ambient_c: Profile = 8.0
    min_supply_c: WaterC = 70.0
    max_supply_c: WaterC = 110.0
    supply_ramp_k_h: Size = 10.0
    min_return_c: WaterC = 30.0
    max_return_c: WaterC | None = None
    min_indoor_c: RoomC = 18.0
    max_indoor_c: RoomC = 24.0
    start_indoor_c: RoomC = 21.0
    chp: list[ChpEntry] = Field(default_factory=list)
    boilers: list[BoilerEntry] = Field(default_factory=list)
    heat_pumps: list[HeatPumpEntry] = Field(default_factory=list)
    tanks: list[TankEntry] = Field(default_factory=list)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.min_return_c < self.min_supply_c <= self.max_supply_c:
            raise ValueError("needs min_return_c < min_supply_c <= max_supply_c")
        if self.max_return_c is not None and self.max_return_c <= self.min_return_c:
            raise ValueError("needs min_return_c < max_return_c")
        if not self.min_indoor_c <= self.start_indoor_c <= self.max_indoor_c:
            raise ValueError("needs min_indoor_c <= start_indoor_c <= max_indoor_c")
        return self

    @property
    def units(self) -> dict[str, list[UnitEntry]]:
        """The units by their key. Every key that holds a list is a kind of unit."""
        return {key: value for key, value in self if isinstance(value, list)}


class Period(Section):
    grid: str
    profiles: str | None = None
    start: Annotated[datetime, BeforeValidator(_midnight)] | None = None
    hours: Annotated[float, Field(gt=0, le=744)] = 24.0
    step: Annotated[Duration, Field(ge=60, le=86400)] = 3600.0
    order: Annotated[int, Field(ge=1, le=1000)] = 4
    load_scale: Profile = 1.0
    pv_scale: Profile = 0.0
    outdoor_c: Profile | None = None
    ramp_share_h: Size | None = None


class DispatchFile(Section):
    version: Annotated[int, Field(ge=1), readable_version(VERSION)] = VERSION
    name: str | None = None
    dispatch: Period
    generators: list[Generator] = Field(default_factory=list)
    wind: list[Wind] = Field(default_factory=list)
    markets: list[Market] = Field(default_factory=list)
    networks: list[HeatingNetwork] = Field(default_factory=list)
