"""One heating network in the program: its buildings, its water and its plants."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agm_twin.assets.units import OperatingRegion, Tank
from agm_twin.core.arrays import Array
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.storage import add_tank, building_heat_mw
from agm_twin.scheduling.case import MW_PER_KG_S_K, DispatchCase, District
from agm_twin.scheduling.limits import HEAT, INDOOR, INDOOR_END, PLANT_RETURN, RETURN, Limits
from agm_twin.scheduling.power import Units, add_fuel, add_ramps, column
from agm_twin.scheduling.settings import HeatingNetwork
from agm_twin.scheduling.transport import HeatTransport


@dataclass(frozen=True)
class DistrictRows:
    source_c: Affine  # [sources, steps], as are the next two
    return_c: Affine
    source_mw: Affine
    supply_c: Affine  # [loads, steps], as are the next two
    load_mw: Affine
    indoor_c: Affine  # at the end of each step
    units: list[Units]


def add_district(
    limits: Limits,
    case: DispatchCase,
    district: District,
    transport: HeatTransport,
    *,
    flexible: bool,
) -> DistrictRows:
    """Buildings that are not `flexible` stay at the temperature at which they start."""
    program, settings = limits.program, district.settings
    loads = [f"{settings.id} {load}" for load in district.loads]
    indoor_c, load_mw = _add_buildings(limits, case, district, loads, flexible)

    shape = (len(district.sources), case.steps)
    source_c = program.variables(shape, settings.min_supply_c, settings.max_supply_c)
    ramp_k = settings.supply_ramp_k_h * case.step_h
    program.constrain(source_c - source_c[:, np.arange(case.steps) - 1], -ramp_k, ramp_k)

    load_mw_per_k = MW_PER_KG_S_K * district.flow_kg_s[:, None]
    drop_k = load_mw / load_mw_per_k
    most_k = district.max_mw[:, None] / load_mw_per_k
    program.constrain(drop_k, 0, most_k)
    supply_c, return_c = transport.add(program, source_c, drop_k, case.profiles[settings.ambient_c])
    limits.hold(RETURN, loads, supply_c - drop_k, settings.min_return_c, mw_per_unit=load_mw_per_k)
    sources = [f"{settings.id} {source}" for source in district.sources]
    source_mw_per_k = MW_PER_KG_S_K * district.source_flow_kg_s[:, None]
    source_mw = (source_c - return_c) * source_mw_per_k
    if (most_c := settings.max_return_c) is not None:
        limits.hold(PLANT_RETURN, sources, return_c, upper=most_c, mw_per_unit=source_mw_per_k)

    units, made_mw = [], Affine.of(np.zeros(shape))
    for members in settings.units.values():
        if members:
            units.append(_add_units(limits, case, settings, members))
            at_source = np.eye(shape[0])[:, [district.source_of(unit) for unit in members]]
            made_mw += units[-1].outputs["heat_mw"].mixed(at_source)
    program.constrain(made_mw, lower=0)
    limits.hold(HEAT, sources, made_mw - source_mw, 0, 0)
    return DistrictRows(source_c, return_c, made_mw, supply_c, load_mw, indoor_c, units)


def _add_buildings(
    limits: Limits, case: DispatchCase, district: District, names: list[str], flexible: bool
) -> tuple[Affine, Affine]:
    settings, program = district.settings, limits.program
    shape, start_c = (len(names), case.steps), settings.start_indoor_c
    unheated_c = district.unheated_c(case.outdoor_c)
    held_c = _thermostat_c(start_c, unheated_c, np.exp(-case.step_h / district.time_constant_h))
    lowest_c, highest_c = (
        np.full(shape, settings.min_indoor_c),
        np.full(shape, settings.max_indoor_c),
    )
    lowest_c[:, -1], highest_c[:, -1] = start_c, held_c[:, -1]
    if not flexible:
        indoor_c = Affine.of(held_c)
    elif limits.elastic:
        indoor_c, weight = program.variables(shape), district.loss_mw_per_k[:, None]
        early, last = np.split(np.arange(case.steps), [-1])
        for limit, at in ((INDOOR, early), (INDOOR_END, last)):
            within = (lowest_c[:, at], highest_c[:, at])
            limits.hold(limit, names, indoor_c[:, at], *within, at=at, mw_per_unit=weight)
    else:
        indoor_c = program.variables(shape, lowest_c, highest_c)
    return indoor_c, building_heat_mw(
        indoor_c,
        case.step_h,
        start_c=start_c,
        unheated_c=unheated_c,
        loss_mw_per_k=district.loss_mw_per_k,
        time_constant_h=district.time_constant_h,
    )


def _thermostat_c(start_c: float, unheated_c: Array, kept: Array) -> Array:
    """Rooms that are held at `start_c`, and float above it only in warm weather."""
    indoor_c = [np.full(len(kept), start_c)]
    for settled_c in unheated_c.T:
        indoor_c.append(np.maximum(settled_c + kept * (indoor_c[-1] - settled_c), start_c))
    return np.transpose(indoor_c[1:])


def _add_units(
    limits: Limits, case: DispatchCase, network: HeatingNetwork, entries: list[Any]
) -> Units:
    """The units of one kind, by what they declare: a store, a region or a fixed ratio."""
    units = [entry.unit() for entry in entries]
    ids = [unit.name for unit in units]
    if isinstance(units[0], Tank):
        outputs = _add_tanks(limits, case, units)
    elif units[0].region:
        outputs = _add_regions(limits, case, ids, [unit.region for unit in units])
    else:
        outputs = _add_fixed_ratios(limits, case, network, entries)
    buses = [entry.bus for entry in entries] if "power_mw" in outputs else []
    return Units(units[0].kind, ids, outputs, buses)


def _add_fixed_ratios(
    limits: Limits, case: DispatchCase, network: HeatingNetwork, entries: list[Any]
) -> dict[str, Affine]:
    """Units whose cost and electricity are in proportion to their heat.

    A dispatch has no tariff: it prices electricity itself, and all else is the unit's upkeep. It
    also chooses the temperatures, so a unit is rated at the hottest supply and coolest return.
    """
    ratings = np.empty((3, len(entries), case.steps))
    for index, step in np.ndindex(len(entries), case.steps):
        unit = entries[index].at(case.profiles, step).unit()
        _, drawn = unit.per_heat(network.max_supply_c, network.min_return_c, case.outdoor_c[step])
        ratings[:, index, step] = unit.heat_kw / 1000, unit.upkeep_eur_mwh, drawn
    most_mw, cost_eur_mwh, drawn_per_heat = ratings
    heat_mw = limits.program.variables(most_mw.shape, 0, most_mw)
    limits.pay(heat_mw * (cost_eur_mwh * case.step_h))
    power = {"power_mw": -heat_mw * drawn_per_heat} if unit.power_sign else {}
    return {**power, "heat_mw": heat_mw}


def _add_regions(
    limits: Limits, case: DispatchCase, ids: list[str], regions: list[OperatingRegion]
) -> dict[str, Affine]:
    points = [_within_corners(limits, np.array(region.corners_mw)) for region in regions]
    power_mw, heat_mw = (Affine.join([point[[axis]] for point in points]) for axis in (0, 1))
    add_fuel(limits, case.step_h, regions, power_mw + heat_mw * column(regions, "power_per_heat"))
    ramp_mw_h = np.array([region.ramp_mw_h or np.inf for region in regions])
    add_ramps(limits, ids, power_mw, ramp_mw_h * case.step_h)
    return {"power_mw": power_mw, "heat_mw": heat_mw}


def _within_corners(limits: Limits, corners_mw: Array) -> Affine:
    """Power and heat, [2, steps], as a weighted mean of the corners."""
    program = limits.program
    lowest_mw, highest_mw = corners_mw.min(axis=0)[:, None], corners_mw.max(axis=0)[:, None]
    point_mw = program.variables((2, limits.steps), lowest_mw - 1, highest_mw + 1)
    weights = program.variables((len(corners_mw), limits.steps), 0, 1)
    program.constrain(weights.total(), 1, 1)
    program.constrain(weights.mixed(corners_mw.T) - point_mw, 0, 0)
    return point_mw


def _add_tanks(limits: Limits, case: DispatchCase, tanks: list[Tank]) -> dict[str, Affine]:
    rows = [add_tank(limits.program, tank, case.steps, case.step_h) for tank in tanks]
    outputs = {
        key: Affine.join([getattr(tank, key)[None] for tank in rows])
        for key in ("charge_mw", "discharge_mw", "stored_mwh")
    }
    return {"heat_mw": outputs["discharge_mw"] - outputs["charge_mw"], **outputs}
