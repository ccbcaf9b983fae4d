"""The heat side of `forecast`: the days after a series' last row."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.forecasting.clock import DAY_S
from agm_twin.forecasting.heat.forecaster import HeatForecast
from agm_twin.forecasting.heat.history import WEATHER, HeatHistory
from agm_twin.forecasting.heat.second_opinion import HeatOpinion
from agm_twin.forecasting.second_opinion import trial_rows
from agm_twin.io.forecasts import forecast_table
from agm_twin.io.heat import heat_notes
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike
from agm_twin.io.weather_ahead import weather_after
from agm_twin.metering.timeseries import Series

_HISTORY_S, _MOST_HISTORY_ROWS = 400 * DAY_S, 40_000  # every season once, in a few seconds
_ISSUED_S, _MOST_ISSUED_ROWS = 42 * DAY_S, 4000  # the intervals learn from these, and forget sooner


class HeatAhead:
    """Exhaust `stream`, and then take the `table`. The nodes `first` come before the others."""

    def __init__(
        self,
        series: Series,
        first: tuple[str, ...],
        horizon_s: float,
        holidays: str | None,
        chronos: bool = False,
    ) -> None:
        rows = min(round(_HISTORY_S / series.step_s) + 1, _MOST_HISTORY_ROWS)
        self.history = HeatHistory.of(series, first, np.s_[-rows:])
        self._series, self._chronos = series, chronos
        self._new = partial(self.history.forecaster, horizon_s, holidays)
        self._weather = np.empty((0, len(WEATHER)))  # by row, from the first of the history
        self._notes = heat_notes(series, self.history, holidays)
        self._latest: HeatForecast | None = None

    def take_weather(self, weather: SeriesLike, mapping: MappingLike) -> None:
        """The recorded weather then serves as the forecast for the past."""
        ahead, notes = weather_after(weather, self._series, self._new().steps, mapping)
        self._weather = np.vstack([self.history.weather, ahead])
        self._notes += notes

    def stream(self, rows: int = 0) -> Iterator[Array]:
        """Learn from the whole history. Yields the forecast after each of its last `rows`."""
        history, last = self.history, len(self.history) - 1
        forecaster = self._new()
        issued = max(min(round(_ISSUED_S / history.step_s) + 1, _MOST_ISSUED_ROWS), rows)
        opinion = HeatOpinion(history, forecaster) if self._chronos else None
        asked = trial_rows(len(history), forecaster.steps)
        for row, heat_kw in enumerate(history.heat_kw):
            forecaster.update(heat_kw, *history.weather[row])
            if row == last:
                forecaster.distrust_weather()
            if row > last - issued:
                given = self._weather[row + 1 : row + 1 + forecaster.steps]
                self._latest = forecaster.forecast(*given.T)
                if opinion:
                    self._latest = opinion.mix(row, self._latest, given, row in asked)[0]
                if row > last - rows:
                    yield self._latest.forecast_kw

    def table(self) -> pd.DataFrame:
        """It also tells the user what was assumed."""
        assert self._latest is not None
        carried = "There is no weather forecast, so the weather is carried on from its past."
        for note in self._notes + [carried] * (not len(self._weather)):
            logging.getLogger("agm_twin").warning(note)
        columns = {name: values[None] for name, values in self._latest._asdict().items()}
        leads, series = np.arange(1, len(self._latest.forecast_kw) + 1), self._series
        return forecast_table(series, len(series) - 1, leads, self.history.sensors, columns)
