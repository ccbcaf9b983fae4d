"""The heat of each period, from the weather and the calendar."""

from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.heat.calendar import Calendar
from agm_twin.forecasting.heat.drivers import SIZE, Drivers
from agm_twin.forecasting.heat.filters import Filters
from agm_twin.forecasting.heat.idling import Idling
from agm_twin.forecasting.heat.terms import Terms
from agm_twin.forecasting.heat.weather import AIR, CarriedWeather, PeriodWeather
from agm_twin.forecasting.state import Learning


class PeriodLoads(NamedTuple):
    """By period, from the one under way."""

    heat_kw: Array  # by sensors
    hour: Indices
    size: Array  # the driver of that name
    weather: PeriodWeather


class LoadModel(Learning):
    stored = {
        "period": "period",
        "weather": "_weather",
        "drivers": "_drivers",
        "idling": "idling",
        "filters": "_filters",
    }

    def __init__(self, calendar: Calendar, sensors: int) -> None:
        self._calendar, self.period, period_h = calendar, 0, calendar.period_h
        self._weather, self._drivers = CarriedWeather(period_h), Drivers(period_h)
        self._terms, self.idling = Terms(period_h), Idling(sensors, period_h)
        self._filters = Filters(self._terms, sensors, period_h)

    def learn(self, heat_kw: Array, weather: Array) -> int:
        """Take a period's mean heat by sensor, and its air and sun. Returns its hour of the day."""
        period = self._calendar.periods(self.period, 1)
        settled = self._weather.has_air
        outdoor_c, solar_w_m2, _ = self._weather.learn(weather[None], period.hour)
        if not settled:
            self._drivers.settle(outdoor_c[0])
        drivers = self._drivers.under(outdoor_c, solar_w_m2, advance=True)
        running_kw = self.idling.running_kw(heat_kw, period.hour[0], period.week_hour[0])
        self._filters.learn(self._terms.of(drivers, period.habits)[0], drivers[0, SIZE], running_kw)
        self.period += 1
        return int(period.hour[0])

    def ahead(self, given: Array) -> PeriodLoads:
        """`given` is periods by air and sun, with NaN where the weather is not known."""
        periods = self._calendar.periods(self.period, len(given))
        if not self._weather.has_air:  # then nothing has been learned of its effect
            given = np.where(np.arange(2) == AIR, np.nan, given)
        weather = self._weather.ahead(given, periods.hour)
        drivers = self._drivers.under(weather.outdoor_c, weather.solar_w_m2)
        running_kw = self._filters.ahead_kw(self._terms.of(drivers, periods.habits))
        heat_kw = self.idling.expected_kw(running_kw, periods)
        return PeriodLoads(heat_kw, periods.hour, drivers[:, SIZE], weather)
