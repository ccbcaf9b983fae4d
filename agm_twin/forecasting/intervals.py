"""Intervals that are steered online to hold nine readings in ten.

The half-width is the recent mean error times a factor, which grows with each miss and shrinks
with each hit (adaptive conformal inference). Where a load is likely to stand still, the interval
also takes in what its sensor reads at such times.
"""

import math

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock, Stateful

MISSES = 0.1
_LEAST_K = 0.005
_LIKELY_STANDING = 0.3
_RUNNING, _STANDING = range(2)  # at the row forecast, and again at the row of issue
_SEEN, _MEAN, _ERROR, _FACTOR = range(4)
_GAIN = 0.06


@njit(cache=True, error_model="numpy")
def _calibrate(
    waiting: Array, ring: Indices, measured: Array, standing: Mask, learned: Array, rate: float
) -> None:
    for anchor in range(len(ring)):
        at = ring[anchor]
        for i in range(len(measured)):
            error = measured[i] - waiting[0, at, i]
            waiting[0, at, i] = np.nan
            if not np.isfinite(error):
                continue
            mine = learned[:, int(standing[i]), int(waiting[3, at, i]), anchor, i]
            mine[_SEEN] += 1
            weight = max(rate, 1 / mine[_SEEN])
            if standing[i]:
                mine[_MEAN] += max(weight, 1 / (mine[_SEEN] - 1)) * (error - mine[_MEAN])
            size = min(abs(error - mine[_MEAN]), 10 * mine[_ERROR] + 1)
            mine[_ERROR] += weight * (size - mine[_ERROR])
            missed = not waiting[1, at, i] <= measured[i] <= waiting[2, at, i]
            mine[_FACTOR] = min(max(mine[_FACTOR] * math.exp(_GAIN * (missed - MISSES)), 0.5), 6.0)


class Intervals(Stateful):
    _STATE = ("_learned", "_waiting")

    def __init__(self, clock: Clock, count: int) -> None:
        self._clock = clock
        self._learned = np.zeros((4, 2, 2, len(clock.anchors), count))
        self._learned[_SEEN], self._learned[_FACTOR] = 2, 2.1
        self._learned[_ERROR] = 0.7 * (1 + clock.anchors[:, None] * clock.step_s / HOUR_S) ** 0.5
        self._learned[_ERROR, _STANDING] *= 4
        self._learned[_ERROR, _RUNNING, _STANDING] *= 4
        self._waiting = np.full((4, clock.waiting, count), np.nan)
        self._rate = clock.rate(DAY_S, 48)

    def begin_from(self, other: "Intervals", more_k: Array | float) -> None:
        """Take what `other` has learned as a first guess, with this much more error by lead."""
        self._learned[:] = other._learned
        self._learned[_ERROR] = np.hypot(self._learned[_ERROR], more_k)
        self.loosen()

    def loosen(self) -> None:
        """Let the errors to come outweigh those so far."""
        np.minimum(self._learned[_SEEN], 4, out=self._learned[_SEEN])

    def margins(
        self, standing: Mask, will_stand: Array | None, stale: Indices
    ) -> tuple[Array, Array]:
        """Leads by sensors: how far the interval reaches below and above the forecast."""
        clock = self._clock
        learned = self._learned[:, :, _RUNNING]
        if standing.any():
            learned = np.where(standing, self._learned[:, :, _STANDING], learned)
        half_k = np.maximum(learned[_ERROR] * learned[_FACTOR], _LEAST_K)
        running_k = clock.spread @ half_k[_RUNNING]
        (silent,) = stale.nonzero()
        if len(silent):
            rows = stale[silent]
            as_lead = np.minimum(clock.leads[:, None] + rows, clock.steps) - 1
            growth = 1 + 0.25 * np.log1p(np.minimum(rows * (clock.step_s / HOUR_S), 7 * 24))
            fresh_k = running_k[:, silent]
            running_k[:, silent] = growth * np.maximum(running_k[as_lead, silent], fresh_k)
        if will_stand is None or not (likely := will_stand > _LIKELY_STANDING).any():
            return running_k, running_k
        mean_k, standing_k = (
            clock.spread @ learned[_MEAN, _STANDING],
            clock.spread @ half_k[_STANDING],
        )
        return (
            np.maximum(running_k, likely * (standing_k - mean_k)),
            np.maximum(running_k, likely * (standing_k + mean_k)),
        )

    def issue(self, forecast_c: Array, lower_c: Array, upper_c: Array, standing: Mask) -> None:
        ring, leads = self._clock.ring, self._clock.anchor_rows
        for at, values in enumerate((forecast_c, lower_c, upper_c)):
            self._waiting[at, ring] = values.take(leads, 0)
        self._waiting[3, ring] = standing

    def learn(self, measured_c: Array, standing: Mask) -> None:
        """Take the clock's row. This must be called once for every row."""
        _calibrate(self._waiting, self._clock.ring, measured_c, standing, self._learned, self._rate)
