"""Reading a scenario and all that it names, with every problem in one message."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from agm_twin.assets.grid import GridData, feeder
from agm_twin.assets.own_values import OwnValues
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, bad_input, did_you_mean
from agm_twin.core.settings import Section
from agm_twin.io.bundled import find_scenario
from agm_twin.io.config import read_toml, validate
from agm_twin.io.network import import_network
from agm_twin.io.power_grid import read_grid
from agm_twin.io.prices import read_prices
from agm_twin.io.weather import read_weather
from agm_twin.network.terminals import terminals
from agm_twin.scenario import aggregate
from agm_twin.scenario.controllers import BUILT_IN, make_controller
from agm_twin.scenario.demand import read_loads, read_own_values
from agm_twin.scenario.model import Scenario
from agm_twin.scenario.overrides import with_settings
from agm_twin.scenario.references import check_references
from agm_twin.scenario.schema import BuildingsSection, ControllerSection, ScenarioFile
from agm_twin.scenario.stores import with_stores

MOST_STEPS = 2_000_000
MOST_HORIZON_ROWS = 1440
# Without a grid of the user's, households and PV are sized from the heat load.
HOUSEHOLD_SHARE = 0.5
PV_SHARE = 0.4


def load_scenario(scenario: str | Path, settings: Mapping[str, Any] | None = None) -> Scenario:
    """`settings` replace keys of the file, as in `{"sensors.noise_k": 0.5}`."""
    path = find_scenario(scenario)
    settings = {k: str(v) if isinstance(v, Path) else v for k, v in (settings or {}).items()}
    content = with_settings(read_toml(path), settings)
    if "dispatch" in content:
        raise bad_input(path, "", "is a dispatch scenario; use `agm-twin dispatch`")
    problems, folder = Problems(path), path.parent
    checked = None
    with problems.collecting():
        checked = validate(content, ScenarioFile, path)
    file = checked or _sound_keys(content, ScenarioFile)
    start = _start(file, problems)
    _check_steps(file, problems)
    _check_event_lengths(file, problems)
    _check_controller(file.controller, settings, problems)

    model = network = weather = prices = grid = None
    notes: list[str] = []
    with problems.collecting():
        if file.network.model:
            aggregate.check_needs_no_pipes(file, problems)
            model = aggregate.read_aggregate(folder / file.network.model)
            network = terminals(model.sources, model.loads)
            notes.append(aggregate.ABSENT)
        else:
            imported = import_network(folder / file.network.path)
            network = imported.network
            notes += [f"{file.network.path}: {note}" for note in imported.notes]
        if not network.load_ids:
            problems.add("network.path", "this network has no load")
    if start is not None:
        with problems.collecting():
            weather_file = folder / file.weather.file if file.weather.file else None
            mapping = folder / file.weather.mapping if file.weather.mapping else None
            weather = read_weather(
                weather_file, start, region=file.weather.region, days=file.days, mapping=mapping
            )
            ground_c = weather.ground_c.values + file.weather.ground_offset_k
            weather = replace(weather, ground_c=replace(weather.ground_c, values=ground_c))
        with problems.collecting():
            if file.prices.file:
                mapping = folder / file.prices.mapping if file.prices.mapping else None
                prices = read_prices(
                    folder / file.prices.file,
                    start,
                    zone=file.prices.zone,
                    days=file.days,
                    mapping=mapping,
                    notes=notes,
                )
    loads = network.load_ids if network else None
    design_kw, demand = read_loads(file, folder, loads, start, weather, problems)
    own = OwnValues()
    with problems.collecting():
        if loads and design_kw is not None:
            own = read_own_values(file, folder, loads)
    if not {"table", "design_kw", "demand"} & _keys(content.get("buildings")):
        problems.add("buildings", "needs one of table, design_kw and demand")
    for table, key, needed in (
        ("buildings", "mapping", "demand"),
        ("buildings", "own_columns", "table"),
        ("prices", "zone", "file"),
        ("prices", "mapping", "file"),
        ("weather", "mapping", "file"),
    ):
        if {key, needed} & _keys(content.get(table)) == {key} and content[table][key]:
            problems.add(f"{table}.{key}", f"has no effect without {table}.{needed}")
    with problems.collecting():
        grid = _grid(file, folder, design_kw)
    check_references(content, network, grid.bus_ids if grid else None, problems)
    if file.network.water_c is not None and "density_kg_m3" in _keys(content.get("network")):
        problems.add("network.water_c", "sets the density, so leave out density_kg_m3")
    problems.raise_if_any()
    if file.warm_up:
        notes.append(warm_up_note(file))
    assert network and weather and grid and design_kw is not None
    notes += _hot_water_notes(file, own.averaged(file.buildings, design_kw))
    loaded = Scenario(
        path=path,
        settings=settings,
        file=file,
        start=start,
        network=network,
        design_kw=design_kw,
        demand_kw=demand.heat_kw if demand else None,
        weather=weather,
        prices=prices,
        grid=grid,
        notes=(*notes, *(demand.notes if demand else ()), *weather.notes, *grid.notes),
        own=own,
        model=model,
    )
    return with_stores(loaded)


def warm_up_note(file: ScenarioFile) -> str:
    return (
        f"The first {file.warm_up / 3600:g} h are a warm-up under the heating curve. "
        "Costs, heat and comfort are counted from its end."
    )


def _hot_water_notes(file: ScenarioFile, buildings: BuildingsSection) -> list[str]:
    curve_c = min(file.heating_curve.supply_c)
    supply_c = max(curve_c, min(plant.min_supply_c for plant in file.plants))
    if buildings.demand or not buildings.hot_water_share or supply_c > buildings.hot_water_supply_c:
        return []
    return [
        f"The heating curve goes down to {supply_c:g} °C, but hot water needs "
        f"{buildings.hot_water_supply_c:g} °C, so some of it is unmet. If the substations are "
        "built for less, set buildings.hot_water_supply_c."
    ]


def _keys(table: Any) -> set[str]:
    return set(table) if isinstance(table, dict) else set()


def _sound_keys(content: Any, schema: type[Section]) -> Any:
    """The schema with those keys of `content` that are right, so that checking can go on."""
    sound = {}
    for key, field in schema.model_fields.items():
        if not isinstance(content, dict) or key not in content:
            continue
        if isinstance(field.default, Section):
            sound[key] = _sound_keys(content[key], type(field.default))
            continue
        with suppress(ValidationError, AttributeError):
            trial = schema.model_construct()
            schema.__pydantic_validator__.validate_assignment(trial, key, content[key])
            sound[key] = getattr(trial, key)
    return schema.model_construct(**sound)


def _start(file: ScenarioFile, problems: Problems) -> pd.Timestamp | None:
    if not hasattr(file, "start"):
        return None
    start = pd.Timestamp(file.start)
    if start.tzinfo is not None:
        return start.tz_convert(file.timezone)
    start = start.tz_localize(file.timezone, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(start):
        problems.add("start", "the clocks change at this time; add its offset, such as +01:00")
        return None
    return start


def _check_steps(file: ScenarioFile, problems: Problems) -> None:
    buildings_s = file.buildings.step or file.step
    network_s = file.network.step or buildings_s
    if file.step % buildings_s:
        problems.add("buildings.step", f"must divide the scenario's step of {file.step:g} s")
    if buildings_s % network_s:
        problems.add("network.step", f"must divide the buildings' step of {buildings_s:g} s")
    if (file.controller.step or file.step) % file.step:
        problems.add("controller.step", f"must be a multiple of the step of {file.step:g} s")
    if file.warm_up % (file.controller.step or file.step):
        problems.add("warm_up", "must be a whole number of the controller's steps")
    if file.warm_up >= file.days * 86400:
        cause = f"{file.days:g} days leave nothing after the warm-up of {file.warm_up / 3600:g} h"
        problems.add("days", cause)
    if file.days * 86400 / network_s > MOST_STEPS:
        problems.add("days", f"{file.days:g} days are over the limit of {MOST_STEPS:,} steps")
    if file.predictor.horizon / file.step > MOST_HORIZON_ROWS:
        problems.add("predictor.horizon", f"is over the limit of {MOST_HORIZON_ROWS} steps")
    if file.network.min_differential_kpa > file.network.max_differential_kpa:
        problems.add("network.min_differential_kpa", "is above max_differential_kpa")


def _check_event_lengths(file: ScenarioFile, problems: Problems) -> None:
    """A simulator looks at the events as its step begins, and would miss one between two steps."""
    buildings_s = file.buildings.step or file.step
    controller_s = file.controller.step or file.step
    steps_s = {"pump": controller_s, "bypass": buildings_s, "sensor": file.step}
    for number, event in enumerate(file.events, start=1):
        step_s = steps_s.get(event.kind, file.network.step or buildings_s)
        if event.lasts and -event.at % step_s >= event.lasts:
            cause = f"falls between two steps of {step_s:g} s, and would have no effect"
            problems.add(f"events[{number}]", cause)


def _check_controller(
    section: ControllerSection, settings: Mapping[str, Any], problems: Problems
) -> None:
    name = section.name
    if name not in BUILT_IN:
        # A scenario is data, and may come from anybody.
        own = " Give a controller of your own with --controller: a scenario never runs code."
        hint = own if ":" in name else did_you_mean(name, BUILT_IN)
        problems.add("controller.name", f"{name!r} is not one of {', '.join(BUILT_IN)}.{hint}")
    # Options set over the file's may be meant for another controller, which is not known here.
    elif section.options and not any(key.startswith("controller") for key in settings):
        try:
            make_controller(name, section.options)
        except InputError as error:
            problems.add("controller.options", str(error))


def _grid(file: ScenarioFile, folder: Path, design_kw: Array | None) -> GridData:
    settings = file.grid
    if settings.file:
        return read_grid(folder / settings.file)
    heat_kw = 1000.0 if design_kw is None else float(design_kw.sum())
    peak_kw = settings.peak_kw or HOUSEHOLD_SHARE * heat_kw
    pv_kw = PV_SHARE * peak_kw if settings.pv_kw is None else settings.pv_kw
    return feeder(settings.buses, peak_kw, pv_kw)
