"""`forecast`: the hours after a series' last row."""

from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.core.errors import Problems, bad_input
from agm_twin.core.settings import duration_s
from agm_twin.forecasting.clock import DAY_S
from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.recorded_plan import recorded_plan
from agm_twin.forecasting.replaying import stream
from agm_twin.io.forecasts import forecast_table, plan_after
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.model import ModelLike, read_model
from agm_twin.io.output import check_not_input
from agm_twin.io.readings import to_readings
from agm_twin.io.tables.write import check_table_name, write_table
from agm_twin.metering.flows import balanced
from agm_twin.metering.screen import implausible
from agm_twin.metering.timeseries import Series

_HISTORY_S = 21 * DAY_S  # as long as the corrections remember
_MOST_HISTORY_ROWS = 4000  # so that fine rows take seconds, not minutes


def forecast(
    model: ModelLike,
    series: SeriesLike,
    output: Path | str | None = None,
    *,
    horizon: str = "6h",
    plan: SeriesLike | None = None,
    mapping: MappingLike = None,
) -> pd.DataFrame:
    """Each load's supply and each source's return after the last row, with 90 % intervals.

    Args:
        model: A model from `replay`, `fit` or `derive`, or its file. It stays as it is.
        series: The meter readings up to now, at the model's step. Corrections and intervals are
            learned from their last three weeks, so give as much of that as there is.
        output: A CSV or Parquet file for the table. With None, nothing is written.
        horizon: How far ahead to forecast, as a duration such as "6h".
        plan: A series with the sources' `supply_c` in °C, at any step. Where it says nothing,
            the supply is forecast too.
        mapping: How to read a meter export: a mapping file, or its settings.

    Returns:
        A row for each time and `sensor`, with its `lead` in steps, and `forecast_c`, `lower_c` and
        `upper_c` in °C.

    Raises:
        InputError: With every problem in the model, the series and the plan.
    """
    problems = Problems()
    with problems.collecting():
        horizon_s = duration_s(horizon)
    with problems.collecting():
        if output is not None:
            check_table_name(output)
            check_not_input(output, model, series, plan)
    with problems.collecting():
        found = read_model(model)
        nodes = found.sources + found.loads
        history = read_series(series, mapping, nodes=nodes, lone_step_s=found.step_s)
        _check_history(found, history)
        readings = to_readings(history, found.sources, found.loads)
    problems.raise_if_any()
    names = found.sources, found.loads, found.step_s
    predictor = Predictor(*names, horizon_s=horizon_s, refit_s=None, model=found)
    readings = readings[-min(round(_HISTORY_S / found.step_s) + 1, _MOST_HISTORY_ROWS) :]
    if found.flow is not None:
        readings = balanced(readings, found.flow.flow_kg_s)
    plan_c = None
    if plan is not None:
        planned = read_series(plan, mapping, nodes=nodes, lone_step_s=found.step_s, partial=True)
        ahead_c = plan_after(planned, history, found.sources, predictor.steps)
        plan_c = np.vstack([recorded_plan(readings, predictor.steps)[0], ahead_c])
    (latest,) = deque(stream(predictor, readings, plan_c), maxlen=1)
    columns = {name: values[None] for name, values in latest._asdict().items()}
    leads = np.arange(1, predictor.steps + 1)
    table = forecast_table(history, len(history) - 1, leads, predictor.sensors, columns)
    if table.empty:
        raise bad_input(history.name, "", "its latest rows hold no reading to forecast from")
    if output is not None:
        write_table(table, output)
    return table


def _check_history(model: AggregateModel, history: Series) -> None:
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
