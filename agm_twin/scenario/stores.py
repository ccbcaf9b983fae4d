"""Plants that have only a tank, as stores of the network."""

import math
from collections.abc import Iterator
from dataclasses import replace

from agm_twin.assets.units import Tank
from agm_twin.core.errors import bad_input
from agm_twin.network.graph import Network, column
from agm_twin.scenario.model import Scenario
from agm_twin.scenario.references import SUPPLY_KEYS

_COLUMNS = ["store_m3", "store_loss_w_per_k", "store_initial_share"]
_USUAL_AIR_C = 10.0  # at which a full store loses its `loss_per_day`
_SAME = 0.01


def with_stores(scenario: Scenario) -> Scenario:
    """The tanks' keys become the network's columns, and a store follows the first plant's range."""
    file, network = scenario.file, scenario.network
    tanks = {plant.source: plant.tank for plant in file.plants if plant.is_store and plant.tank}
    if not tanks:
        return scenario
    if file.network.model:
        raise bad_input(scenario.path, "plants", "a plant that has only a tank needs pipes")
    (nodes, pipes), notes = network.to_tables(), list(scenario.notes)
    for source, tank in tanks.items():
        node, ours = network.node_ids.index(source), _columns(scenario, tank)
        theirs = [column(nodes, name)[node] for name in _COLUMNS]
        notes += _replaced(source, tank, theirs, ours)
        nodes.loc[node, _COLUMNS] = ours
    first = file.plants[0]
    limits = {key: getattr(first, key) for key in SUPPLY_KEYS & first.model_fields_set}
    plants = tuple(p.model_copy(update=limits) if p.is_store else p for p in file.plants)
    file = file.model_copy(update={"plants": plants})
    return replace(scenario, file=file, network=Network.from_tables(nodes, pipes), notes=(*notes,))


def _columns(scenario: Scenario, tank: Tank) -> list[float]:
    """A tank holds its capacity between the buildings' design supply and return."""
    water, buildings = scenario.water, scenario.file.buildings
    spread_k = buildings.design_supply_c - buildings.design_return_c
    kwh_per_m3 = water.density_kg_m3 * water.heat_capacity_kj_kg_k * spread_k / 3600
    lost_w = -math.log(tank.kept(3600)) * tank.capacity_kwh * 1000
    loss_w_per_k = lost_w / max(buildings.design_supply_c - _USUAL_AIR_C, 1.0)
    return [tank.capacity_kwh / kwh_per_m3, loss_w_per_k, tank.initial_share]


def _replaced(source: str, tank: Tank, theirs: list[float], ours: list[float]) -> Iterator[str]:
    for name, given, taken in zip(_COLUMNS, theirs, ours, strict=True):
        if abs(given - taken) > _SAME * taken:
            note = (
                f"The keys of {tank.name!r} make {name} of {source!r} {taken:.4g}, not {given:g}."
            )
            if name == "store_m3":
                note += (
                    f" For that size, set capacity_kwh to {tank.capacity_kwh * given / taken:.0f}."
                )
            yield note
