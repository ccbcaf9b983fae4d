"""`forecast`: the hours after a series' last row."""

import logging
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.api.heat_forecast import HeatAhead
from agm_twin.api.with_pipes import KnownPipes, forecast_columns, forecast_sensors
from agm_twin.core.errors import Problems, bad_input
from agm_twin.core.settings import duration_s
from agm_twin.forecasting.clock import DAY_S, HOUR_S
from agm_twin.forecasting.heat.history import by_node
from agm_twin.forecasting.panel import Panel
from agm_twin.forecasting.pipes.predictor import PipePredictor, predictor_for
from agm_twin.forecasting.recorded_plan import recorded_plan
from agm_twin.forecasting.replaying import stream_with
from agm_twin.forecasting.second_opinion import CHRONOS, ChronosForecaster, trial_rows
from agm_twin.io.forecasts import forecast_table, plan_after
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.model import ModelLike, read_model
from agm_twin.io.network import NetworkLike, network_files, read_network
from agm_twin.io.output import check_not_input
from agm_twin.io.readings import to_readings
from agm_twin.io.tables.write import check_table_name, write_table
from agm_twin.metering.flows import balanced
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import implausible
from agm_twin.metering.timeseries import Series

_HISTORY_S = 21 * DAY_S  # as long as the corrections remember
_MOST_HISTORY_ROWS = 4000  # so that fine rows take seconds, not minutes


def forecast(
    model: ModelLike | None,
    series: SeriesLike,
    output: Path | str | None = None,
    *,
    horizon: str = "6h",
    plan: SeriesLike | None = None,
    weather: SeriesLike | None = None,
    heat: bool = False,
    holidays: str | None = None,
    chronos: bool = False,
    mapping: MappingLike = None,
    network: NetworkLike | None = None,
) -> pd.DataFrame:
    """Each load's supply and each source's return after the last row, with 90 % intervals.

    Args:
        model: A model from `replay`, `fit` or `derive`, or its file. It stays as it is. With None,
            only heat is forecast, for which one plant's `heat_kw` and `outdoor_c` are enough.
        series: The meter readings up to now, at the model's step. Corrections and intervals are
            learned from their last three weeks, and the heat from their last year.
        output: A CSV or Parquet file for the table. With None, nothing is written.
        horizon: How far ahead to forecast, as a duration such as "6h".
        plan: A series with the sources' `supply_c` in °C, at any step. Where it says nothing,
            the supply is forecast too.
        weather: The weather forecast: a series with `outdoor_c` in °C and perhaps `solar_w_m2` in
            W/m², at any step. Where it says nothing, the weather is carried on from its past.
        heat: Whether to forecast the heat too, as happens anyway with `weather` or without a model.
        holidays: Whose public holidays the heat follows, such as "DK" or "DE-SH", or "none". By
            default they are those of the time zone's country.
        chronos: Whether to blend in Chronos-2, by its skill in 32 earlier forecasts. This needs the
            extra `chronos`.
        mapping: How to read a meter export: a mapping file, or its settings.
        network: The pipes, as drawn or calibrated: whatever `read_network` takes. The simulator is
            then blended in, and the table also covers the nodes without a meter.

    Returns:
        A row for each time and `sensor`, with its `lead` in steps, and `forecast_c`, `lower_c` and
        `upper_c` in °C. These are of the water that the node gets if it draws, which it does with
        `draw_probability`. Rows of heat follow, with `forecast_kw`, `lower_kw` and `upper_kw`.

    Raises:
        InputError: With every problem in the model, the series, the plan and the weather.
    """
    problems = Problems()
    with problems.collecting():
        horizon_s = duration_s(horizon)
    with problems.collecting():
        if output is not None:
            check_table_name(output)
            drawing = [] if network is None else network_files(network)
            check_not_input(output, model, series, plan, weather, *drawing)
    for name, given in {"plan": plan, "network": network}.items():
        if model is None and given is not None:
            problems.add(name, "has no effect without a model, as only heat is forecast then")
    drawn = pipes = None
    with problems.collecting():
        drawn = None if network is None else read_network(network)
    with problems.collecting():
        found = None if model is None else read_model(model)
        nodes, step_s = (found.sources + found.loads, found.step_s) if found else ((), HOUR_S)
        names = tuple(dict.fromkeys(nodes + drawn.node_ids + drawn.pipe_ids)) if drawn else nodes
        history = read_series(series, mapping, nodes=names, lone_step_s=step_s)
        if found:
            check_history(found, history)
            to_readings(history, found.sources, found.loads)
            if drawn:
                pipes = KnownPipes.matched(drawn, history, found.sources, found.loads)
    problems.raise_if_any()
    heat = heat or weather is not None or found is None
    ahead, tables = HeatAhead(history, nodes, horizon_s, holidays, chronos and heat), []
    if heat and not ahead.history.nodes:
        cause = "has no heat to forecast: no node has a heat_kw, or a flow and both temperatures"
        raise bad_input(history.name, "", cause)
    if weather is not None:
        ahead.take_weather(weather, mapping)
    if found:
        tables.append(
            _temperatures(found, history, horizon_s, plan, mapping, ahead, chronos, pipes)
        )
    else:
        deque(ahead.stream(), maxlen=0)
    table = pd.concat([*tables, ahead.table()], ignore_index=True) if heat else tables[0]
    if output is not None:
        write_table(table, output)
    return table


