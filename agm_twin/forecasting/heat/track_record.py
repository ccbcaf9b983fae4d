"""What is learned from the forecasts that were issued, at each of the clock's anchor leads.

    half width = factor · size · √(own error² + the weather's error²)

Errors are shares of `size`, which follows the forecast and the load's level. Each side's factor
moves until 5 % of the readings lie beyond it (Gibbs and Candès 2021, adaptive conformal inference).
"""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock, Span
from agm_twin.forecasting.state import Learning

_BEYOND = 0.05
_MEAN_PER_DEVIATION = 0.8  # the mean absolute error of a normal distribution
_FIRST_FACTOR, _FACTOR_RANGE = 2.15, (0.7, 8.0)  # a normal distribution has 2.06
_FIRST_ERROR, _FIRST_ERROR_COUNTS = 0.15, Span(6 * HOUR_S, 4, 24)
_LEAST_ERROR, _MOST_ERROR = 0.002, 3.0
_ERROR_MEMORY, _FACTOR_MEMORY = Span(10 * DAY_S, 20, 2000), Span(2 * DAY_S, 20, 400)
_LEVEL_SHARE = 0.25  # of `size`, so that a load that is forecast to be off still has an interval
# A good weather forecast for the site: its error at first, and what each day of lead adds.
_FORECAST_DOUBT_K, _FORECAST_DOUBT_K_PER_DAY = 1.0, 0.3
_TRUST_MEMORY = Span(3 * DAY_S, 10)
_FELT = 0.7  # of an error in the air temperature; the buildings' inertia swallows the rest


class TrackRecord(Learning):
    """For each row call `learn`, and then `bounds` for the forecast that is issued, if any."""

    stored = {
        "waiting": ("_forecast_kw", "_size_kw", "_own", "_total"),
        "errors": ("_error", "_count", "_below", "_above"),
        "waiting_c": "_outdoor_c",
        "distrust": "_distrust",
    }

    def __init__(self, clock: Clock, sensors: int) -> None:
        self._clock, lead_s = clock, clock.anchors[:, None] * clock.step_s
        waiting = np.full((4, clock.waiting, sensors), np.nan)
        self._forecast_kw, self._size_kw, self._own, self._total = waiting
        by_anchor = np.ones((len(clock.anchors), sensors))
        self._error = _FIRST_ERROR * by_anchor
        self._count = clock.rows(_FIRST_ERROR_COUNTS) * by_anchor
        self._below, self._above = _FIRST_FACTOR * by_anchor, _FIRST_FACTOR * by_anchor
        # Misses come in runs as long as the lead, and are known that late: so go more slowly there.
        self._pace = 1 / (clock.rows(_FACTOR_MEMORY) * (1 + lead_s / (2 * DAY_S)))
        self._outdoor_c = np.full(clock.waiting, np.nan)
        days = clock.leads * clock.step_s / DAY_S
        self._usual_doubt_k = _FORECAST_DOUBT_K + _FORECAST_DOUBT_K_PER_DAY * days
        self._distrust = 1.0  # the weather forecasts' squared error, over the usual one
        self._memory, self._trust_rate = clock.rows(_ERROR_MEMORY), clock.rate(_TRUST_MEMORY)

    def distrust_weather(self) -> None:
        self._distrust = 1.0

    def learn(self, heat_kw: Array, outdoor_c: float) -> None:
        ring = self._clock.ring
        self._judge_weather(outdoor_c)
        error = (heat_kw - self._forecast_kw[ring]) / self._size_kw[ring]
        self._forecast_kw[ring] = np.nan
        if not (scored := np.isfinite(error)).any():
            return
        error[~scored], total = 0.0, self._total[ring]
        np.minimum(self._count + scored, self._memory, out=self._count)
        own = np.minimum(np.abs(error), _MOST_ERROR) * self._own[ring]
        self._error += np.where(scored, (own - self._error) / self._count, 0.0)
        for factor, beyond in ((self._below, -error), (self._above, error)):
            factor *= 1 + scored * self._pace * ((beyond > factor * total) - _BEYOND)
            np.minimum(np.maximum(factor, _FACTOR_RANGE[0]), _FACTOR_RANGE[1], out=factor)

    def _judge_weather(self, outdoor_c: float) -> None:
        clock = self._clock
        ratio = (self._outdoor_c[clock.ring] - outdoor_c) / self._usual_doubt_k[clock.anchor_rows]
        self._outdoor_c[clock.ring] = np.nan
        if len(ratio := ratio[np.isfinite(ratio)]):  # the longest lead tells the most
            self._distrust += self._trust_rate * (float(ratio[-1]) ** 2 - self._distrust)

    def bounds(
        self,
        forecast_kw: Array,
        level_kw: Array,
        *,
        outdoor_c: Array,
        carried_doubt_k: Array,
        share_per_k: Array,
    ) -> tuple[Array, Array]:
        """The 90 % interval, steps by sensors. The forecast is kept until its rows arrive.

        By step: `outdoor_c` is the weather forecast or NaN, `carried_doubt_k` what carrying the
        weather on adds, and `share_per_k` the load's answer to the air temperature.
        """
        clock, ring, rows = self._clock, self._clock.ring, self._clock.anchor_rows
        given = np.maximum.accumulate(np.isfinite(outdoor_c) * self._usual_doubt_k)
        doubt_k = np.sqrt(self._distrust * given**2 + carried_doubt_k**2)
        weather = (_MEAN_PER_DEVIATION * _FELT * share_per_k * doubt_k)[:, None]
        own = clock.spread @ np.maximum(self._error, _LEAST_ERROR)
        total = np.sqrt(own * own + weather * weather)
        size_kw = (1 - _LEVEL_SHARE) * forecast_kw + _LEVEL_SHARE * level_kw
        self._forecast_kw[ring] = forecast_kw[rows]
        self._size_kw[ring] = np.where(size_kw[rows] > 0, size_kw[rows], np.nan)
        self._own[ring], self._total[ring] = own[rows] / total[rows], total[rows]
        self._outdoor_c[ring] = outdoor_c[rows]
        size_kw *= total
        lower_kw = np.maximum(forecast_kw - (clock.spread @ self._below) * size_kw, 0.0)
        return lower_kw, forecast_kw + (clock.spread @ self._above) * size_kw
