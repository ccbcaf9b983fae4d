"""What the load forecast has to beat. Both get the same rows, weather and holidays as it does."""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.clock import DAY_S
from agm_twin.forecasting.heat.calendar import WEEKEND_HOUR, Calendar
from agm_twin.forecasting.heat.drivers import HEATING_LIMIT_C, lagged

_MEMORY_S, _RECENT_S = 14 * DAY_S, DAY_S / 2
_RIDGE = 0.3  # in hours of readings
_HOURS = np.column_stack([np.eye(24), np.ones(24)])  # each hour's own level, and the common one
_UNIT_K, _UNIT_W_M2 = 10.0, 500.0


class Yesterday:
    """The latest reading at the same time of day, or on the first day the latest of all."""

    def __init__(self, columns: int, step_s: float, steps: int) -> None:
        self._day = np.full((max(round(DAY_S / step_s), 1), columns), np.nan)
        self._leads, self._latest = np.arange(1, steps + 1), np.full(columns, np.nan)

    def learn(self, row: int, values: Array) -> None:
        for kept in (self._day[row % len(self._day)], self._latest):
            np.copyto(kept, values, where=np.isfinite(values))

    def predict(self, row: int) -> Array:
        """Steps by columns, after `row`."""
        before = self._day[(row + self._leads) % len(self._day)]
        return np.where(np.isnan(before), self._latest, before)


class Ridge:
    """Ridge regression on the hour, the weekend, the sun, and degree hours now and over a day.

    It forgets in two weeks, is solved once an hour, and carries its recent error on. Where it has
    no weather forecast, it takes yesterday's weather.
    """

    def __init__(self, calendar: Calendar, sensors: int, step_s: float, steps: int) -> None:
        self._calendar, self._step_s, self._steps = calendar, step_s, steps
        self._weather, self._mean_c = Yesterday(2, step_s, steps), np.full(1, np.nan)
        self._rate = np.array([-np.expm1(-step_s / DAY_S)])
        count = self._features(0, np.zeros((1, 2))).shape[1]
        self._gram, self._moments = np.zeros((count, count)), np.zeros((count, sensors))
        self._weights, self._error_kw = np.zeros((count, sensors)), np.zeros(sensors)
        self._first_kw = np.full(sensors, np.nan)  # what the weights shrink towards
        self._fading = np.exp(-np.arange(1, steps + 1) * step_s / _RECENT_S)[:, None]
        self._waiting: list[tuple[Array, Array]] = []

    def _features(self, first_row: int, weather: Array) -> Array:
        week_hour = self._calendar.week_hours(first_row, len(weather))
        air_c = np.where(np.isnan(weather[:, 0]), HEATING_LIMIT_C, weather[:, 0])
        start_c = np.where(np.isnan(self._mean_c), air_c[0], self._mean_c)
        both_c = np.column_stack([air_c, lagged(air_c, start_c, self._rate)])
        cold = np.maximum(HEATING_LIMIT_C - both_c, 0) / _UNIT_K
        sun = np.fmax(weather[:, 1], 0) / _UNIT_W_M2
        return np.column_stack([_HOURS[week_hour % 24], week_hour >= WEEKEND_HOUR, cold, sun])

    def learn(self, row: int, heat_kw: Array, weather: Array) -> None:
        self._weather.learn(row, weather)
        if np.isnan(weather[0]):
            weather = self._weather.predict(row - 1)[0]
        (x,) = self._features(row, weather[None])
        self._mean_c += self._rate * (weather[0] - self._mean_c)
        np.copyto(self._mean_c, weather[0], where=np.isnan(self._mean_c))
        np.copyto(self._first_kw, heat_kw, where=np.isnan(self._first_kw))
        fitted_kw = x @ self._weights
        error_kw = np.where(np.isnan(heat_kw), 0.0, heat_kw - self._first_kw - fitted_kw)
        self._error_kw += min(self._step_s / _RECENT_S, 1) * (error_kw - self._error_kw)
        self._waiting.append((x, fitted_kw + error_kw))  # a gap is filled with the fit
        if len(self._waiting) == self._calendar.rows_per_period:
            self._solve()

    def _solve(self) -> None:
        x, heat_kw = (np.array(part) for part in zip(*self._waiting, strict=True))
        self._waiting, kept = [], np.exp(-len(x) * self._step_s / _MEMORY_S)
        self._gram = kept * self._gram + x.T @ x / len(x)
        self._moments = kept * self._moments + x.T @ heat_kw / len(x)
        self._weights = np.linalg.inv(self._gram + _RIDGE * np.eye(x.shape[1])) @ self._moments

    def predict(self, row: int, given: Array) -> Array:
        """Steps by sensors, after `row`. `given` is the weather by step, and may end early."""
        weather, given = self._weather.predict(row), given[: self._steps]
        np.copyto(weather[: len(given)], given, where=np.isfinite(given))
        fitted_kw = self._first_kw + self._features(row + 1, weather) @ self._weights
        return np.maximum(fitted_kw + self._fading * self._error_kw, 0)
