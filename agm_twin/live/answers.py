"""Forecasts and readings as JSON. HTTP and MQTT give them in one shape."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, did_you_mean
from agm_twin.forecasting.heat.forecaster import HeatForecast
from agm_twin.forecasting.predictor import Forecast
from agm_twin.live.clock import StampClock
from agm_twin.live.heat_track import HeatView
from agm_twin.live.messages import shown
from agm_twin.live.signals import Selection, column_of
from agm_twin.live.store import Store
from agm_twin.live.track import View

MOST_ROWS = 10_000
_ROWS_AT_ONCE = 200
_DECIMALS = 3


def encode(content: Any) -> bytes:
    return to_json(content, inf_nan_mode="null", fallback=lambda value: value.tolist())


def printable(tag: str) -> str:
    return tag[:200].encode(errors="replace").decode()


def _positions(wanted: Sequence[str], known: Sequence[str]) -> list[int]:
    index = {name: position for position, name in enumerate(known)}
    for name in wanted:
        if name not in index:
            raise InputError(f"There is no sensor {shown(name)}.{did_you_mean(name[:200], known)}")
    return [index[name] for name in wanted]


def _head(view: View, clock: StampClock) -> dict[str, Any]:
    leads = range(1, len(view.forecast.forecast_c) + 1)
    return {
        "latest_row": clock.stamp(view.row),
        "basis": "persistence" if view.outlook.model is None else "model",
        "time": [clock.stamp(view.row + lead) for lead in leads],
    }


def _by_sensor(
    view: View | HeatView, forecast: Forecast | HeatForecast, sensors: Sequence[str] | None
) -> dict[str, Any]:
    names = sensors or view.sensors
    at = _positions(names, view.sensors)
    keys = forecast._asdict()
    if isinstance(view, View):
        keys["draw_probability"] = np.where(
            np.isnan(view.forecast.forecast_c), np.nan, view.outlook.draw_probability
        )
    parts = [values[:, at].T.round(_DECIMALS) for values in keys.values()]
    return {
        name: dict(zip(keys, own, strict=True)) for name, *own in zip(names, *parts, strict=True)
    }


def _issued(view: View, sensors: Sequence[str] | None) -> dict[str, Any]:
    """The forecast by sensor. With pipes it also has the unmetered nodes, taken to draw water."""
    if view.unmetered is None:
        return _by_sensor(view, view.forecast, sensors)
    names, theirs = view.unmetered
    forecast = Forecast(*map(np.hstack, zip(view.forecast, theirs, strict=True)))
    draws = np.hstack([view.outlook.draw_probability, np.ones_like(theirs.forecast_c)])
    outlook = replace(view.outlook, draw_probability=draws)
    whole = replace(view, sensors=view.sensors + names, forecast=forecast, outlook=outlook)
    return _by_sensor(whole, forecast, sensors)


def latest_forecast(view: View, clock: StampClock, sensors: Sequence[str] | None) -> bytes:
    if not sensors and "all" in view.cache:
        return view.cache["all"]
    body = encode(_head(view, clock) | {"sensors": _issued(view, sensors)})
    if not sensors:
        view.cache["all"] = body
    return body


def forecast_by_sensor(view: View, clock: StampClock) -> Iterator[tuple[str, bytes]]:
    head = _head(view, clock)
    for sensor, own in _issued(view, None).items():
        yield sensor, encode(head | {"sensors": {sensor: own}})


def heat_forecast(view: HeatView, clock: StampClock, sensors: Sequence[str] | None) -> bytes:
    head, by_sensor = _heat_parts(view, clock, sensors)
    return encode(head | {"sensors": by_sensor})


def heat_forecast_by_sensor(view: HeatView, clock: StampClock) -> Iterator[tuple[str, bytes]]:
    head, by_sensor = _heat_parts(view, clock, None)
    for sensor, own in by_sensor.items():
        yield sensor, encode(head | {"sensors": {sensor: own}})


def _heat_parts(
    view: HeatView, clock: StampClock, sensors: Sequence[str] | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    issued_ms, steps = view.weather_issued_ms, len(view.forecast.forecast_kw)
    head = {
        "latest_row": clock.stamp(view.row),
        "weather_issued": None if issued_ms is None else clock.stamp_ms(issued_ms),
        "weather_steps": view.weather_steps,
        "time": [clock.stamp(view.row + 1 + step) for step in range(steps)],
    }
    return head, _by_sensor(view, view.forecast, sensors)


def what_if(view: View, clock: StampClock, plan_c: Array, sensors: Sequence[str] | None) -> bytes:
    forecast = view.outlook.what_if(plan_c)
    return encode(_head(view, clock) | {"sensors": _by_sensor(view, forecast, sensors)})


def stored_values(store: Store, names: Sequence[str], rows: range) -> Array:
    """Rows by names, with NaN for gaps."""
    pick = Selection(store.columns(), names)
    values = np.full((len(rows), len(names)), np.nan)
    first = rows.start
    while first < rows.stop and (found := store.rows(first, min(_ROWS_AT_ONCE, rows.stop - first))):
        for row, cells in found:
            if row in rows:
                values[row - rows.start] = pick(cells)
        first = found[-1][0] + 1
    return values


def readings(store: Store, clock: StampClock, sensors: Sequence[str], count: int) -> dict[str, Any]:
    _positions(sensors, [column_of(name) for name in store.columns()])
    rows = store.span()[-count:]
    values = stored_values(store, sensors, rows)
    return {
        "time": [clock.stamp(row) for row in rows],
        "sensors": dict(zip(sensors, values.T, strict=True)),
    }


def range_c(measured_c: Array, forecast_c: Array) -> list[float] | None:
    """Spikes and placeholders such as -999 run off the chart, lest they flatten it."""
    usual_c = pd.DataFrame(measured_c).rolling(5, center=True, min_periods=1).median()
    values_c = np.r_[usual_c.to_numpy().ravel(), forecast_c]
    values_c = values_c[(values_c > 0) & (values_c < 250)]
    if not len(values_c):
        return None
    margin_k = 1 + 0.08 * np.ptp(values_c)
    return [values_c.min() - margin_k, values_c.max() + margin_k]
