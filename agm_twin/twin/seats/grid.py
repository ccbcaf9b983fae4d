"""Somebody else's power flow in place of ours."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agm_twin.guests.links import ById, Role
from agm_twin.twin.grid import GridPart
from agm_twin.twin.part import Values
from agm_twin.twin.seats.seat import Seat, StandIn


class GridSeat(Seat, GridPart):
    role = Role(
        "grid",
        shown=("power_kw", "power_kvar", "change_kw", "change_kvar", "plant_kw"),
        answers=("voltage_pu", "loading_percent", "import_kw"),
        needs=("voltage_pu",),
        by_child=True,
    )

    def parameters(self) -> dict[str, dict[str, Any]]:
        return {bus: {} for bus in self._scenario.grid.bus_ids}

    def unknowns(self, stand_in: StandIn) -> Iterator[str]:
        if not stand_in.gives("loading_percent"):
            yield "It gives no loading_percent, so only voltages can break the grid's limits."
        if not stand_in.gives("import_kw"):
            yield "It gives no import_kw, so the power from the upstream grid is not known."

    def _show(self, time_s: int, inputs: Values) -> ById:
        grid = self._scenario.grid
        load_scale, pv_scale, plant_kw = self._loading(inputs)
        power_kw, power_kvar = grid.drawn(load_scale, pv_scale)
        nominal_kw, nominal_kvar = grid.drawn(1.0, 1.0)
        power_kw = power_kw + plant_kw
        columns = (power_kw, power_kvar, power_kw - nominal_kw, power_kvar - nominal_kvar, plant_kw)
        rows = zip(grid.bus_ids, np.column_stack(columns).tolist(), strict=True)
        return {bus: dict(zip(self.role.shown, row, strict=True)) for bus, row in rows}

    def _take(self, time_s: int, answers: ById) -> dict[str, Any]:
        loadings, imports = (
            [answer[name] for answer in answers.values() if name in answer] or [np.nan]
            for name in ("loading_percent", "import_kw")
        )
        voltage_pu = np.array([answers[bus]["voltage_pu"] for bus in self._scenario.grid.bus_ids])
        return self._judged(voltage_pu, max(loadings), sum(imports))
