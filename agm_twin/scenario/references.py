"""Checks that the names in a scenario refer to things that exist.

They read the file's raw content, so that they can report beside problems with its keys.
"""

from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from typing import Any

from agm_twin.assets.plant import PRODUCER_KEYS
from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.metering.timeseries import QUANTITIES
from agm_twin.network.graph import Network, column

_WAYS = {"flow_share", "feed_kw", "differential_kpa"}
SUPPLY_KEYS = {"min_supply_c", "max_supply_c", "ramp_k_per_h"}


def sensor_names(sources: Collection[str], loads: Collection[str]) -> list[str]:
    """Every sensor of a co-simulation, in the order in which the sensors report."""
    metered = [f"{node}.{quantity}" for quantity in QUANTITIES for node in (*sources, *loads)]
    return [*metered, *(f"{load}.indoor_c" for load in loads), "ambient_c"]


def names_sensor(pattern: str, sensor: str) -> bool:
    return pattern == sensor or fnmatchcase(sensor, pattern)


def check_references(
    content: dict[str, Any],
    network: Network | None,
    buses: Collection[str] | None,
    problems: Problems,
) -> None:
    def must_be_in(place: str, table: dict[str, Any], key: str, known: Any, what: str) -> None:
        name = _name(table, key)
        if known is not None and name and name not in known:
            problems.add(f"{place}.{key}", f"{name!r} is not {what}.{did_you_mean(name, known)}")

    plants = list(_tables(content, "plants"))
    taken = {*network.node_ids, *network.pipe_ids} if network else set()
    units = _unit_names(plants, taken, problems)
    sources = network and network.source_ids
    for place, plant in plants:
        must_be_in(place, plant, "source", sources, "a source of the network")
        must_be_in(place, plant, "bus", buses, "a bus of the grid")
    if network and plants:
        _check_sources(plants, network, problems)
    later_plants = [str(plant.get("source")) for _, plant in plants[1:] if not _is_store(plant)]
    for place, event in _tables(content, "events"):
        must_be_in(place, event, "unit", units, "a unit of a plant")
        must_be_in(place, event, "source", later_plants, "the source of a plant after the first")
        must_be_in(place, event, "pipe", network and network.pipe_ids, "a pipe of the network")
        for pipe in pipes if isinstance(pipes := event.get("pipes"), list) else ():
            known = network and network.pipe_ids
            must_be_in(place, {"pipes": pipe}, "pipes", known, "a pipe of the network")
        if network:
            sensors = sensor_names(network.source_ids, network.load_ids)
            if not any(names_sensor(str(event.get("sensor")), sensor) for sensor in sensors):
                must_be_in(place, event, "sensor", sensors, "a sensor")


def _name(table: dict[str, Any], key: str) -> str | None:
    value = table.get(key)
    return str(value) if isinstance(value, str | int | float) else None


def _tables(
    parent: dict[str, Any], key: str, within: str = ""
) -> Iterator[tuple[str, dict[str, Any]]]:
    value = parent.get(key)
    if isinstance(value, dict):
        yield f"{within}{key}", value
    elif isinstance(value, list):
        numbered = enumerate(value, start=1)
        yield from ((f"{within}{key}[{n}]", item) for n, item in numbered if isinstance(item, dict))


def _unit_names(
    plants: list[tuple[str, dict[str, Any]]], taken: set[str], problems: Problems
) -> set[str]:
    names: set[str] = set()
    for plant_place, plant in plants:
        for kind in (*PRODUCER_KEYS, "tank"):
            for place, unit in _tables(plant, kind, f"{plant_place}."):
                if not (name := _name(unit, "name")):
                    continue
                if name in names or name in taken:
                    problems.add(f"{place}.name", f"{name!r} already names a unit, node or pipe")
                names.add(name)
    return names


def _is_store(plant: dict[str, Any]) -> bool:
    return "tank" in plant and not any(plant.get(key) for key in PRODUCER_KEYS)


def _check_sources(
    plants: list[tuple[str, dict[str, Any]]], network: Network, problems: Problems
) -> None:
    served = [_name(plant, "source") for _, plant in plants]
    for source in network.source_ids:
        if served.count(source) != 1:
            problems.add("plants", f"source {source!r} needs one plant, not {served.count(source)}")
    if _is_store(plants[0][1]):
        problems.add(plants[0][0], "has only a tank, but the first plant must make heat")
    stores = {
        network.node_ids[i] for i in (column(network.to_tables()[0], "store_m3") > 0).nonzero()[0]
    }
    for place, plant in plants:
        if (node := _name(plant, "source") or "") in stores and not _is_store(plant):
            problems.add(place, f"{node!r} has store_m3, so its plant takes only a tank")
    for key in {"flow_share", "feed_kw", "max_flow_kg_s"} & set(plants[0][1]):
        problems.add(f"{plants[0][0]}.{key}", "the first plant supplies whatever flow is left")
    for place, plant in plants[1:]:
        if _is_store(plant):
            for key in sorted({*_WAYS, *SUPPLY_KEYS, "max_flow_kg_s"} & set(plant)):
                problems.add(f"{place}.{key}", "has no effect at a plant that has only a tank")
        elif not _WAYS & set(plant):
            cause = "is missing: every plant but the first needs one, feed_kw or differential_kpa"
            problems.add(f"{place}.flow_share", cause)
    shares = [plant.get("flow_share") for _, plant in plants[1:]]
    if sum(share for share in shares if isinstance(share, int | float)) > 1 + 1e-9:
        problems.add("plants", "the flow shares add up to more than 1")
