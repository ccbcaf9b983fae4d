"""A heating network of a dispatch scenario: its pipes or its model file, and its buildings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.agm.taps import Taps, shares
from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.model import read_model
from agm_twin.io.network import read_network
from agm_twin.io.tables.cells import key_of
from agm_twin.io.tables.read import read_table
from agm_twin.scheduling.case import District
from agm_twin.scheduling.models import at_longer_step
from agm_twin.scheduling.settings import HeatingNetwork

# Each column of the buildings table: its range, and its default if it has one.
_COLUMNS = {
    "flow_kg_s": (1e-4, 1e5, None),
    "loss_kw_per_k": (1e-3, 1e6, None),
    "time_constant_h": (0.1, 1e4, None),
    "gains_kw": (0.0, 1e7, 0.0),
    "max_kw": (0.0, 1e8, np.inf),
}
_FLOW_MISMATCH = 0.05
_LARGE_OFFSET_K = 1.5


def read_district(
    settings: HeatingNetwork, folder: Path, step_s: float, place: str, notes: list[str]
) -> District:
    """Problems name `place` in the scenario. What the user should know is added to `notes`."""
    problems, pipes, model = Problems(), None, None
    with problems.collecting():
        pipes = read_network(folder / settings.path) if settings.path else None
    with problems.collecting():
        model = read_model(folder / settings.model) if settings.model else None
    problems.raise_if_any()
    if pipes:
        sources, loads = pipes.source_ids, pipes.load_ids
    elif model:
        sources, loads = model.sources, model.loads
    else:
        raise bad_input("", place, "needs a model (an AGM file), a path (a network folder) or both")
    if not loads:
        raise bad_input("", place, "has no load")
    if model and (set(model.sources), set(model.loads)) != (set(sources), set(loads)):
        odd = sorted({*model.sources} ^ {*sources} | {*model.loads} ^ {*loads})
        problems.add(f"{place}.model", f"and the pipes differ in these ends: {', '.join(odd[:8])}")
    if model and not (step_s / model.step_s).is_integer():
        cause = f"has a step of {model.step_s:g} s, which must divide the dispatch's {step_s:g} s"
        problems.add(f"{place}.model", cause)
    _check_units(settings, sources, place, problems)
    with problems.collecting():
        table = _read_buildings(folder / settings.buildings, loads)
        source_kg_s = _source_flows(settings, sources, table["flow_kg_s"].sum(), place)
    problems.raise_if_any()
    district = District(
        settings,
        sources,
        loads,
        source_kg_s,
        table["flow_kg_s"],
        table["loss_kw_per_k"] / 1000,
        table["time_constant_h"],
        table["gains_kw"] / 1000,
        table["max_kw"] / 1000,
        pipes,
        None,
    )
    if model is None:
        return district
    taps = at_longer_step(_taps_of(model, district, place, notes), round(step_s / model.step_s))
    return replace(district, taps=taps)


def _check_units(
    settings: HeatingNetwork, sources: tuple[str, ...], place: str, problems: Problems
) -> None:
    if not any(units for key, units in settings.units.items() if key != "tanks"):
        problems.add(place, "has nothing that makes heat; add chp, boilers or heat_pumps")
    for key, units in settings.units.items():
        for number, unit in enumerate(units, 1):
            if unit.source not in sources and (unit.source or len(sources) > 1):
                cause = f"must name one of the sources: {', '.join(sources)}"
                problems.add(f"{place}.{key}[{number}].source", cause)


def _source_flows(
    settings: HeatingNetwork, sources: tuple[str, ...], total_kg_s: float, place: str
) -> Array:
    given, place = settings.source_flow_kg_s, f"{place}.source_flow_kg_s"
    if not given.keys() < set(sources) or len(given) != len(sources) - 1:
        raise bad_input("", place, f"needs a flow for all but one of: {', '.join(sources)}")
    rest_kg_s = total_kg_s - sum(given.values())
    if rest_kg_s <= 0:
        raise bad_input("", place, f"must sum to less than the loads' {total_kg_s:g} kg/s")
    return np.array([given.get(source, rest_kg_s) for source in sources])


def _read_buildings(path: Path, loads: tuple[str, ...]) -> dict[str, Array]:
    table, problems = read_table(path).rename(columns=key_of), Problems(path)
    for column in ("id", *(name for name, (*_, default) in _COLUMNS.items() if default is None)):
        if column not in table:
            problems.add("header", f"has no column {column!r}")
    for column in table.columns.difference(["id", *_COLUMNS]):
        if hint := did_you_mean(column, set(_COLUMNS) - set(table.columns)):
            problems.add("header", f"has an unknown column {column!r}.{hint}")
    for column in table.columns[table.columns.duplicated()]:
        problems.add("header", f"has {column!r} twice")
    problems.raise_if_any()
    row_of: dict[str, int] = {}
    for row, load in table["id"].items():
        if load not in loads:
            problems.add(f"row {row}", f"{load!r} is not a load.{did_you_mean(load, loads)}")
        elif row_of.setdefault(load, row) != row:
            problems.add(f"row {row}", f"{load!r} is also in row {row_of[load]}")
    for load in (load for load in loads if load not in row_of):
        problems.add("", f"load {load!r} has no row")
    columns = {}
    for name, cells in table.reindex(columns=list(_COLUMNS)).items():
        lowest, highest, default = _COLUMNS[name]
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        left_out = cells.isna() & (default is not None)
        for row, cell in cells[~(numbers.between(lowest, highest) | left_out)].items():
            found = "empty" if pd.isna(cell) else cell
            problems.add(
                f"row {row}", f"{name} is {found}, but must be from {lowest:g} to {highest:g}"
            )
        columns[name] = numbers.mask(left_out, default or 0.0)
    problems.raise_if_any()
    rows = [row_of[load] for load in loads]
    return {name: numbers[rows].to_numpy(float) for name, numbers in columns.items()}


def _taps_of(model: AggregateModel, district: District, place: str, notes: list[str]) -> Taps:
    """The model's taps at the district's flows, in the order of its sources and loads."""
    flows_kg_s = (*district.source_flow_kg_s, *district.flow_kg_s)
    flow_of = dict(zip((*district.sources, *district.loads), flows_kg_s, strict=True))
    taps = model.linear(np.array([flow_of[node] for node in (*model.sources, *model.loads)]))
    sources = [model.sources.index(source) for source in district.sources]
    loads = [model.loads.index(load) for load in district.loads]
    taps = Taps(
        taps.supply[loads][:, sources], taps.supply_ambient[loads], taps.supply_offset_k[loads],
        taps.back[sources][:, loads], taps.back_ambient[sources], taps.back_offset_k[sources],
    )  # fmt: skip
    problems, place = Problems(), f"{place}.model"
    reached = (taps.supply.sum(axis=(1, 2)) > 0) & np.isfinite(taps.supply_ambient)
    for load in np.array(district.loads)[~reached].tolist():
        problems.add(place, f"carries no water to load {load!r}")
    problems.raise_if_any()
    # A source that reaches more water than it heats would give heat for nothing.
    implied_kg_s = district.flow_kg_s @ shares(taps.supply)
    for source, implied in zip(district.sources, implied_kg_s, strict=True):
        if abs(implied / flow_of[source] - 1) > _FLOW_MISMATCH:
            cause = f"mixes as if {source!r} gave {implied:.4g} kg/s, but the scenario has it give"
            problems.add(place, f"{cause} {flow_of[source]:.4g} kg/s")
    problems.raise_if_any()
    if (offset_k := np.abs(taps.supply_offset_k).max()) > _LARGE_OFFSET_K:
        notes.append(
            f"The model of {district.settings.id} has offsets of up to {offset_k:.1f} K. They "
            "count towards the pipes' loss, which is wrong if they are errors of the sensors."
        )
    return taps
