"""The aggregate model in the network's place, with the same attributes at sources and loads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.agm.stepping import SteppedModel
from agm_twin.core.arrays import Array
from agm_twin.core.errors import RunError
from agm_twin.core.water import WATER
from agm_twin.scenario.aggregate import read_aggregate
from agm_twin.scenario.model import Scenario
from agm_twin.twin.network import NetworkPart
from agm_twin.twin.part import Part, Values, given


class AggregatePart(Part):
    """Its nodes are the sources and then the loads. Pressures that need pipes are NaN."""

    name = NetworkPart.name
    inputs = NetworkPart.inputs
    outputs = NetworkPart.outputs
    members = NetworkPart.members
    stored = {
        "model": "_stepped",
        "source_kwh": "_source_kwh",
        "load_kwh": "_load_kwh",
        "network_kwh": "_network_kwh",
    }

    def __init__(
        self,
        model: str | Path | Mapping[str, Any],
        step_s: int,
        *,
        min_return_c: float = 30.0,
        density_kg_m3: float = WATER.density_kg_m3,
        heat_capacity_j_kg_k: float = WATER.heat_capacity_j_kg_k,
        pump_efficiency: float | list[float] = 0.7,
    ) -> None:
        if isinstance(model, Mapping):
            flow = AggregateModel.from_dict(dict(model)).flow
        else:
            flow = read_aggregate(Path(model)).flow
        assert flow is not None
        self.step_s, self._stepped = step_s, SteppedModel(flow, step_s)
        self._sources, self._loads = flow.sources, flow.loads
        self.member_ids = {
            "Source": flow.sources,
            "Substation": flow.loads,
            "Junction": (),
            "Pipe": (),
        }
        self._min_return_c, self._kj_kg_k = min_return_c, heat_capacity_j_kg_k / 1000
        self._pump_kw_per_kpa_flow = 1 / (density_kg_m3 * np.asarray(pump_efficiency))
        self._source_kwh, self._load_kwh = np.zeros(len(flow.sources)), np.zeros(len(flow.loads))
        self._network_kwh = 0.0

    @staticmethod
    def arguments(scenario: Scenario) -> dict[str, Any]:
        """What this part needs of a scenario, in types that can travel to another machine."""
        assert scenario.model is not None
        return {
            "model": scenario.model.to_dict(),
            "step_s": scenario.network_step_s,
            "min_return_c": scenario.file.network.min_return_c,
            "density_kg_m3": scenario.water.density_kg_m3,
            "heat_capacity_j_kg_k": scenario.water.heat_capacity_j_kg_k,
            "pump_efficiency": [plant.pump_efficiency for plant in scenario.plants],
        }

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        feed_c = given(inputs, "feed_c", np.nan, len(self._sources))
        if np.isnan(feed_c).any():
            source = self._sources[int(np.isnan(feed_c).argmax())]
            raise RunError(f"nothing gives source {source!r} its supply temperature")
        load_kg_s = given(inputs, "request_flow_kg_s", 0.0, len(self._loads))
        if (load_kg_s < 0).any():
            raise RunError(f"load {self._loads[load_kg_s.argmin()]!r} asks for a negative flow")
        source_kg_s = self._source_kg_s(inputs, float(load_kg_s.sum()))
        flow_kg_s = np.concatenate([source_kg_s, load_kg_s])
        supply_c, out_k = self._stepped.supply(feed_c, inputs.get("ambient_c", 10.0), flow_kg_s)
        return_c, unmet_kw = self._cooled(inputs, supply_c, load_kg_s)
        back_c, back_k = self._stepped.back(return_c)

        source_kw = self._kj_kg_k * source_kg_s * (feed_c - back_c)
        load_kw = self._kj_kg_k * load_kg_s * (supply_c - return_c)
        loss_kw = self._kj_kg_k * float(load_kg_s @ out_k + source_kg_s @ back_k)
        step_h = self.step_s / 3600
        self._source_kwh = self._source_kwh + source_kw * step_h
        self._load_kwh = self._load_kwh + load_kw * step_h
        self._network_kwh += (float(source_kw.sum() - load_kw.sum()) - loss_kw) * step_h
        setpoint_kpa, unknown = inputs.get("setpoint_kpa", 100.0), np.full(len(flow_kg_s), np.nan)
        return {
            "source_supply_c": feed_c,
            "source_return_c": back_c,
            "source_flow_kg_s": source_kg_s,
            "source_heat_kw": source_kw,
            "source_meter_kwh": self._source_kwh,
            "load_supply_c": supply_c,
            "load_return_c": return_c,
            "load_flow_kg_s": load_kg_s,
            "load_heat_kw": load_kw,
            "load_meter_kwh": self._load_kwh,
            "load_unmet_kw": unmet_kw,
            "load_differential_kpa": np.full(len(load_kg_s), float(setpoint_kpa)),
            "node_supply_c": np.concatenate([feed_c, supply_c]),
            "node_return_c": np.concatenate([back_c, return_c]),
            "node_supply_drop_kpa": unknown,
            "node_differential_kpa": unknown,
            "pipe_flow_kg_s": np.zeros(0),
            "pump_kw": setpoint_kpa * source_kg_s * self._pump_kw_per_kpa_flow,
            "loss_kw": loss_kw,
            "stored_kwh": self._network_kwh,  # only its change is known
            "network_kwh": self._network_kwh,
            "store_zones": None,
            "booster_kpa": None,
        }

    def member_arrays(self, outputs: Values) -> Values:
        return {
            "source_differential_kpa": np.full(len(self._sources), np.nan),
            "load_supply_drop_kpa": np.full(len(self._loads), np.nan),
        }

    def _source_kg_s(self, inputs: Values, drawn_kg_s: float) -> Array:
        """The sources without a flow share what the others leave."""
        if np.isfinite(given(inputs, "feed_kpa", np.nan, len(self._sources))).any():
            raise RunError("a source cannot hold a pressure: an aggregate model has no pipes")
        flow_kg_s = np.maximum(given(inputs, "feed_flow_kg_s", np.nan, len(self._sources)), 0)
        free, fed_kg_s = np.isnan(flow_kg_s), float(np.nansum(flow_kg_s))
        if free.any() and fed_kg_s <= drawn_kg_s:
            return np.where(free, (drawn_kg_s - fed_kg_s) / free.sum(), flow_kg_s)
        if drawn_kg_s and not fed_kg_s:
            raise RunError("the loads draw water, but every source is given a flow of 0")
        return np.nan_to_num(flow_kg_s) * (drawn_kg_s / (fed_kg_s or 1.0))

    def _cooled(self, inputs: Values, supply_c: Array, flow_kg_s: Array) -> tuple[Array, Array]:
        """The loads' returns, and the heat that they ask for in vain."""
        wanted_kw = given(inputs, "request_heat_kw", 0.0, len(supply_c))
        kw_per_k = self._kj_kg_k * flow_kg_s
        heat_kw = np.minimum(wanted_kw, kw_per_k * np.maximum(supply_c - self._min_return_c, 0))
        drop_k = np.divide(heat_kw, kw_per_k, out=np.zeros_like(heat_kw), where=kw_per_k > 0)
        set_c = given(inputs, "request_return_c", np.nan, len(supply_c))
        free = np.isnan(set_c)
        return np.where(free, supply_c - drop_k, set_c), np.where(free, wanted_kw - heat_kw, 0.0)
