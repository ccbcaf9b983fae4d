"""Weather forecasts: the message that brings one, and which of them a row may use."""

import json
import math
import time
from typing import Any, NamedTuple

import numpy as np

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems
from agm_twin.core.quantities import QUANTITIES
from agm_twin.forecasting.heat.history import WEATHER
from agm_twin.io.formats.recording import from_intervals
from agm_twin.io.weather_ahead import onto_rows
from agm_twin.live.clock import StampClock
from agm_twin.live.messages import read_json, shown
from agm_twin.live.store import Store

MOST_RECORDS = 5000
_LAYERS = 8  # so many of the latest forecasts may fill what the newer ones lack
_LONE_S = 3600.0  # how long the only record of a forecast holds
_EXAMPLE = '{"issued": "...", "forecast": [{"time": "...", "outdoor_c": -3.5}]}'


class WeatherForecast(NamedTuple):
    issued_ms: int
    records: list[list[float]]  # in order of time: Unix seconds, and each of `WEATHER` or NaN


def read_weather_message(body: bytes, clock: StampClock, ahead_s: float) -> WeatherForecast:
    """Raises InputError with all its faults. It may be issued up to `ahead_s` after now."""
    content, now_ms = read_json(body), round(1000 * time.time())
    content = {"forecast": content} if isinstance(content, list) else content
    given = content.get("forecast") if isinstance(content, dict) else None
    if not isinstance(given, list) or not 1 <= len(given) <= MOST_RECORDS:
        raise InputError(f"The body must be like {_EXAMPLE}, with 1 to {MOST_RECORDS:,} records")
    problems, near_ms = Problems("The weather forecast"), now_ms
    records: dict[int, Any] = {}
    for key in content.keys() - {"issued", "forecast"}:
        problems.add(shown(key), "is neither 'issued' nor 'forecast'")
    for index, record in enumerate(given, 1):
        try:
            # In the hour that repeats, a second record of one local time is the later one.
            near_ms, values = _record(record, clock, near_ms + 1_800_001 * (index > 1))
            if records.setdefault(near_ms, values) is not values:
                raise ValueError("has the time of an earlier record")
        except ValueError as error:
            problems.add(f"record {index}", str(error))
    problems.raise_if_any()
    if all(math.isnan(values[0]) for values in records.values()):
        problems.add("", "has no outdoor_c")
    # A forecast of times that have passed comes from a recording, not from this moment.
    issued_ms = now_ms if now_ms <= max(records) else min(records)
    try:
        issued_ms = clock.parse_ms(content["issued"], now_ms) if "issued" in content else issued_ms
    except ValueError as error:
        problems.add("issued", str(error))
    if issued_ms > now_ms + 1000 * ahead_s:
        problems.add("issued", "is ahead of this machine's clock. Check both clocks and the zone")
    problems.raise_if_any()
    return WeatherForecast(issued_ms, [[ms / 1000, *records[ms]] for ms in sorted(records)])


def _record(record: Any, clock: StampClock, near_ms: int) -> tuple[int, list[float]]:
    if not isinstance(record, dict) or "time" not in record:
        raise ValueError('must be an object such as {"time": "...", "outdoor_c": -3.5}')
    if unknown := record.keys() - {"time", *WEATHER}:
        raise ValueError(f"has {shown(min(unknown))}, but may have only time, {', '.join(WEATHER)}")
    for name in WEATHER:
        value, (low, high) = record.get(name), QUANTITIES[name].plausible
        if value is not None and not (type(value) in (int, float) and low <= value <= high):
            raise ValueError(f"{name} is {shown(value)}, but must be from {low:g} to {high:g}")
    try:
        time_ms = clock.parse_ms(record["time"], near_ms)
    except ValueError as error:
        raise ValueError(f"time {shown(record['time'])} {error}") from None
    return time_ms, [math.nan if record.get(name) is None else record[name] for name in WEATHER]


class WeatherLog:
    """The forecasts in the database.

    One counts from the first row that ends at or after its issue, and that closes after its
    arrival. So no row uses a later forecast, and a restart gives the same numbers.
    """

    def __init__(self, store: Store, clock: StampClock, keep_rows: int) -> None:
        self._store, self.clock, self._keep_rows = store, clock, keep_rows

    def add(self, forecast: WeatherForecast) -> int:
        """Returns, once it is on the disk, the first row whose forecast uses it."""
        row = self.clock.row_of(forecast.issued_ms + self.clock.end_shift_ms)
        with self._store.transaction():
            closed = self._store.span()
            row = max(row, closed.stop)
            self._store.add_weather(forecast.issued_ms, row, json.dumps(forecast.records))
            self._store.forget_weather(closed.stop - self._keep_rows, _LAYERS)
        return row

    def after(self, row: int, steps: int) -> tuple[Array, int | None]:
        """Steps by `WEATHER` with NaN for gaps, and when the latest forecast in it was issued."""
        weather, latest_ms = np.full((steps, len(WEATHER)), np.nan), None
        for issued_ms, text in self._store.weather(row, _LAYERS):
            times_s, *columns = np.array(json.loads(text), dtype=float).T
            times_s = times_s - self.clock.start_s(row + 1)
            for kept, column in zip(weather.T, columns, strict=True):
                if np.isfinite(column).any():
                    values = onto_rows(_signal(times_s, column), self.clock.step_s, steps)
                    np.copyto(kept, values, where=np.isnan(kept))
            if np.isfinite(weather[:, 0]).any():
                latest_ms = issued_ms if latest_ms is None else latest_ms
            if np.isfinite(weather[:, 0]).all():
                break
        return weather, latest_ms


def _signal(times_s: Array, values: Array) -> Signal:
    """Each value holds for the forecast's usual step, as a row of a series does."""
    step_s = np.median(np.diff(times_s)) if len(times_s) > 1 else _LONE_S
    return from_intervals(times_s, times_s + step_s, values)
