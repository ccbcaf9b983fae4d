"""Weather, prices and load profiles, and forecasts of them that are somewhat wrong."""

import math
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.assets.market import HOURS, day_ahead_eur_mwh, wandering
from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array
from agm_twin.io.profiles import hot_water_profile, household_profile
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Part, Values

FORECAST_S = 36 * 3600
MOST_FORECAST_ROWS = 2880
SOLAR_ERROR = 0.3  # relative, a day ahead
_WEATHER = ("outdoor_c", "solar_w_m2", "ambient_c")
_NOW = (*_WEATHER, "price_eur_mwh", "hot_water", "household", "hour_of_day")


class WeatherPart(Part):
    name = "weather"
    outputs = (
        *_NOW,
        "outdoor_forecast_c",
        "solar_forecast_w_m2",
        "price_forecast_eur_mwh",
        "household_forecast",
    )

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.step_s = scenario.row_s
        self._reach = min(math.ceil(FORECAST_S / self.step_s), MOST_FORECAST_ROWS)
        # The stated errors are those of a day ahead; they grow as a random walk's would.
        self._growth = np.sqrt(np.arange(self._reach) * self.step_s / 86400)
        self._rows = self._tabulate(scenario.end_s // self.step_s + self._reach + 1)

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        row = time_s // self.step_s
        if row + self._reach > len(self._rows["outdoor_c"]):  # a world that outlasts the scenario
            self._rows = self._tabulate(2 * (row + self._reach))
        ahead = {name: values[row : row + self._reach] for name, values in self._rows.items()}
        return {
            **{name: float(ahead[name][0]) for name in _NOW},
            "outdoor_forecast_c": ahead["outdoor_c"] + self._growth * ahead["outdoor_error"],
            "solar_forecast_w_m2": ahead["solar_w_m2"]
            * np.maximum(1 + self._growth * ahead["solar_error"], 0),
            "price_forecast_eur_mwh": ahead["price_eur_mwh"] + self._growth * ahead["price_error"],
            "household_forecast": ahead["household"].copy(),
        }

    def _tabulate(self, rows: int) -> dict[str, Array]:
        scenario, file = self._scenario, self._scenario.file
        days = rows * self.step_s / 86400
        times_s = np.arange(rows) * float(self.step_s)
        clock = scenario.start + pd.to_timedelta(times_s, unit="s")
        signals = {
            "outdoor_c": scenario.weather.outdoor_c,
            "solar_w_m2": scenario.weather.solar_w_m2,
            "ambient_c": scenario.weather.ground_c,
            "price_eur_mwh": scenario.prices or self._made_up_prices(math.ceil(days * 24) + 2),
            "hot_water": hot_water_profile(scenario.start, days),
            "household": household_profile(scenario.start, days),
        }
        table = {name: signal.mean(0, self.step_s, rows) for name, signal in signals.items()}
        # A grid's nominal load is taken as its households' peak of the year.
        table["household"] /= household_profile(scenario.start, 365).values.max()
        table["hour_of_day"] = np.asarray(clock.hour + clock.minute / 60, dtype=float)
        spreads = {
            "outdoor_error": file.weather.forecast_error_k,
            "solar_error": SOLAR_ERROR,
            "price_error": file.prices.forecast_error_eur_mwh,
        }
        for stream, (name, spread) in enumerate(spreads.items(), start=10):
            hourly = wandering(file.seed, stream, memory_h=8.0)
            table[name] = spread * np.interp(times_s / 3600, np.arange(HOURS), hourly, period=HOURS)
        return table

    def _made_up_prices(self, hours: int) -> Signal:
        scenario = self._scenario
        first_s = -(scenario.start.minute * 60 + scenario.start.second)
        times_s = first_s + 3600.0 * np.arange(hours)
        clock = scenario.start + pd.to_timedelta(times_s, unit="s")
        prices = day_ahead_eur_mwh(
            scenario.file.prices.mean_eur_mwh,
            np.asarray(clock.hour, dtype=float),
            np.asarray(clock.day_of_week >= 5, dtype=float),
            scenario.weather.solar_w_m2.mean(first_s, 3600, hours),
            scenario.file.seed,
        )
        return Signal(times_s, prices, 3600)
