"""What a controller sees, and what it may set."""

import copy
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.assets.buildings import BuildingSettings
from agm_twin.assets.own_values import OwnValues
from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.units import Tariff
from agm_twin.control.curve import HeatingCurve
from agm_twin.core.arrays import Array, State

if TYPE_CHECKING:
    from agm_twin.forecasting.predictor import Outlook


@dataclass(frozen=True, kw_only=True)
class Site:
    """What the operator knows beforehand. It holds nothing of the pipes.

    Attributes:
        sources: The names of the nodes that feed heat in.
        loads: The names of the substations.
        step_s: The time between two calls of the controller, in s.
        row_s: The length of a row of readings, forecasts and plans, in s.
        plants: Each source's units and limits.
        tariff: The prices of fuel and electricity.
        heating_curve: The scenario's curve, a function from outdoor to supply temperature in °C.
        buildings: The design values, from which each building departs.
        design_kw: Each load's design heat demand, in kW.
        heat_capacity_kj_kg_k: The water's heat capacity, in kJ/(kg K).
        differential_range_kpa: The lowest and highest pump set-point, in kPa.
        max_offset_k: How far a controller may move the thermostats, in K.
        voltage_range_pu: The lowest and highest voltage that the grid allows, in per unit.
        own: What single loads have in place of `buildings`, as in a calibrated twin. Its `keys`
            give an array by load for each such key.
        bearable_c: For each source, the hottest supply that the scenario shows the network to bear,
            in °C. It may be below the plant's `max_supply_c`.
        bearable_kpa: The same for the pumps' set-point, in kPa.
        warm_up_s: The time for which the heating curve acts before the controller takes over, in s.
    """

    sources: tuple[str, ...]
    loads: tuple[str, ...]
    step_s: float
    row_s: float
    plants: tuple[PlantSettings, ...]
    tariff: Tariff
    heating_curve: HeatingCurve
    buildings: BuildingSettings
    design_kw: Array
    heat_capacity_kj_kg_k: float
    differential_range_kpa: tuple[float, float]
    max_offset_k: float
    voltage_range_pu: tuple[float, float]
    own: OwnValues = field(default_factory=OwnValues)
    bearable_c: tuple[float, ...] = (np.inf,)
    bearable_kpa: float = np.inf
    warm_up_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What a controller is shown at one moment.

    Readings are of the row that has just ended: noisy, and NaN where there is none. Forecasts have
    one value a row from now on, and their error grows from none in the first row. Before the
    plants' and the grid's first step, powers are 0 and voltages NaN.

    Attributes:
        time: The clock, in the scenario's time zone.
        time_s: The time since the start, in s.
        site: What is known beforehand.
        supply_c: Supply temperatures in °C, read at `site.sources` and then at `site.loads`.
        return_c: Return temperatures in °C, in the same order.
        flow_kg_s: Mass flows in kg/s, in the same order.
        heat_kw: Heat flows in kW, in the same order.
        indoor_c: Room temperatures in °C, read at the loads.
        outdoor_c: The forecast of the outdoor temperature, in °C.
        solar_w_m2: The forecast of the solar irradiance, in W/m².
        price_eur_mwh: The forecast of the electricity price, in EUR/MWh.
        grid_demand_kw: The forecast of the households' load less their PV, in kW.
        unit_heat_kw: Each unit's heat in the last step, in kW, by name.
        unit_power_kw: Each unit's electric power in kW, by name. Generation is negative.
        tank_kwh: The heat in each tank, in kWh, by name.
        tripped: The names of the units that are out.
        pump_kw: The pumps' electric power, in kW.
        differential_kpa: The operator's own pump set-point, in kPa.
        voltage_pu: Each bus's voltage, in per unit.
        grid_loading_percent: The loading of the worst branch, in % of its rating.
        agm: The online predictor's `model`, `forecast` and `what_if(plan_c)`. It is None before the
            first row.
    """

    time: datetime
    time_s: float
    site: Site
    supply_c: Array
    return_c: Array
    flow_kg_s: Array
    heat_kw: Array
    indoor_c: Array
    outdoor_c: Array
    solar_w_m2: Array
    price_eur_mwh: Array
    grid_demand_kw: Array
    unit_heat_kw: Mapping[str, float]
    unit_power_kw: Mapping[str, float]
    tank_kwh: Mapping[str, float]
    tripped: frozenset[str]
    pump_kw: float
    differential_kpa: float
    voltage_pu: Array
    grid_loading_percent: float
    agm: "Outlook | None"


@dataclass(frozen=True)
class Action:
    """Set-points for the coming step. What is left out is left to the plants and the operator.

    A set-point beyond a limit is held to it, and counted in the KPI `clipped_h`.

    Args:
        supply_c: The supply temperature in °C: one value, or one per source.
        differential_kpa: The pressure difference that the pumps keep at the worst substation, in
            kPa.
        unit_heat_kw: The heat of some units in kW, by name. A tank charges below 0.
        indoor_offset_k: A shift of the thermostats in K: one value, or one per load.
        plan_c: The supply temperatures that you intend from now on, in °C and by row, for the
            predictor.
        note: A text, which the report shows with the hours for which it stood.
    """

    supply_c: ArrayLike
    _: KW_ONLY
    differential_kpa: float | None = None
    unit_heat_kw: Mapping[str, float] = field(default_factory=dict)
    indoor_offset_k: ArrayLike = 0.0
    plan_c: ArrayLike | None = None
    note: str | None = None


class Controller:
    """A control strategy. Subclass this and write `act`.

    The keyword arguments of your `__init__` are the controller's options.

    Attributes:
        horizon_s: How far ahead the AGM must forecast, in s, if that is further than the scenario's
            `predictor.horizon`.
    """

    horizon_s: float = 0.0

    def act(self, now: Observation) -> Action:
        """Choose the set-points. This is called once every `now.site.step_s`.

        Args:
            now: The readings and forecasts at this moment.

        Returns:
            The set-points for the coming step.
        """
        raise NotImplementedError("a controller needs a method act(self, now)")

    def snapshot(self) -> State:
        """The state for a checkpoint. Override this and `restore` if the default leaves some out.

        Returns:
            A copy of the attributes that are made of numbers, text and arrays.
        """
        return copy.deepcopy({key: value for key, value in vars(self).items() if _is_plain(value)})

    def restore(self, state: State) -> None:
        """Go back to an earlier state.

        Args:
            state: What `snapshot` returned.
        """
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
