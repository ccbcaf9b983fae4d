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
_MARGIN_K = 2.0
_INSATIABLE = 1e3  # a demand of this many times the design load opens any valve fully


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
        ours, foreign = self._outputs, self._foreign
        # Asked for heat, the network would not cool the water below its `min_return_c`.
        by_return = np.isnan(heat_kw) | (said["return_c"] < self._file.network.min_return_c)
        return ours | {
            "request_flow_kg_s": np.where(foreign, flow_kg_s, ours["request_flow_kg_s"]),
            "request_heat_kw": np.where(foreign, heat_kw, ours["request_heat_kw"]),
            "request_return_c": np.where(by_return, said["return_c"], np.nan),
        }

    def _completed(self, said: dict[str, Array]) -> tuple[Array, Array]:
        """Flow and heat. Where a stand-in gives no flow, our substation and its valve find it."""
        now, kj_kg_k = self._now, self._scenario.site.heat_capacity_kj_kg_k
        assert now is not None
        indoor_c = np.nan_to_num(said["indoor_c"], nan=self._file.buildings.setpoint_c)
        wanted_kw, has_return = np.fmax(said["heat_kw"], 0), np.isfinite(said["return_c"])
        most_kg_s, _ = self._users.serve(now, _INSATIABLE * self._users.design_kw, indoor_c)
        radiator_kg_s, radiator_kw = self._users.serve(now, wanted_kw, indoor_c)
        # The supply may have fallen since it was measured, so the coldest return has a margin.
        coldest_c = self._file.network.min_return_c + _MARGIN_K
        drop_k = now.supply_c - np.where(has_return, said["return_c"], coldest_c)
        per_flow_kw = kj_kg_k * np.maximum(drop_k, _LEAST_DROP_K)
        least_kg_s = np.minimum(wanted_kw / per_flow_kw, most_kg_s)
        cases = [np.isfinite(said["flow_kg_s"]), has_return]
        return (
            np.select(cases, [said["flow_kg_s"], least_kg_s], np.fmax(radiator_kg_s, least_kg_s)),
            np.select(cases, [said["heat_kw"], least_kg_s * per_flow_kw], radiator_kw),
        )

    def _arrays(self, answers: ById) -> dict[str, Array]:
        arrays = {name: np.full(self._count, np.nan) for name in self.role.answers}
        for load, answer in answers.items():
            for name, value in answer.items():
                arrays[name][self._index[load]] = value
        return arrays
