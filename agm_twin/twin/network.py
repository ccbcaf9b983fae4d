"""The network: answers the plants and the buildings within the same step."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import RunError
from agm_twin.core.water import WATER, Water
from agm_twin.io.network import read_network
from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary, NetworkModel
from agm_twin.scenario.events import Event, in_force
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Members, Part, Values, given

_AT_AN_END = ("supply_c", "return_c", "flow_kg_s", "heat_kw", "meter_kwh")
_AT_A_LOAD = (*_AT_AN_END, "unmet_kw", "differential_kpa")
_AT_A_NODE = ("supply_c", "return_c", "supply_drop_kpa", "differential_kpa")
_METERED = [f"{end}_{name}" for end in ("source", "load") for name in _AT_AN_END[1:4]]
_AS_STEPPED = (*_METERED, "pipe_flow_kg_s", "loss_kw", "stored_kwh")  # `NetworkStep`'s own names


def network_as_data(network: Network) -> dict[str, Any]:
    """In types that can travel to another machine, where `network_from` takes it."""
    nodes, pipes = network.to_tables()
    return {"nodes": nodes.to_dict("list"), "pipes": pipes.to_dict("list")}


def network_from(network: str | Path | Network | Mapping[str, Any]) -> Network:
    if isinstance(network, Mapping):
        return Network.from_tables(*(pd.DataFrame(network[t]) for t in ("nodes", "pipes")))
    return read_network(network)


def events_as_data(scenario: Scenario, *kinds: str) -> list[dict[str, Any]]:
    """The events of these kinds, as a scenario's file would state them."""
    return [
        event.model_dump(mode="json", exclude_none=True)
        | {key: f"{s:f}s" for key in ("at", "lasts") if (s := getattr(event, key)) is not None}
        for event in scenario.file.events
        if event.kind in kinds
    ]


