"""What a controller sees, and what it may set."""

import copy
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.assets.buildings import BuildingSettings
from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.units import Tariff
from agm_twin.control.curve import HeatingCurve
from agm_twin.core.arrays import Array, State

if TYPE_CHECKING:
    from agm_twin.forecasting.predictor import Outlook


@dataclass(frozen=True, kw_only=True)
class Site:
    """What the operator knows beforehand. It holds nothing of the pipes."""

    sources: tuple[str, ...]
    loads: tuple[str, ...]
    step_s: float  # between two calls of the controller
    row_s: float  # of readings, forecasts and plans
    plants: tuple[PlantSettings, ...]  # one per source
    tariff: Tariff
    heating_curve: HeatingCurve
    buildings: BuildingSettings  # the design values, from which each building departs
    design_kw: Array  # per load
    heat_capacity_kj_kg_k: float
    differential_range_kpa: tuple[float, float]
    max_offset_k: float
    voltage_range_pu: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Observation:
    """Readings are of the row that has just ended: noisy, and NaN where there is none."""

    time: datetime
    time_s: float
    site: Site
    # Readings, for the sources and then the loads.
    supply_c: Array
    return_c: Array
    flow_kg_s: Array
    heat_kw: Array
    indoor_c: Array  # loads only
    # Forecasts, one value a row from now on. Their error grows from none in the first row.
    outdoor_c: Array
    solar_w_m2: Array
    price_eur_mwh: Array
    grid_demand_kw: Array  # households less PV
    # The plants and the grid. Before their first step, powers are 0 and voltages NaN.
    unit_heat_kw: Mapping[str, float]
    unit_power_kw: Mapping[str, float]
    tank_kwh: Mapping[str, float]
    tripped: frozenset[str]
    pump_kw: float
    differential_kpa: float  # the operator's own pump set-point
    voltage_pu: Array
    grid_loading_percent: float
    agm: "Outlook | None"  # None before the first row


@dataclass(frozen=True)
class Action:
    """Set-points for the coming step. What is left out is left to the plants and the operator."""

    supply_c: ArrayLike  # one value, or one per source
    _: KW_ONLY
    differential_kpa: float | None = None  # at the worst substation
    unit_heat_kw: Mapping[str, float] = field(default_factory=dict)  # a tank charges below 0
    indoor_offset_k: ArrayLike = 0.0  # one value, or one per load
    plan_c: ArrayLike | None = None  # supply temperatures from now on, by row, for the predictor
    note: str | None = None  # counted, and shown in the report


class Controller:
    """Subclass this and write `act`. Keyword arguments of `__init__` are its options."""

    # How far ahead the AGM must reach, if further than the scenario's horizon.
    horizon_s: float = 0.0

    def act(self, now: Observation) -> Action:
        raise NotImplementedError("a controller needs a method act(self, now)")

    def snapshot(self) -> State:
        """The attributes made of numbers, text and arrays. Override this if there are others."""
        return copy.deepcopy({key: value for key, value in vars(self).items() if _is_plain(value)})

    def restore(self, state: State) -> None:
        for key in [key for key, value in vars(self).items() if _is_plain(value)]:
            del vars(self)[key]
        vars(self).update(copy.deepcopy(state))


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    return value is None or isinstance(value, int | float | str)
