"""The table that `forecast` writes, as the demand of a dispatch's buildings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, bad_input
from agm_twin.core.wording import listed
from agm_twin.io.forecasts import means_by_row
from agm_twin.io.meters.series import read_series
from agm_twin.io.tables.read import read_table
from agm_twin.metering.timeseries import Series
from agm_twin.scheduling.case import District


def with_heat_forecast(
    district: District, path: Path, times: pd.Index, step_s: float, notes: list[str]
) -> District:
    """Each load takes its own forecast, or else the loads share that of the sources."""
    forecast, settings = _read(path), district.settings
    known = set(forecast.nodes("heat_kw"))
    if known >= set(district.loads):
        heat_mw = _by_step_mw(forecast, district.loads, times, step_s)
        return replace(district, demand_mw=heat_mw)
    if not known >= set(district.sources):
        loads, sources = (
            listed(sorted({*ends} - known)) for ends in (district.loads, district.sources)
        )
        cause = f"needs the heat_kw of every load, but lacks {loads}; or of every source, but lacks"
        raise bad_input(path, "sensor", f"{cause} {sources}")
    fed_mw = _by_step_mw(forecast, district.sources, times, step_s).sum(axis=0)
    shares = (1 - settings.pipe_loss_share) * district.loss_mw_per_k / district.loss_mw_per_k.sum()
    notes.append(
        f"The loads of {settings.id} share the sources' forecast heat by their loss_kw_per_k, less "
        f"{settings.pipe_loss_share:.0%} for the pipes' loss (pipe_loss_share)."
    )
    return replace(district, demand_mw=np.outer(shares, fed_mw))


def _read(path: Path) -> Series:
    table = read_table(path)
    time = "time_s" if "time_s" in table else "time"
    if not {time, "sensor", "forecast_kw"} <= set(table) or table.columns.duplicated().any():
        cause = "needs one each of time, sensor and forecast_kw, as `forecast --heat` writes them"
        raise bad_input(path, "header", cause)
    table = table[table["forecast_kw"].notna()]
    heat_kw = pd.to_numeric(table["forecast_kw"], errors="coerce").astype(float)
    for wrong, cause in (
        (~heat_kw.between(0, 1e8), "forecast_kw must be a number from 0 to 1e8"),
        (table.duplicated([time, "sensor"]), "has the time and sensor of an earlier row"),
    ):
        if wrong.any():
            raise bad_input(path, f"row {wrong.idxmax()}", cause)
    wide = table.assign(forecast_kw=heat_kw).pivot(
        index=time, columns="sensor", values="forecast_kw"
    )
    try:
        return replace(
            read_series(wide.reindex(table[time].unique()).reset_index()), name=str(path)
        )
    except InputError as error:
        raise InputError(replace(problem, file=str(path)) for problem in error.problems) from None


def _by_step_mw(forecast: Series, nodes: tuple[str, ...], times: pd.Index, step_s: float) -> Array:
    """Nodes by steps. A dispatch without dates begins with a forecast that has them."""
    first, start = forecast.times[0], times[0]
    if not isinstance(start, pd.Timestamp):
        offset_s = 0.0 if isinstance(first, pd.Timestamp) else float(first - start)
    elif isinstance(first, pd.Timestamp) and (first.tz is None) == (start.tz is None):
        offset_s = (first - start).total_seconds()
    else:
        cause = "and the dispatch must both have dates, and both with a UTC offset or both without"
        raise bad_input(forecast.name, "time", cause)
    times_s = offset_s + forecast.step_s * np.arange(len(forecast))
    signals = (Signal(times_s, kw, forecast.step_s) for kw in forecast.array(nodes, "heat_kw").T)
    heat_kw = np.array([means_by_row(signal, step_s, len(times)) for signal in signals])
    for node, step in np.argwhere(np.isnan(heat_kw))[:1]:
        span = f"It runs from {first} to {forecast.times[-1]}"
        raise bad_input(
            forecast.name, "", f"has no {nodes[node]}.heat_kw for {times[step]}. {span}"
        )
    return heat_kw / 1000
