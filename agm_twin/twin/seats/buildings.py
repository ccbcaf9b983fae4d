"""Other people's buildings among ours."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agm_twin.assets.buildings import Conditions
from agm_twin.core.arrays import Array
from agm_twin.core.errors import RunError
from agm_twin.guests.links import ById, Role
from agm_twin.scenario.model import Scenario
from agm_twin.twin.buildings import BuildingsPart
from agm_twin.twin.part import Values
from agm_twin.twin.seats.seat import Seat, StandIn

_FOR_ALL = ("outdoor_c", "solar_w_m2", "hot_water", "hour_of_day")
_FOR_EACH = ("supply_c", "differential_kpa", "indoor_offset_k")
_LEAST_DROP_K = 1e-6


class BuildingsSeat(Seat, BuildingsPart):
    """A stand-in's answers speak of the step ahead, so they are booked when that has ended."""

    role = Role(
        "building",
        shown=(*_FOR_ALL, *_FOR_EACH, "delivered_kw", "meter_kwh"),
        answers=("heat_kw", "flow_kg_s", "return_c", "indoor_c", "unmet_kw", "stored_kwh"),
        needs=("heat_kw", "flow_kg_s"),
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._index = {load: index for index, load in enumerate(scenario.network.load_ids)}
        self._foreign = np.zeros(self._count, bool)
        self._said = self._arrays({})
        self._stored_from_kwh: Array | None = None
        self._stored_kwh = 0.0

    def parameters(self) -> dict[str, dict[str, Any]]:
        sizes = zip(self._index, self._scenario.design_kw.tolist(), strict=True)
        return {load: {"name": load, "design_kw": design_kw} for load, design_kw in sizes}

    def seat(self, stand_in: StandIn) -> None:
        super().seat(stand_in)
        self._foreign[[self._index[load] for load in stand_in.ids]] = True
        self.step_aside(self._foreign)

    def unknowns(self, stand_in: StandIn) -> Iterator[str]:
        if not stand_in.gives("indoor_c"):
            yield "It gives no indoor_c, so discomfort and indoor temperatures leave it out."
        if not stand_in.gives("unmet_kw"):
            yield "It gives no unmet_kw, so heat that it asked for and did not get counts as unmet."
        if not stand_in.gives("stored_kwh"):
            yield "It gives no stored_kwh, so all the heat that it got counts as used."

    def _show(self, time_s: int, inputs: Values) -> ById:
        before_kwh, during = self._meter_kwh, self._now
        self._outputs = BuildingsPart.step(self, time_s, inputs)
        delivered_kw = (self._meter_kwh - before_kwh) * 3600 / self.step_s
        if during is not None:
            self._book_stand_ins(delivered_kw, during)
        arrays = {name: getattr(self._now, name) for name in _FOR_EACH}
        arrays |= {"delivered_kw": delivered_kw, "meter_kwh": self._meter_kwh}
        shared = {name: float(getattr(self._now, name)) for name in _FOR_ALL}
        return {
            load: shared | {name: float(array[self._index[load]]) for name, array in arrays.items()}
            for stand_in in self.stand_ins
            for load in stand_in.ids
        }

    def _book_stand_ins(self, delivered_kw: Array, during: Conditions) -> None:
        outputs, said, foreign = self._outputs, self._said, self._foreign
        short_kw = np.fmax(said["heat_kw"] - delivered_kw, 0)
        unmet_kw = np.where(np.isnan(said["unmet_kw"]), short_kw, said["unmet_kw"])
        outputs["unmet_kw"] = np.where(foreign, unmet_kw, outputs["unmet_kw"])
        outputs["indoor_c"] = np.where(foreign, said["indoor_c"], outputs["indoor_c"])
        outputs["discomfort_k"] = self._discomfort_k(outputs["indoor_c"], during)
        if self._stored_from_kwh is None:
            self._stored_from_kwh = said["stored_kwh"]
        stored_kwh = float(np.nansum(said["stored_kwh"] - self._stored_from_kwh))
        outputs["used_kw"] -= (stored_kwh - self._stored_kwh) * 3600 / self.step_s
        outputs["buildings_kwh"] += stored_kwh
        self._stored_kwh = stored_kwh

    def _check(self, id_: str, answer: dict[str, float]) -> None:
        if "heat_kw" not in answer and not {"flow_kg_s", "return_c"} <= answer.keys():
            raise RunError(f"it has sent neither heat_kw nor flow_kg_s and return_c for {id_!r}")
        if answer.get("flow_kg_s", 0) < 0:
            raise RunError(f"it sent a flow of {answer['flow_kg_s']:g} kg/s for {id_!r}")
        if "flow_kg_s" not in answer and answer["heat_kw"] < 0:
            raise RunError(
                f"it sent {answer['heat_kw']:g} kW for {id_!r}, but heat drawn is positive"
            )

    def _take(self, time_s: int, answers: ById) -> dict[str, Any]:
        said = self._said = self._arrays(answers)
        flow_kg_s, heat_kw = self._completed(said)
        return self._outputs | {
            "request_flow_kg_s": np.where(
                self._foreign, flow_kg_s, self._outputs["request_flow_kg_s"]
            ),
            "request_heat_kw": np.where(self._foreign, heat_kw, self._outputs["request_heat_kw"]),
            "request_return_c": np.where(np.isnan(said["heat_kw"]), said["return_c"], np.nan),
        }

    def _completed(self, said: dict[str, Array]) -> tuple[Array, Array]:
        """Flow and heat. Where a stand-in gives no flow, our substation finds it."""
        now, room_c = self._now, self._file.buildings.setpoint_c
        assert now is not None
        wanted_kw, flow_kg_s = said["heat_kw"], said["flow_kg_s"]
        indoor_c = np.nan_to_num(said["indoor_c"], nan=room_c)
        valve_kg_s, valve_kw = self._users.serve(now, np.fmax(wanted_kw, 0), indoor_c)
        drop_k = np.maximum(now.supply_c - said["return_c"], _LEAST_DROP_K)
        by_return_kg_s = wanted_kw / (self._scenario.site.heat_capacity_kj_kg_k * drop_k)
        # A return above the supply would need endless flow, so the valve's limit holds.
        most_kg_s, _ = self._users.serve(now, 1e3 * self._users.design_kw, indoor_c)
        has_flow, has_return = np.isfinite(flow_kg_s), np.isfinite(drop_k)
        limited_kg_s = np.minimum(by_return_kg_s, most_kg_s)
        limited_kw = limited_kg_s * self._scenario.site.heat_capacity_kj_kg_k * drop_k
        return (
            np.select([has_flow, has_return], [flow_kg_s, limited_kg_s], valve_kg_s),
            np.select([has_flow, has_return], [wanted_kw, limited_kw], valve_kw),
        )

    def _arrays(self, answers: ById) -> dict[str, Array]:
        arrays = {name: np.full(self._count, np.nan) for name in self.role.answers}
        for load, answer in answers.items():
            for name, value in answer.items():
                arrays[name][self._index[load]] = value
        return arrays
