"""The load forecast tied to the service's rows. For a plant alone, it is all there is."""

from dataclasses import dataclass

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, State
from agm_twin.core.quantities import METERED
from agm_twin.forecasting.heat.forecaster import HeatForecast, HeatForecaster
from agm_twin.forecasting.heat.history import WEATHER
from agm_twin.forecasting.heat.readings import heat_from
from agm_twin.live.load import Setup
from agm_twin.live.signals import Selection, column_of
from agm_twin.live.weather import WeatherLog


@dataclass(frozen=True, eq=False)
class HeatView:
    row: int  # the latest that the forecaster has seen
    sensors: tuple[str, ...]  # those that have had a reading
    forecast: HeatForecast
    weather_issued_ms: int | None  # of the latest weather forecast that it uses
    weather_steps: int  # that have a weather forecast


def shows_heat(columns: list[str], nodes: tuple[str, ...]) -> bool:
    """Whether the heat of any of the nodes is measured, or follows from its readings."""
    names = set(map(column_of, columns))
    carried = set(METERED) - {"heat_kw"}
    return any(
        f"{node}.heat_kw" in names or all(f"{node}.{name}" in names for name in carried)
        for node in nodes
    )


class HeatTrack:
    """Its forecaster is made once the columns show heat, so a service without any pays nothing."""

    def __init__(
        self, setup: Setup, loads: tuple[str, ...], first_row: int, weather: WeatherLog
    ) -> None:
        self.loads, self.next_row, self.is_restored = loads, first_row, False
        self.steps = int(np.ceil(setup.config.horizon / setup.step_s - 1e-9))
        self._setup, self._weather, self._nodes = setup, weather, (*setup.sources, *loads)
        self._heat: HeatForecaster | None = None
        self._heat_from = first_row
        self._heat_columns, self._heat_pick = 0, Selection([], [])
        self._latest: tuple[HeatForecast, int | None, int] | None = None

    @property
    def model(self) -> AggregateModel | None:
        return None

    def feed(self, cells: Array, columns: list[str]) -> None:
        """The next row, exactly as `replay` feeds one."""
        self._heat_ahead(cells, columns)
        self.next_row += 1

    def skip(self, rows: int) -> None:
        self.next_row += rows

    def _begin(self, row: int) -> HeatForecaster:
        setup, self._heat_from = self._setup, row
        return HeatForecaster(
            [f"{node}.heat_kw" for node in self._nodes],
            setup.step_s,
            horizon_s=setup.config.horizon,
            start=self._weather.clock.moment(row),
            holidays=setup.config.holidays,
        )

    def _heat_ahead(self, cells: Array, columns: list[str]) -> Array | None:
        """Take the next row, and return the heat after it, steps by nodes."""
        if len(columns) != self._heat_columns:
            self._choose(columns)
        if self._heat is None:
            return None
        metered, (outdoor_c, solar_w_m2) = np.split(self._heat_pick(cells), [-len(WEATHER)])
        by_name = dict(zip(METERED, np.reshape(metered, (len(METERED), -1)), strict=True))
        self._heat.skip_to(self.next_row - self._heat_from)
        self._heat.update(heat_from(**by_name), outdoor_c, solar_w_m2)
        weather, issued_ms = self._weather.after(self.next_row, self.steps)
        forecast = self._heat.forecast(*weather.T)
        self._latest = forecast, issued_ms, int(np.isfinite(weather[:, 0]).sum())
        return forecast.forecast_kw

    def _choose(self, columns: list[str]) -> None:
        air = WEATHER[0] if WEATHER[0] in map(column_of, columns) else "ambient_c"
        names = [*(f"{node}.{name}" for name in METERED for node in self._nodes), air, WEATHER[1]]
        self._heat_columns, self._heat_pick = len(columns), Selection(columns, names)
        if self._heat is None and shows_heat(columns, self._nodes):
            self._heat = self._begin(self.next_row)

    def heat_view(self) -> HeatView | None:
        if self._heat is None or self._latest is None:
            return None
        forecast, issued_ms, steps = self._latest
        known = np.flatnonzero(np.isfinite(forecast.forecast_kw[0]))
        sensors = tuple(self._heat.sensors[at] for at in known)
        forecast = HeatForecast(*(values[:, known] for values in forecast))
        return HeatView(self.next_row - 1, sensors, forecast, issued_ms, steps) if sensors else None

    def snapshot(self) -> State:
        if self._heat is None or self._latest is None:
            return {"next_row": self.next_row}
        forecast, *weather = self._latest
        heat = {"from": self._heat_from, "forecast": list(forecast), "weather": weather}
        return {"next_row": self.next_row, "heat": heat | {"forecaster": self._heat.snapshot()}}

    def restore(self, state: State) -> None:
        """A snapshot of version 0.1 has no heat, which is then learned from the next row on."""
        self.next_row, self.is_restored = state["next_row"], True
        if heat := state.get("heat"):
            self._heat = self._begin(heat["from"])
            self._heat.restore(heat["forecaster"])
            issued_ms, steps = heat["weather"]
            self._latest = HeatForecast(*heat["forecast"]), issued_ms, steps
