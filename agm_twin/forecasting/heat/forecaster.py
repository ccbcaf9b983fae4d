"""The online load forecast: one row in, the heat of the days ahead out."""

import math
from collections.abc import Sequence
from copy import copy
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.core.arrays import Array, Indices, State
from agm_twin.core.errors import InputError, Problems
from agm_twin.core.quantities import QUANTITIES
from agm_twin.forecasting.clock import DAY_S, Clock, Span
from agm_twin.forecasting.heat.calendar import Calendar
from agm_twin.forecasting.heat.drivers import share_per_k
from agm_twin.forecasting.heat.load_model import LoadModel, PeriodLoads
from agm_twin.forecasting.heat.readings import usable_kw
from agm_twin.forecasting.heat.rows import PeriodRows
from agm_twin.forecasting.heat.track_record import TrackRecord
from agm_twin.forecasting.heat.weather import AIR, SUN
from agm_twin.forecasting.offers import Offers
from agm_twin.forecasting.outlook import as_numbers
from agm_twin.forecasting.state import Learning

STATE_VERSION = 1
MOST_STEPS = 3000
_MOST_RISE = 8.0  # times the recent heat; a restart stays below it, and a counter's leap does not
_LASTS, _FADES_S = 0.8, 5400.0  # at first: how much of a row's departure from the model goes on
_TINY_KW = 1e-12
_OFFSET_MEMORY = Span(5 * DAY_S, 10)
_WEATHER = {AIR: QUANTITIES["outdoor_c"], SUN: QUANTITIES["solar_w_m2"]}
_LOWEST, _HIGHEST = np.transpose([quantity.plausible for quantity in _WEATHER.values()])


class HeatForecast(NamedTuple):
    """Steps by sensors in kW, with a 90 % interval. The first step is the row after the latest."""

    forecast_kw: Array
    lower_kw: Array
    upper_kw: Array


class _Expected(NamedTuple):
    heat_kw: Array
    loads: PeriodLoads
    periods: Indices  # of each step


