"""A scenario with all its files read and checked."""

import copy
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.assets.grid import GridData
from agm_twin.assets.own_values import OwnValues
from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.substation import RATED_DIFFERENTIAL_KPA
from agm_twin.assets.units import Tank, Unit
from agm_twin.assets.weather import Signal, Weather
from agm_twin.control.interface import Site
from agm_twin.core.arrays import Array
from agm_twin.core.water import Water
from agm_twin.network.equipment import opening
from agm_twin.network.graph import Network, column
from agm_twin.scenario.schema import ScenarioFile

_ROUNDING = 1e-6  # by which a valve is wider than the flow that its building asks of it
_ABOVE_LOWEST_K = 2.0  # a plant that is to stay above a temperature runs at least this far over it


def row_count(file: ScenarioFile) -> int:
    return max(math.ceil(file.days * 86400 / file.step - 1e-9), 1)


def bearable_c(file: ScenarioFile, plant: PlantSettings) -> float:
    """The hottest supply that the file vouches for. A default says nothing of a real network."""
    if "max_supply_c" in plant.model_fields_set:
        return plant.max_supply_c
    design_c, stated_c = file.buildings.design_supply_c, []
    if "supply_c" in file.heating_curve.model_fields_set:
        stated_c.append(max(file.heating_curve.supply_c))
    if "design_supply_c" in file.buildings.model_fields_set:
        stated_c.append(design_c)
    elif stated_c and "min_supply_c" in plant.model_fields_set:
        stated_c.append(plant.min_supply_c + _ABOVE_LOWEST_K)
    return min(max(max(stated_c, default=design_c), plant.min_supply_c), plant.max_supply_c)


def bearable_kpa(file: ScenarioFile) -> float:
    network = file.network
    stated = "max_differential_kpa" in network.model_fields_set
    return network.max_differential_kpa if stated else network.differential_kpa


@dataclass(frozen=True)
class Scenario:
    path: Path
    settings: dict[str, Any]  # the keys that were set over the file's
    file: ScenarioFile
    start: pd.Timestamp
    network: Network
    design_kw: Array
    demand_kw: Array | None
    weather: Weather
    prices: Signal | None
    grid: GridData
    notes: tuple[str, ...]  # what the readers of its files assumed or left out
    own: OwnValues = field(default_factory=OwnValues)
    model: AggregateModel | None = None  # in place of pipes: `network` then only names the nodes

    @property
    def name(self) -> str:
        return self.file.name or self.path.stem

    @property
    def row_s(self) -> int:
        return int(self.file.step)

    @property
    def end_s(self) -> int:
        return row_count(self.file) * self.row_s

    @property
    def buildings_step_s(self) -> int:
        return int(self.file.buildings.step or self.file.step)

    @property
    def network_step_s(self) -> int:
        """The shortest step, which every other is a multiple of."""
        return int(self.file.network.step or self.buildings_step_s)

    @property
    def controller_step_s(self) -> int:
        return int(self.file.controller.step or self.file.step)

    @property
    def water(self) -> Water:
        settings = self.file.network
        water = Water(settings.density_kg_m3, settings.heat_capacity_j_kg_k)
        return water if settings.water_c is None else water.at(settings.water_c)

    @cached_property
    def pumps_can_fail(self) -> bool:
        """Whether a substation can get less differential pressure than the set-point."""
        heads_kpa = column(self.network.to_tables()[0], "pump_head_kpa")
        keys = any(plant.pump_head_kpa or plant.differential_kpa for plant in self.plants)
        return keys or bool(np.isfinite(heads_kpa).any())

    @cached_property
    def equipped_network(self) -> Network:
        """The network with the plants' pumps, and with the buildings' valves where it has none."""
        if not self.pumps_can_fail:
            return self.network
        (nodes, pipes), buildings = self.network.to_tables(), self.own.in_place(self.file.buildings)
        for plant, node in zip(self.plants, self.network.source_nodes, strict=True):
            if plant.pump_head_kpa:
                pump = plant.pump_head_kpa, plant.pump_flow_kg_s or np.nan, np.nan
                nodes.loc[node, ["pump_head_kpa", "pump_flow_kg_s", "pump_slope_kpa_s_kg"]] = pump
        bypasses = [event.share or 0 for event in self.file.events if event.kind == "bypass"]
        share = buildings.valve_oversize + np.maximum(buildings.bypass_share, max([0, *bypasses]))
        rated_kg_s = buildings.design_flow_kg_s(self.design_kw, self.water.heat_capacity_kj_kg_k)
        rated_kg_s *= (1.0 if buildings.flow == "constant" else share) * (1 + _ROUNDING)
        kv_m3_h, loads = column(nodes, "valve_kv_m3_h"), self.network.load_nodes
        sized_m3_h = rated_kg_s / math.sqrt(RATED_DIFFERENTIAL_KPA) / opening(1.0, self.water)
        kv_m3_h[loads] = np.where(np.isnan(kv_m3_h[loads]), sized_m3_h, kv_m3_h[loads])
        return Network.from_tables(nodes.assign(valve_kv_m3_h=kv_m3_h), pipes)

    @cached_property
    def plants(self) -> tuple[PlantSettings, ...]:
        """In the order of the network's sources."""
        by_source = {plant.source: plant for plant in self.file.plants}
        return tuple(by_source[source] for source in self.network.source_ids)

    @cached_property
    def units(self) -> tuple[Unit | Tank, ...]:
        return tuple(unit for plant in self.plants for unit in plant.units)

    @cached_property
    def site(self) -> Site:
        file, network = self.file, self.file.network
        design_kw = self.design_kw.copy()
        design_kw.flags.writeable = False
        return Site(
            sources=self.network.source_ids,
            loads=self.network.load_ids,
            step_s=self.controller_step_s,
            row_s=self.row_s,
            plants=self.plants,
            tariff=file.prices,
            heating_curve=file.heating_curve,
            buildings=self.own.averaged(file.buildings, design_kw),
            own=copy.deepcopy(self.own),
            design_kw=design_kw,
            heat_capacity_kj_kg_k=self.water.heat_capacity_kj_kg_k,
            differential_range_kpa=(network.min_differential_kpa, network.max_differential_kpa),
            max_offset_k=file.buildings.max_offset_k if self.demand_kw is None else 0.0,
            voltage_range_pu=(file.grid.min_voltage_pu, file.grid.max_voltage_pu),
            bearable_c=tuple(bearable_c(file, plant) for plant in self.plants),
            bearable_kpa=bearable_kpa(file),
            warm_up_s=file.warm_up,
        )

    def time_at(self, time_s: float) -> pd.Timestamp:
        return self.start + pd.Timedelta(seconds=time_s)
