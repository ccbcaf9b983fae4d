"""How much of an offered change improves a forecast, learned for each signal and anchor lead.

    forecast = base + share · offer,    0 ≤ share ≤ 1

The share is found by recursive least squares, in which large values are scaled down.
"""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.clock import DAY_S, Clock, Span
from agm_twin.forecasting.signals import within
from agm_twin.forecasting.state import Learning

_MEMORY = Span(10 * DAY_S, 20, 2000)
_LARGE = 0.3  # in units; more counts no more, and the prior counts as one such offer
_LEAST_WEIGHT = 1e-4  # so that a first offer after a long pause moves the share only a little


class Offers(Learning):
    """For each of the clock's rows call `learn`, and then `taken`. `prior` is the first share."""

    stored = {"waiting": "_waiting", "shares": ("_share", "_weight")}

    def __init__(self, clock: Clock, count: int, prior: Array | float) -> None:
        self._clock, self._memory = clock, clock.rows(_MEMORY)
        self._waiting = np.full((3, clock.waiting, count), np.nan)  # forecast, offer and unit
        self._share = prior * np.ones((len(clock.anchors), count))
        self._weight = np.full_like(self._share, _LARGE**2)

    def learn(self, measured: Array) -> None:
        forecast, offer, unit = self._waiting[:, self._clock.ring]
        self._waiting[0, self._clock.ring] = np.nan
        error, offer = (measured - forecast) / unit, offer / unit
        if (scored := np.isfinite(error + offer)).any():
            error, offer = np.where(scored, [error, offer], 0.0)
            scale = _LARGE / np.maximum(np.abs(offer) + np.abs(error), _LARGE)
            self._weight += (scale * offer) ** 2 - scored * self._weight / self._memory
            change = scale**2 * offer * error / (self._weight + _LEAST_WEIGHT)
            self._share[:] = within(self._share + change, 0, 1)

    def taken(self, base: Array, offer: Array, unit: Array | float, issued: bool) -> Array:
        """Steps by signals. `unit` is a signal's usual size. What is `issued` is learned from."""
        forecast, clock = base + (self._clock.spread @ self._share) * offer, self._clock
        if issued:
            for waiting, values in zip(self._waiting, (forecast, offer), strict=False):
                waiting[clock.ring] = values[clock.anchor_rows]
            self._waiting[2, clock.ring] = unit
        return forecast