class NetworkPart(Part):
    name = "network"
    inputs = (
        "feed_c",
        "feed_flow_kg_s",
        "feed_kpa",
        "request_flow_kg_s",
        "request_heat_kw",
        "request_return_c",
        "ambient_c",
        "outdoor_c",
        "setpoint_kpa",
    )
    outputs = (
        *(f"source_{quantity}" for quantity in _AT_AN_END),
        *(f"load_{quantity}" for quantity in _AT_A_LOAD),
        *(f"node_{quantity}" for quantity in _AT_A_NODE),
        "pipe_flow_kg_s",
        "pump_kw",
        "loss_kw",
        "stored_kwh",
        "network_kwh",
        "store_zones",
        "booster_kpa",
    )
    members = {
        "Source": Members(
            inputs={
                "supply_c": "feed_c",
                "flow_kg_s": "feed_flow_kg_s",
                "setpoint_kpa": "feed_kpa",
            },
            outputs={name: f"source_{name}" for name in (*_AT_AN_END, "differential_kpa")}
            | {"pump_kw": "pump_kw"},
        ),
        "Substation": Members(
            inputs={name: f"request_{name}" for name in ("flow_kg_s", "heat_kw", "return_c")},
            outputs={name: f"load_{name}" for name in (*_AT_A_LOAD, "supply_drop_kpa")},
        ),
        "Junction": Members(outputs={n: f"junction_{n}" for n in _AT_A_NODE}, on_request=True),
        "Pipe": Members(outputs={"flow_kg_s": "pipe_flow_kg_s"}, on_request=True),
    }
    stored = {"first_kwh": "_first_kwh", "source_kwh": "_source_kwh", "load_kwh": "_load_kwh"}

    def __init__(
        self,
        network: str | Path | Network | Mapping[str, Any],
        step_s: int,
        *,
        method: str = "exact",
        initial_c: float | None = None,
        min_return_c: float = 30.0,
        density_kg_m3: float = WATER.density_kg_m3,
        heat_capacity_j_kg_k: float = WATER.heat_capacity_j_kg_k,
        viscosity_pa_s: float = WATER.viscosity_pa_s,
        pump_efficiency: float | list[float] = 0.7,
        events: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        self._network = network_from(network)
        self.step_s = step_s
        ends = np.concatenate([self._network.source_nodes, self._network.load_nodes])
        self._junctions = np.setdiff1d(np.arange(len(self._network.node_ids)), ends)
        self.member_ids = {
            "Source": self._network.source_ids,
            "Substation": self._network.load_ids,
            "Junction": tuple(self._network.node_ids[node] for node in self._junctions),
            "Pipe": self._network.pipe_ids,
        }
        water = Water(density_kg_m3, heat_capacity_j_kg_k, viscosity_pa_s)
        self._model = NetworkModel(self._network, water=water, method=method)
        self._initial_c, self._min_return_c = initial_c, min_return_c
        self._pump_efficiency = np.asarray(pump_efficiency)
        self._events = [Event.model_validate(event) for event in events]
        self._first_kwh: float | None = None
        self._source_kwh = np.zeros(len(self._network.source_ids))
        self._load_kwh = np.zeros(len(self._network.load_ids))

    @staticmethod
    def arguments(scenario: Scenario) -> dict[str, Any]:
        """What this part needs of a scenario, in types that can travel to another machine."""
        settings = scenario.file.network
        return {
            "network": network_as_data(scenario.equipped_network),
            "step_s": scenario.network_step_s,
            "method": settings.method,
            "min_return_c": settings.min_return_c,
            **asdict(scenario.water),
            "pump_efficiency": [plant.pump_efficiency for plant in scenario.plants],
            "events": events_as_data(scenario, "valve", "wet"),
        }

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        boundary, network = self._boundary(time_s, inputs), self._network
        if self._first_kwh is None:
            self._model.start(boundary, self._initial_c, step_s=self.step_s)
            self._first_kwh = self._model.stored_kwh
        result = self._model.step(self.step_s, boundary)
        self._source_kwh = self._source_kwh + result.source_heat_kw * (self.step_s / 3600)
        self._load_kwh = self._load_kwh + result.load_heat_kw * (self.step_s / 3600)
        pump_kw, booster_kpa, zones = result.pump_kw, None, None
        if len(result.store_kwh):  # in the order of `Zones`
            zones = np.column_stack([self._model.store_zones, result.store_loss_kw])
        if len(result.booster_kw):  # booked with the plant that pumps most
            pump_kw[result.source_flow_kg_s.argmax()] += result.booster_kw.sum()
            full_kpa = self._model.equipment.full_lift_kpa(result.pipe_flow_kg_s)
            booster_kpa = np.array([full_kpa, result.booster_kpa])
        return {
            **{name: getattr(result, name) for name in _AS_STEPPED},
            "source_supply_c": result.supply_c[network.source_nodes],
            "source_meter_kwh": self._source_kwh,
            "load_supply_c": result.supply_c[network.load_nodes],
            "load_meter_kwh": self._load_kwh,
            "load_unmet_kw": result.unmet_kw,
            "load_differential_kpa": result.differential_kpa[network.load_nodes],
            **{f"node_{name}": getattr(result, name) for name in _AT_A_NODE},
            "pump_kw": pump_kw / self._pump_efficiency,
            "network_kwh": result.stored_kwh - self._first_kwh,
            "store_zones": zones,
            "booster_kpa": booster_kpa,  # a row at full speed, and a row as they ran
        }

    def member_arrays(self, outputs: Values) -> Values:
        return {
            "source_differential_kpa": outputs["node_differential_kpa"][self._network.source_nodes],
            "load_supply_drop_kpa": outputs["node_supply_drop_kpa"][self._network.load_nodes],
            **{f"junction_{n}": outputs[f"node_{n}"][self._junctions] for n in _AT_A_NODE},
        }

    def _boundary(self, time_s: int, inputs: Values) -> Boundary:
        network = self._network
        sources, loads = len(network.source_ids), len(network.load_ids)
        supply_c = given(inputs, "feed_c", np.nan, sources)
        if np.isnan(supply_c).any():
            source = network.source_ids[int(np.isnan(supply_c).argmax())]
            raise RunError(f"nothing gives source {source!r} its supply temperature")
        pressed = inputs.get("feed_kpa") is not None
        shut = [event.pipe for event in in_force(self._events, "valve", time_s)]
        return Boundary(
            supply_c=supply_c,
            source_flow_kg_s=given(inputs, "feed_flow_kg_s", np.nan, sources),
            load_flow_kg_s=given(inputs, "request_flow_kg_s", 0.0, loads),
            ambient_c=inputs.get("ambient_c", 10.0),
            load_heat_kw=given(inputs, "request_heat_kw", np.nan, loads),
            load_return_c=given(inputs, "request_return_c", np.nan, loads),
            min_return_c=self._min_return_c,
            closed=np.array([pipe in shut for pipe in network.pipe_ids]) if shut else None,
            min_differential_kpa=inputs.get("setpoint_kpa", 100.0),
            source_differential_kpa=given(inputs, "feed_kpa", np.nan, sources) if pressed else None,
            outdoor_c=inputs.get("outdoor_c"),
            loss_factor=self._loss_factor(time_s),
        )

    def _loss_factor(self, time_s: int) -> Array | None:
        wet = in_force(self._events, "wet", time_s)
        factors = {pipe: event.loss_factor for event in wet for pipe in event.pipes or ()}
        return (
            np.array([factors.get(pipe, 1.0) for pipe in self._network.pipe_ids]) if wet else None
        )

    def snapshot(self) -> State:
        started = self._first_kwh is not None
        return {"model": self._model.snapshot() if started else None, **super().snapshot()}

    def restore(self, state: State) -> None:
        if state["model"] is not None:
            self._model.restore(state["model"])
        super().restore(state)
