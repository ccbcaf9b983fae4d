"""A model's outputs for given inputs."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input
from agm_twin.core.wording import listed
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.model import ModelLike, read_model
from agm_twin.io.output import check_not_input
from agm_twin.io.readings import to_readings
from agm_twin.io.tables.write import check_table_name, write_table
from agm_twin.metering.bridging import bridged
from agm_twin.metering.flows import (
    STANDING_SHARE,
    balanced,
    balancing_source,
    flows_of,
    has_flows,
    held,
)
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import screen as screen_readings
from agm_twin.metering.timeseries import Series

_FLOW_ROUNDS = 3
_MOST_LEAD_IN_ROWS = 10_000


def predict(
    model: ModelLike,
    series: SeriesLike,
    output: Path | str | None = None,
    *,
    screen: bool = True,
    min_return_c: float = 30.0,
    mapping: MappingLike = None,
) -> pd.DataFrame:
    """Compute the loads' supply and the sources' return temperatures with a model.

    Before the first row the inputs count as steady. Short gaps are bridged. Outputs that depend on
    a longer gap are NaN, with a warning.

    Args:
        model: An `AggregateModel`, or its file.
        series: A file or DataFrame at the model's step, with `ambient_c`, the sources' `supply_c`,
            the loads' `return_c`, and flows for a flow-aware model. A load may give `heat_kw` and
            `flow_kg_s` in place of its return.
        output: A table file to write, whose suffix sets the format.
        screen: Bridge placeholders and gross spikes too.
        min_return_c: The coldest return of a load that gives `heat_kw`, in °C.
        mapping: A TOML file, or a dict of its keys, that ties your columns to nodes and units.

    Returns:
        Each load's `supply_c` and each source's `return_c` in °C, for every row of the series. Its
        `attrs["notes"]` lists what was bridged or left out.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """
    problems = Problems()
    if not 0 <= min_return_c <= 200:
        problems.add("min return", f"is {min_return_c:g}, but must be from 0 to 200 °C")
    if output is not None:
        with problems.collecting():
            check_table_name(output)
            check_not_input(output, series, model)
    names: tuple[str, ...] = ()
    with problems.collecting():
        model = read_model(model)
        names = model.sources + model.loads
    with problems.collecting():
        step_s = model.step_s if isinstance(model, AggregateModel) else 3600.0
        series = read_series(series, mapping, nodes=names, lone_step_s=step_s)
    problems.raise_if_any()
    assert isinstance(model, AggregateModel) and isinstance(series, Series)
    if not math.isclose(series.step_s, model.step_s, rel_tol=1e-6):
        cause = (
            f"its rows are {series.step_s:g} s apart, but the model is for {model.step_s:g} s; "
            "resample the series, or make the model again at this step"
        )
        raise bad_input(series.name, "", cause)

    raw = to_readings(series, model.sources, model.loads)
    inputs, counts = bridged(screen_readings(raw, gross_only=True)[0] if screen else raw, raw)
    outputs_c = np.hstack(_outputs(model, inputs, min_return_c))
    sensors = [f"{load}.supply_c" for load in model.loads]
    sensors += [f"{source}.return_c" for source in model.sources]
    columns = dict(zip(sensors, outputs_c.T, strict=True))
    if np.isnan(outputs_c[:, : len(model.loads)]).all():
        raise bad_input(series.name, "", "no row has usable supply temperatures for the sources")
    notes = _input_notes(model, inputs, counts) + _drop_unknown_returns(model, inputs, columns)
    empty = {name: rows for name, values in columns.items() if (rows := np.isnan(values).sum())}
    if empty:
        notes.append(f"Rows left empty, since they depend on a long gap: {_listed(empty)}.")
        warnings.warn(notes[-1], stacklevel=2)
    table = series.table(columns)
    if output is not None:
        write_table(table, output)
    table.attrs["notes"] = notes
    return table


def _outputs(model: AggregateModel, inputs: Readings, min_return_c: float) -> tuple[Array, Array]:
    """The prediction, with inputs that are given only as heat worked out from it."""
    count = len(model.sources)
    supply_c, return_c = _from_steady(model, inputs)
    heat = np.isfinite(inputs.heat_kw)
    if model.form == "flow" and (heat & np.isnan(flows_of(inputs))).any():
        for _ in range(_FLOW_ROUNDS):
            known = replace(
                inputs, supply_c=inputs.supply_c.copy(), return_c=inputs.return_c.copy()
            )
            _fill(known.supply_c[:, count:], supply_c)
            _fill(known.return_c[:, :count], return_c)
            flow_kg_s = flows_of(known)
            supply_c, return_c = _from_steady(model, replace(inputs, flow_kg_s=flow_kg_s))
        inputs = replace(inputs, flow_kg_s=flow_kg_s)
    if (heat & np.isnan(inputs.return_c))[:, count:].any():
        capacity_kw_k = inputs.flow_kg_s[:, count:] * model.heat_capacity_j_kg_k / 1000
        cooled_c = supply_c - inputs.heat_kw[:, count:] / np.maximum(capacity_kw_k, 1e-12)
        inputs = replace(inputs, return_c=inputs.return_c.copy())
        _fill(inputs.return_c[:, count:], np.maximum(cooled_c, np.minimum(min_return_c, supply_c)))
        return_c = _from_steady(model, inputs)[1]
    return supply_c, return_c


def _from_steady(model: AggregateModel, inputs: Readings) -> tuple[Array, Array]:
    """The prediction as if the first row had always held, but with no node standing still."""
    if model.flow is None:
        return model.predict(inputs)
    inputs = balanced(inputs, model.flow.flow_kg_s)
    typical_kg_s, flow_kg_s = model.flow.flow_kg_s, held(flows_of(inputs))[0]
    flow_kg_s = np.where(flow_kg_s <= STANDING_SHARE * typical_kg_s, typical_kg_s, flow_kg_s)
    delay_s = model.flow.delay_at(flow_kg_s).max()
    lead_in = int(min(delay_s / model.step_s + 2, _MOST_LEAD_IN_ROWS))
    rows = np.maximum(np.arange(-lead_in, len(inputs)), 0)
    longer = inputs[rows]
    longer.flow_kg_s[:lead_in] = flow_kg_s
    supply_c, return_c = model.predict(longer)
    return supply_c[lead_in:], return_c[lead_in:]


def _fill(values: Array, stand_ins: Array) -> None:
    np.copyto(values, stand_ins, where=np.isnan(values))


def _input_notes(model: AggregateModel, inputs: Readings, counts: dict[str, int]) -> list[str]:
    notes = [f"Rows bridged (gaps, spikes, placeholders): {_listed(counts)}."] if counts else []
    if model.flow is None:
        return notes
    if not has_flows(inputs) and np.isnan(inputs.heat_kw).all():
        return [*notes, "The series has no flows, so the model's typical flows were used."]
    missing = (np.isnan(inputs.flow_kg_s) & np.isnan(inputs.heat_kw)).sum(axis=0)
    if (source := balancing_source(inputs, model.flow.flow_kg_s)) is not None:
        missing[source] = 0
    nodes = zip(model.sources + model.loads, missing, model.flow.flow_kg_s, strict=True)
    if lacking := {node: rows for node, rows, typical in nodes if rows and typical > 0}:
        notes.append(f"Rows without a flow, given the last or the typical one: {_listed(lacking)}.")
    return notes


def _drop_unknown_returns(
    model: AggregateModel, inputs: Readings, columns: dict[str, Array]
) -> list[str]:
    """Leave out each return that no row has, and say why."""
    notes = []
    taps = model.linear()
    unread = np.isnan(inputs.return_c[:, len(model.sources) :]).all(axis=0)
    for at, source in enumerate(model.sources):
        if np.isnan(columns[f"{source}.return_c"]).all():
            del columns[f"{source}.return_c"]
            wanted = [model.loads[v] for v in np.flatnonzero(unread & taps.back[at].any(axis=1))]
            cause = "its inputs have too many gaps"
            if np.isnan(taps.back_ambient[at]):
                cause = "the model was fitted without it"
            elif wanted:
                cause = f"it needs the return_c of {listed(wanted)}"
            notes.append(f"{source}.return_c is left out: {cause}.")
    return notes


def _listed(rows: dict[str, int]) -> str:
    return listed([f"{count:,} of {name}" for name, count in rows.items()])
