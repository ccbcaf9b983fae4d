"""Reading a dispatch scenario and all that it names, with every problem in one message."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.bundled import SCENARIO_FILE, find_scenario
from agm_twin.io.config import read_toml, validate
from agm_twin.io.matpower import read_matpower
from agm_twin.scenario.scheduling.districts import read_district
from agm_twin.scenario.scheduling.heat_forecast import with_heat_forecast
from agm_twin.scenario.scheduling.profiles import read_profiles
from agm_twin.scheduling.case import DispatchCase
from agm_twin.scheduling.dc_grid import DcGrid
from agm_twin.scheduling.settings import DispatchFile, ProfileValue

MOST_STEPS = 744
MOST_BUILDING_STEPS = 1_000_000
MOST_BUS_STEPS = 10_000_000


def load_dispatch(scenario: str | Path) -> DispatchCase:
    path = find_scenario(scenario)
    content = read_toml(path)
    if "dispatch" not in content:
        raise bad_input(path, "", "has no [dispatch] table; a co-simulation needs `agm-twin run`")
    file, problems = validate(content, DispatchFile, path), Problems(path)
    steps = _steps(file, path)
    grid = times = None
    profiles: dict[ProfileValue, Array] = {}
    notes: list[str] = []
    districts = []
    with problems.collecting():
        times, profiles = read_profiles(file, path.parent, steps)
    with problems.collecting():
        grid = _read_grid(path.parent / file.dispatch.grid)
        _check_grid(file, grid, steps, problems)
    for number, network in enumerate(file.networks, 1):
        with problems.collecting():
            place = f"networks[{number}]"
            district = read_district(network, path.parent, file.dispatch.step, place, notes)
            if network.heat_forecast and times is not None:
                table = path.parent / network.heat_forecast
                district = with_heat_forecast(district, table, times, file.dispatch.step, notes)
            districts.append(district)
    _check_names(file, grid, problems)
    if file.networks and file.dispatch.outdoor_c is None:
        problems.add("dispatch.outdoor_c", "is missing, and the buildings need it")
    if steps * sum(len(district.loads) for district in districts) > MOST_BUILDING_STEPS:
        problems.add(
            "dispatch", f"buildings times steps is over the limit of {MOST_BUILDING_STEPS:,}"
        )
    problems.raise_if_any()
    assert grid is not None and times is not None
    if grid.pv_mw.any() and "pv_scale" not in file.dispatch.model_fields_set:
        notes.append("The grid's photovoltaics give nothing, since dispatch.pv_scale is not set.")
    name = file.name or (path.resolve().parent.name if path.name == SCENARIO_FILE else path.stem)
    return DispatchCase(name, file, times, grid, tuple(districts), profiles, (*grid.notes, *notes))


def _steps(file: DispatchFile, path: Path) -> int:
    steps = file.dispatch.hours * 3600 / file.dispatch.step
    if abs(steps - round(steps)) > 1e-6 or not 1 <= round(steps) <= MOST_STEPS:
        cause = f"are {steps:g} steps, but must be a whole number of them from 1 to {MOST_STEPS}"
        raise bad_input(path, "dispatch.hours", cause)
    return round(steps)


def _read_grid(path: Path) -> DcGrid:
    if path.suffix.lower() == ".json":
        from agm_twin.io.power_grid import read_grid
        from agm_twin.scheduling.ac_reduction import dc_grid

        grid = dc_grid(read_grid(path))
    else:
        grid = read_matpower(path)
    try:
        grid.flows_mw(np.zeros((grid.nodes, 1)))
    except RuntimeError:
        raise bad_input(
            path, "", "has reactances that cancel, so its flows are undefined"
        ) from None
    return grid


def _units(file: DispatchFile) -> Iterator[tuple[str, Any]]:
    groups: dict[str, list[Any]] = {k: getattr(file, k) for k in ("generators", "wind", "markets")}
    for number, network in enumerate(file.networks, 1):
        groups |= {f"networks[{number}].{key}": units for key, units in network.units.items()}
    for key, units in groups.items():
        yield from ((f"{key}[{number}]", unit) for number, unit in enumerate(units, 1))


def _check_grid(file: DispatchFile, grid: DcGrid, steps: int, problems: Problems) -> None:
    for place, unit in _units(file):
        bus = getattr(unit, "bus", None)
        if bus is not None and bus not in grid.node_of_bus:
            hint = did_you_mean(bus, grid.node_of_bus)
            problems.add(f"{place}.bus", f"{bus!r} is not a bus of {file.dispatch.grid}.{hint}")
    chp = any(network.chp for network in file.networks)
    if not (grid.generators or file.generators or file.wind or file.markets or chp):
        cause = "has no generator with a cost; add [[markets]] or [[generators]] to the scenario"
        problems.add("dispatch.grid", cause)
    if grid.nodes * steps > MOST_BUS_STEPS:
        problems.add("dispatch", f"buses times steps is over the limit of {MOST_BUS_STEPS:,}")


def _check_names(file: DispatchFile, grid: DcGrid | None, problems: Problems) -> None:
    """Ids head the schedule's columns, so no two may be alike."""
    taken = {unit.id: "a generator of the grid" for unit in (grid.generators if grid else ())}
    networks = [(f"networks[{number}]", n) for number, n in enumerate(file.networks, 1)]
    for place, thing in (*networks, *_units(file)):
        if "." in thing.id:
            problems.add(f"{place}.id", f"{thing.id!r} must not hold a full stop")
        elif taken.setdefault(thing.id, place) != place:
            problems.add(f"{place}.id", f"{thing.id!r} is also the id of {taken[thing.id]}")