class HeatForecaster(Learning):
    """Forecasts the heat of any number of plants and substations from the weather and their habits.

    Call `update` with each row in turn, gaps included, and `forecast` after it. A sensor's forecast
    is NaN until its first reading.

    Args:
        sensors: The names of the heat meters, such as "plant.heat_kw".
        step_s: The length of a row in seconds.
        horizon_s: How far ahead to forecast, in seconds. It is rounded up to whole steps, of which
            there may be 3,000.
        start: When the first row begins. Habits follow its clock, so give it the local time zone.
            With None, the first row begins on a Monday at midnight, and there are no holidays.
        holidays: The ISO 3166 code of the country or region whose public holidays count as
            Sundays, such as "DK" or "DE-SH", or "none". By default it is the time zone's country.

    Attributes:
        steps: How many rows a forecast has.

    Raises:
        InputError: With every setting that is wrong.
    """

    stored = {
        "model": "_model",
        "rows": "_rows",
        "record": "_record",
        "departures": "_departures",
        "next_weather": "_next_weather",
        "offset_k": "_offset_k",
        "heard": "_heard",
    }

    def __init__(
        self,
        sensors: Sequence[str],
        step_s: float,
        *,
        horizon_s: float = DAY_S,
        start: datetime | None = None,
        holidays: str | None = None,
    ) -> None:
        self.sensors, self.step_s = tuple(sensors), float(step_s)
        _check(self.sensors, step_s, horizon_s)
        self.steps = max(math.ceil(horizon_s / step_s - 1e-9), 1)
        self.calendar = Calendar(self.step_s, start, holidays)
        self._start()

    def _start(self) -> None:
        count = len(self.sensors)
        self._clock = Clock(self.step_s, self.steps)
        self._model, self._rows = (
            LoadModel(self.calendar, count),
            PeriodRows(self.calendar, count),
        )
        self._record = TrackRecord(self._clock, count)
        lead_s = self._clock.anchors[:, None] * self.step_s
        self._departures = Offers(self._clock, count, _LASTS * np.exp(-lead_s / _FADES_S))
        self._next_weather = np.full(len(_WEATHER), np.nan)  # as last forecast for the next row
        self._offset_k = 0.0  # how much warmer the site's sensor reads than the weather forecast
        self._heard = np.zeros(count, dtype=bool)

    @property
    def rows(self) -> int:
        """How many rows it has taken."""
        return self._clock.row + 1

    def update(
        self, heat_kw: ArrayLike, outdoor_c: float | None = None, solar_w_m2: float | None = None
    ) -> None:
        """Take the next row. Where its weather is missing, the last weather forecast stands in.

        Args:
            heat_kw: The heat in kW by sensor, with NaN for a gap. Negative heat counts as none.
            outdoor_c: The air temperature in °C.
            solar_w_m2: The global irradiance on the horizontal, in W/m².

        Raises:
            InputError: If `heat_kw` has another length or holds no numbers. No row is taken then.
        """
        read_kw = as_numbers("heat_kw", heat_kw)
        if read_kw.shape != (len(self.sensors),):
            needed = f"{len(self.sensors)} values, one for each sensor"
            raise InputError(f"heat_kw needs {needed}, but has the shape {read_kw.shape}.")
        weather = _plausible(as_numbers("The weather", np.array([outdoor_c, solar_w_m2])))
        read_kw, level_kw = usable_kw(read_kw), self._model.idling.level_kw
        np.minimum(read_kw, _MOST_RISE * level_kw, out=read_kw, where=level_kw > 0)
        self._clock.go_to(self._clock.row + 1)
        self._heard |= np.isfinite(read_kw)
        self._record.learn(read_kw, weather[AIR])
        if self.calendar.rows_per_period > 1:
            self._departures.learn(read_kw)
        if math.isfinite(error_k := weather[AIR] - self._next_weather[AIR]):
            self._offset_k += self._clock.rate(_OFFSET_MEMORY) * float(error_k)
        weather = np.where(np.isnan(weather), self._next_weather, weather)
        self._next_weather.fill(np.nan)
        if self._rows.add(read_kw, weather):
            self._rows.close(self._model.learn(*self._rows.means()))

    def forecast(
        self, outdoor_c: ArrayLike | None = None, solar_w_m2: ArrayLike | None = None
    ) -> HeatForecast:
        """Issue the forecast for the rows after the latest. Its intervals learn from their errors.

        Args:
            outdoor_c: The weather forecast by step, in °C. Where there is none, or it is NaN or
                has ended, the weather is carried on from its past, and the interval is wider.
            solar_w_m2: The same for the global irradiance, in W/m².

        Returns:
            `forecast_kw`, `lower_kw` and `upper_kw` in kW, each as `steps` by `sensors`.
        """
        given = self._given(outdoor_c, solar_w_m2)
        heat_kw, loads, periods = self._expect(given, issued=True)
        self._next_weather[:] = given[0]
        bounds = self._record.bounds(
            heat_kw,
            np.where(self._model.idling.level_kw > 0, self._model.idling.level_kw, heat_kw[0]),
            outdoor_c=given[:, AIR],
            carried_doubt_k=loads.weather.doubt_k[periods],
            share_per_k=share_per_k(loads.size)[periods],
        )
        return HeatForecast(heat_kw, *bounds)

    def expected_kw(
        self, outdoor_c: ArrayLike | None = None, solar_w_m2: ArrayLike | None = None
    ) -> Array:
        """The central value of `forecast` alone. It is cheaper, and changes nothing.

        Args:
            outdoor_c: The weather forecast by step, in °C.
            solar_w_m2: The same for the global irradiance, in W/m².

        Returns:
            The heat in kW, as `steps` by `sensors`.
        """
        return self._expect(self._given(outdoor_c, solar_w_m2), issued=False).heat_kw

    def skip_to(self, row: int) -> None:
        """Let a long gap pass unseen.

        Args:
            row: The number of the next row to be taken, counted from 0.
        """
        if row > self.rows:
            period, done = divmod(row + self.calendar.rows_before, self.calendar.rows_per_period)
            self._clock.go_to(row - 1)
            self._model.period = period
            self._rows.begin(done)

    def distrust_weather(self) -> None:
        """Allow for the usual error of a weather forecast, after a past with recorded weather."""
        self._record.distrust_weather()

    def _given(self, *by_step: ArrayLike | None) -> Array:
        """Steps by air and sun, as the site's sensors would read them."""
        if not self.rows:
            raise InputError("There is nothing to forecast from yet: call update() first.")
        given = np.full((self.steps, len(_WEATHER)), np.nan)
        for (at, quantity), values in zip(_WEATHER.items(), by_step, strict=True):
            if values is not None:
                column = as_numbers(quantity.name, values)
                if column.ndim != 1:
                    cause = f"needs a value for each step, but has the shape {column.shape}"
                    raise InputError(f"{quantity.name} {cause}.")
                given[: len(column), at] = column[: self.steps]
        given = _plausible(given)
        given[:, AIR] += self._offset_k
        return given

    def _expect(self, given: Array, issued: bool) -> _Expected:
        loads = self._model.ahead(self._rows.by_period(given))
        learned = self._model.idling.level_kw > 0
        heat_kw, departure_kw, periods = self._rows.by_step(loads, self.steps, learned)
        if departure_kw.any():
            # A departure shrinks with the load, and so ends where the load is switched off.
            modelled_kw = np.fmax(self._rows.latest_kw - departure_kw, 0.0)
            left = np.minimum((heat_kw + _TINY_KW) / (modelled_kw + _TINY_KW), 1.0)
            unit_kw = np.where(learned, self._model.idling.level_kw, np.nan)
            heat_kw = self._departures.taken(heat_kw, left * departure_kw, unit_kw, issued)
            np.maximum(heat_kw, 0.0, out=heat_kw)
        heat_kw[:, ~self._heard] = np.nan
        return _Expected(heat_kw, loads, periods)

    def snapshot(self) -> State:
        """All that it has learned.

        Returns:
            Plain data and arrays, with the version of their format.
        """
        head = {"version": STATE_VERSION, "shape": self._shape(), "row": self._clock.row}
        return head | super().snapshot()

    def restore(self, state: State) -> None:
        """Carry on from a snapshot.

        Args:
            state: The `snapshot` of a forecaster with the same sensors, step, horizon and start.

        Raises:
            InputError: If it is of another forecaster, or damaged. Nothing has changed then.
        """
        if state.get("version", STATE_VERSION) != STATE_VERSION:
            raise InputError("This heat snapshot is from a newer agm-twin; please upgrade.")
        if state.get("shape") != self._shape():
            raise InputError("This heat snapshot is of other sensors, another step or horizon.")
        fresh = copy(self)
        fresh._start()
        try:
            fresh._clock.go_to(int(state["row"]))
            Learning.restore(fresh, state)
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"This heat snapshot is damaged: {error}") from None
        vars(self).update(vars(fresh))

    def _shape(self) -> list[object]:
        return [list(self.sensors), self.step_s, self.steps]


def _plausible(weather: Array) -> Array:
    return np.where((weather >= _LOWEST) & (weather <= _HIGHEST), weather, np.nan)


def _check(sensors: tuple[str, ...], step_s: float, horizon_s: float) -> None:
    problems = Problems()
    if not sensors or len(set(sensors)) < len(sensors):
        problems.add("sensors", "at least one is needed, each named once")
    for name, value_s in {"step": step_s, "horizon": horizon_s}.items():
        if not 0 < value_s < 1e9:
            problems.add(name, f"is {value_s:g} s, but must be positive and under 30 years")
    if not problems and horizon_s > MOST_STEPS * step_s:
        cause = (
            f"is {horizon_s / step_s:,.0f} steps of {step_s:g} s, and the limit is {MOST_STEPS:,}"
        )
        problems.add("horizon", f"{cause}. Shorten it, or use a longer step")
    problems.raise_if_any()
