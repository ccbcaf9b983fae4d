"""Chronos-2's forecast of the heat, and its blend with ours."""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.blend import Blend
from agm_twin.forecasting.clock import Clock
from agm_twin.forecasting.heat.calendar import WEEKEND_HOUR, Calendar
from agm_twin.forecasting.heat.forecaster import HeatForecast, HeatForecaster
from agm_twin.forecasting.heat.history import HeatHistory
from agm_twin.forecasting.pretrained import Question, ask_chronos

CONTEXT_ROWS = 1024  # 672 did worse, and 2,048 no better
_LEAST_ROWS = 24
_SENSORS_TOGETHER = 8  # it learns from a few neighbours, and more take much memory


def chronos_kw(history: HeatHistory, calendar: Calendar, row: int, ahead: Array) -> HeatForecast:
    """Its forecast after `row`, told the days off and the weather: `ahead` by step, or NaN."""
    past = np.s_[max(row + 1 - CONTEXT_ROWS, 0) : row + 1]
    weather = np.vstack([history.weather[past], ahead])
    weather = weather[:, np.isfinite(history.weather[past]).any(axis=0)]
    known = np.column_stack(
        [weather, calendar.week_hours(past.start, len(weather)) >= WEEKEND_HOUR]
    )
    heat_kw = history.heat_kw[past]
    read = np.flatnonzero(np.isfinite(heat_kw).any(axis=0))
    answer_kw = np.full((3, len(ahead), heat_kw.shape[1]), np.nan)
    for first in range(0, len(read), _SENSORS_TOGETHER):
        group = read[first : first + _SENSORS_TOGETHER]
        answer_kw[:, :, group] = ask_chronos([Question(heat_kw[:, group], known)])[0]
    return HeatForecast(*np.maximum(answer_kw, 0))


class HeatOpinion:
    """Call `mix` for each row. Only a forecast for which Chronos-2 is asked is blended."""

    def __init__(self, history: HeatHistory, forecaster: HeatForecaster) -> None:
        self._history, self._calendar = history, forecaster.calendar
        self._clock = Clock(forecaster.step_s, forecaster.steps)
        self._blend = Blend(self._clock, len(history.nodes), 1)

    def mix(
        self, row: int, ours: HeatForecast, given: Array, ask: bool
    ) -> tuple[HeatForecast, Array]:
        """The blend, and Chronos-2's own central value. `given` is the weather after `row`."""
        self._clock.go_to(row)
        self._blend.learn(self._history.heat_kw[row])
        if not ask or row + 1 < _LEAST_ROWS:
            return ours, np.full_like(ours.forecast_kw, np.nan)
        ahead, given = np.full((self._clock.steps, 2), np.nan), given[: self._clock.steps]
        ahead[: len(given)] = given
        theirs = chronos_kw(self._history, self._calendar, row, ahead)
        return HeatForecast(*np.maximum(self._blend.mix(ours, [theirs]), 0)), theirs.forecast_kw
