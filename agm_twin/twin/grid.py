"""The power grid, loaded by households, PV, the plants' units and the pumps."""

from typing import Any

import numpy as np

from agm_twin.assets.grid import PowerGrid
from agm_twin.core.arrays import Array
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Members, Part, Values, given

PV_SHARE_PER_W_M2 = 0.85 / 1000  # of peak power: a performance ratio of 0.85


class GridPart(Part):
    name = "grid"
    inputs = ("household", "solar_w_m2", "unit_power_kw", "pump_kw", "bus_power_kw")
    outputs = ("voltage_pu", "grid_loading_percent", "grid_import_kw", "grid_violation")
    members = {"Bus": Members({"power_kw": "bus_power_kw"}, {"voltage_pu": "voltage_pu"})}

    def __init__(self, scenario: Scenario) -> None:
        self._settings = scenario.file.grid
        self.step_s = scenario.network_step_s
        buses = scenario.grid.bus_ids
        self.member_ids = {"Bus": buses}
        self._grid = PowerGrid(scenario.grid)
        self._plant_bus = [
            buses.index(plant.bus or buses[len(buses) // 2]) for plant in scenario.plants
        ]
        self._unit_bus = np.repeat(self._plant_bus, [len(plant.units) for plant in scenario.plants])

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        state = self._grid.solve(*self._loading(inputs))
        return self._judged(state.voltage_pu, state.loading_percent, state.import_kw)

    def _loading(self, inputs: Values) -> tuple[float, float, Array]:
        """The scales of households and PV, and the power that all else draws at each bus."""
        extra_kw = given(inputs, "bus_power_kw", 0.0, len(self.member_ids["Bus"]))
        np.add.at(extra_kw, self._unit_bus, inputs.get("unit_power_kw", 0.0))
        np.add.at(extra_kw, self._plant_bus, inputs.get("pump_kw", 0.0))
        load_scale = self._settings.load_scale * inputs.get("household", 1.0)
        return load_scale, PV_SHARE_PER_W_M2 * inputs.get("solar_w_m2", 0.0), extra_kw

    def _judged(
        self, voltage_pu: Array, loading_percent: float, import_kw: float
    ) -> dict[str, Any]:
        # A bus that is switched off has no voltage, and breaks no limit.
        live_pu, settings = voltage_pu[voltage_pu > 0], self._settings
        within = (
            settings.min_voltage_pu <= live_pu.min() <= live_pu.max() <= settings.max_voltage_pu
        )
        return {
            "voltage_pu": voltage_pu,
            "grid_loading_percent": loading_percent,
            "grid_import_kw": import_kw,
            "grid_violation": float(not within or loading_percent > 100),
        }
