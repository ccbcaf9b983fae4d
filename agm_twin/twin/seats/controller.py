"""A mosaik simulator or an FMU as the controller. Its set-points pass the same limits as any."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from agm_twin.control.interface import Action, Controller
from agm_twin.control.rules import probing_curve
from agm_twin.core.quantities import METERED
from agm_twin.guests.links import ById, Role
from agm_twin.scenario.model import Scenario
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.part import Values
from agm_twin.twin.seats.seat import Seat

_AHEAD = ("outdoor_c", "solar_w_m2", "price_eur_mwh", "grid_demand_kw")
_GENERAL = (*_AHEAD, "hour_of_day", "curve_c", "min_voltage_pu", "max_voltage_pu")


class ControllerSeat(Seat, ControllerPart):
    role = Role("controller", _GENERAL, ("setpoint_c", "setpoint_kpa", "indoor_offset_k"), ())
    _ID: ClassVar[str] = "controller"

    def __init__(self, scenario: Scenario, label: str) -> None:
        super().__init__(scenario, Controller(), label)
        site = scenario.site
        self._nodes = (*site.sources, *site.loads)
        supplies = ("setpoint_c", *(f"{source}.setpoint_c" for source in site.sources))
        self.role = replace(
            self.role,
            shown=(
                *_GENERAL,
                *(f"{node}.{quantity}" for quantity in METERED for node in self._nodes),
                *(f"{load}.indoor_c" for load in site.loads),
                *(f"{tank}.stored_kwh" for tank in self._first_kwh),
            ),
            answers=(
                *self.role.answers,
                *supplies[1:],
                *(f"{load}.indoor_offset_k" for load in site.loads),
                *(f"{unit}.setpoint_kw" for unit in self._names),
            ),
            needs=supplies,
        )

    def parameters(self) -> dict[str, dict[str, Any]]:
        return {self._ID: {}}

    def _show(self, time_s: int, inputs: Values) -> ById:
        now = self.observe(time_s, inputs)
        self._warming_up = probing_curve(now) if time_s < now.site.warm_up_s else None
        self._curve_c = float(now.site.heating_curve(now.outdoor_c[0]))
        live_pu = now.voltage_pu[now.voltage_pu > 0]
        values = np.hstack(
            [
                *(getattr(now, name)[0] for name in _AHEAD),
                now.time.hour + now.time.minute / 60,
                self._curve_c,
                *((live_pu.min(), live_pu.max()) if len(live_pu) else (np.nan, np.nan)),
                *(getattr(now, name) for name in (*METERED, "indoor_c")),
                *now.tank_kwh.values(),
            ]
        )
        return {self._ID: dict(zip(self.role.shown, values.tolist(), strict=True))}

    def _take(self, time_s: int, answers: ById) -> dict[str, Any]:
        said, site = answers[self._ID], self._scenario.site

        def each(ids: tuple[str, ...], name: str, default: float) -> Any:
            return np.array([said.get(f"{id_}.{name}", said.get(name, default)) for id_ in ids])

        units = {unit: f"{unit}.setpoint_kw" for unit in self._names}
        action = Action(
            each(site.sources, "setpoint_c", self._curve_c),
            differential_kpa=said.get("setpoint_kpa"),
            indoor_offset_k=each(site.loads, "indoor_offset_k", 0.0),
            unit_heat_kw={unit: said[key] for unit, key in units.items() if key in said},
        )
        return self.apply(time_s, self._warming_up or action)
