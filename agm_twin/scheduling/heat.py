"""One heating network in the program: its buildings, its water and its plants."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.storage import add_tank, building_heat_mw
from agm_twin.scheduling.case import MW_PER_KG_S_K, DispatchCase, District
from agm_twin.scheduling.limits import HEAT, INDOOR, INDOOR_END, PLANT_RETURN, RETURN, Limits
from agm_twin.scheduling.power import Units, add_fuel, add_ramps, column
from agm_twin.scheduling.settings import Boiler, Chp, HeatPump, Tank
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
    for key, members in settings.units.items():
        if members:
            units.append(_PLANTS[key](limits, case, members))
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


def _add_chp(limits: Limits, case: DispatchCase, units: list[Chp]) -> Units:
    points = [_within_corners(limits, np.array(unit.corners_mw)) for unit in units]
    power_mw, heat_mw = (Affine.join([point[[axis]] for point in points]) for axis in (0, 1))
    add_fuel(limits, case.step_h, units, power_mw + heat_mw * column(units, "power_per_heat"))
    ids = [unit.id for unit in units]
    add_ramps(limits, ids, power_mw, np.array([u.ramp_mw_h or np.inf for u in units]) * case.step_h)
    outputs = {"power_mw": power_mw, "heat_mw": heat_mw}
    return Units("chp", ids, outputs, [unit.bus for unit in units])


def _within_corners(limits: Limits, corners_mw: Array) -> Affine:
    """Power and heat, [2, steps], as a weighted mean of the corners."""
    program = limits.program
    lowest_mw, highest_mw = corners_mw.min(axis=0)[:, None], corners_mw.max(axis=0)[:, None]
    point_mw = program.variables((2, limits.steps), lowest_mw - 1, highest_mw + 1)
    weights = program.variables((len(corners_mw), limits.steps), 0, 1)
    program.constrain(weights.total(), 1, 1)
    program.constrain(weights.mixed(corners_mw.T) - point_mw, 0, 0)
    return point_mw


def _add_boilers(limits: Limits, case: DispatchCase, units: list[Boiler]) -> Units:
    heat_mw = limits.program.variables((len(units), case.steps), 0, column(units, "max_mw"))
    limits.pay(heat_mw * (column(units, "cost_eur_mwh") * case.step_h))
    return Units("boiler", [unit.id for unit in units], {"heat_mw": heat_mw}, [])


def _add_heat_pumps(limits: Limits, case: DispatchCase, units: list[HeatPump]) -> Units:
    heat_mw = limits.program.variables((len(units), case.steps), 0, column(units, "max_mw"))
    cop = np.array([case.profiles[unit.cop] for unit in units])
    outputs = {"power_mw": -heat_mw / cop, "heat_mw": heat_mw}
    return Units("heat_pump", [unit.id for unit in units], outputs, [unit.bus for unit in units])


def _add_tanks(limits: Limits, case: DispatchCase, units: list[Tank]) -> Units:
    tanks = [
        add_tank(
            limits.program,
            case.steps,
            case.step_h,
            start_mwh=unit.start_share * unit.capacity_mwh,
            end_mwh=unit.start_share * unit.capacity_mwh,
            **unit.model_dump(exclude={"id", "source", "start_share"}),
        )
        for unit in units
    ]
    outputs = {
        key: Affine.join([getattr(tank, key)[None] for tank in tanks])
        for key in ("charge_mw", "discharge_mw", "stored_mwh")
    }
    heat_mw = outputs["discharge_mw"] - outputs["charge_mw"]
    return Units("tank", [unit.id for unit in units], {"heat_mw": heat_mw, **outputs}, [])


_PLANTS: dict[str, Callable[[Limits, DispatchCase, list[Any]], Units]] = {
    "chp": _add_chp,
    "boilers": _add_boilers,
    "heat_pumps": _add_heat_pumps,
    "tanks": _add_tanks,
}