def _temperatures(
    model: AggregateModel,
    history: Series,
    horizon_s: float,
    plan: SeriesLike | None,
    mapping: MappingLike,
    heat: HeatAhead,
    chronos: bool,
    pipes: KnownPipes | None,
) -> pd.DataFrame:
    names, nodes = (model.sources, model.loads, model.step_s), model.sources + model.loads
    network = pipes.network if pipes else None
    predictor = predictor_for(network, *names, horizon_s=horizon_s, refit_s=None, model=model)
    readings = recent_readings(model, history)
    closed = pipes.closed[-len(readings) :] if pipes and pipes.closed is not None else None
    plan_c = loads_kw = None
    if plan is not None:
        planned = read_series(plan, mapping, nodes=nodes, lone_step_s=model.step_s, partial=True)
        ahead_c = plan_after(planned, history, model.sources, predictor.steps)
        plan_c = np.vstack([recorded_plan(readings, predictor.steps)[0], ahead_c])
    if heat.history.nodes:
        loads_kw = by_node(heat.stream(len(readings)), heat.history, nodes)
    panel = None
    if chronos:
        opinion = ChronosForecaster(len(model.loads), trial_rows(len(readings), predictor.steps))
        panel = Panel(predictor, {}, {CHRONOS: opinion}, [CHRONOS])
    issued = stream_with(predictor, panel, readings, plan_c, None, loads_kw, closed)
    ((latest, _),) = deque(issued, maxlen=1)
    notes = panel.notes() if panel else []
    if pipes and isinstance(predictor, PipePredictor):
        notes += pipes.notes + predictor.notes()
    for note in notes:
        logging.getLogger("agm_twin").warning(note)
    columns = {name: values[None] for name, values in forecast_columns(predictor, latest).items()}
    leads = np.arange(1, predictor.steps + 1)
    table = forecast_table(history, len(history) - 1, leads, forecast_sensors(predictor), columns)
    if table.empty:
        raise bad_input(history.name, "", "its latest rows hold no reading to forecast from")
    return table


def recent_readings(model: AggregateModel, history: Series) -> Readings:
    """The rows from which corrections and intervals are learned."""
    readings = to_readings(history, model.sources, model.loads)
    readings = readings[-min(round(_HISTORY_S / model.step_s) + 1, _MOST_HISTORY_ROWS) :]
    return readings if model.flow is None else balanced(readings, model.flow.flow_kg_s)


def check_history(model: AggregateModel, history: Series) -> None:
    problems = Problems(history.name)
    if not np.isclose(history.step_s, model.step_s):
        problems.add(
            str(history.times.name),
            f"the step is {history.step_s:g} s, but the model was made for {model.step_s:g} s",
        )
    for source in set(model.sources) & set(history.nodes("supply_c")):
        supply_c = history.column(f"{source}.supply_c")
        if (np.isnan(supply_c) | implausible(supply_c)).all():
            problems.add(f"{source}.supply_c", "has no usable reading")
    problems.raise_if_any()
