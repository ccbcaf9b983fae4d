"""Stage 6: intervals that are steered online to hold nine readings in ten.

    half-width = factor · recent mean absolute error
    factor ← factor · exp(gain · (missed − 0.1)),    where missed is 1 or 0

This is the update of adaptive conformal inference (Gibbs and Candès 2021, NeurIPS), applied to the
logarithm of the width. Where a load is likely to stand still, the interval also takes in what its
sensor reads at such times.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock, Span
from agm_twin.forecasting.regression import REGIMES, RUNNING, STANDING
from agm_twin.forecasting.state import Learning, stacked

MISSES = 0.1
_MEMORY = Span(DAY_S, 48)  # of the mean error: one of each hour of the day
_GAIN = 0.06  # a miss widens by 6 %: more would follow changes sooner, and jitter more
_FIRST_FACTOR = 2.1  # Z90 over the mean size of a normal error
_LEAST_FACTOR, _MOST_FACTOR = 0.5, 6.0  # so that a long calm or a long fault is soon forgotten
_FIRST_ERROR_K = 0.7  # a guess, which grows with the root of the lead
_STANDING_ERROR = 4  # times that guess, where a node stands still or restarts
_GUESS_ROWS, _LOOSE_ROWS = 2, 4  # how many errors a guess counts as, and what `loosen` leaves
_WILD, _WILD_K = 10, 1  # an error counts as ten usual ones and 1 K at most
_LEAST_K = 0.005  # keeps an interval open where readings are constant
_LIKELY_STANDING = 0.3  # a chance below which taking in the room's temperature is not worth it
_SILENT_GROWTH, _LONGEST_SILENCE_H = 0.25, 7 * 24  # widening by the logarithm of a sensor's silence


class ErrorRecord(NamedTuple):
    """Each field is [regime in the row forecast, regime at issue, anchor, sensor]."""

    seen: Array
    bias_k: Array  # learned only for rows in which the node stands still
    size_k: Array  # the mean absolute error around that
    factor: Array


class WaitingInterval(NamedTuple):
    """Each field is [place in the clock's rings, sensor]."""

    forecast_c: Array  # NaN if nothing is to be learned
    lower_c: Array
    upper_c: Array
    regime: Array  # at issue


@njit(cache=True, error_model="numpy")
def _calibrate(
    waiting: WaitingInterval,
    ring: Indices,
    read_c: Array,
    standing: Mask,
    record: ErrorRecord,
    rate: float,
) -> None:
    seen, bias_k, size_k, factor = record.seen, record.bias_k, record.size_k, record.factor
    for anchor, place in enumerate(ring):
        for i in range(len(read_c)):
            error_k = read_c[i] - waiting.forecast_c[place, i]
            waiting.forecast_c[place, i] = np.nan
            if not np.isfinite(error_k):
                continue
            at = int(standing[i]), int(waiting.regime[place, i]), anchor, i
            seen[at] += 1
            weight = max(rate, 1 / seen[at])
            if standing[i]:
                bias_k[at] += max(weight, 1 / (seen[at] - 1)) * (error_k - bias_k[at])
            latest_k = min(abs(error_k - bias_k[at]), _WILD * size_k[at] + _WILD_K)
            size_k[at] += weight * (latest_k - size_k[at])
            missed = not waiting.lower_c[place, i] <= read_c[i] <= waiting.upper_c[place, i]
            steered = factor[at] * math.exp(_GAIN * (missed - MISSES))
            factor[at] = min(max(steered, _LEAST_FACTOR), _MOST_FACTOR)


class Intervals(Learning):
    stored = {
        "learned": stacked("record", "seen bias_k size_k factor"),
        "waiting": stacked("_waiting", "forecast_c lower_c upper_c regime"),
    }

    def __init__(self, clock: Clock, count: int) -> None:
        self._clock, self._rate = clock, clock.rate(_MEMORY)
        ones = np.ones((len(REGIMES), len(REGIMES), len(clock.anchors), count))
        size_k = ones * _FIRST_ERROR_K * (1 + clock.anchors[:, None] * clock.step_s / HOUR_S) ** 0.5
        size_k[STANDING] *= _STANDING_ERROR
        size_k[RUNNING, STANDING] *= _STANDING_ERROR
        self.record = ErrorRecord(_GUESS_ROWS * ones, 0 * ones, size_k, _FIRST_FACTOR * ones)
        nothing = np.full((clock.waiting, count), np.nan)
        self._waiting = WaitingInterval(*(nothing.copy() for _ in WaitingInterval._fields))

    def begin_from(self, other: ErrorRecord, more_k: Array | float) -> None:
        """Take `other` as a first guess, with this much more error by anchor."""
        wider = other._replace(size_k=np.hypot(other.size_k, more_k))
        self.record = ErrorRecord(*(field.copy() for field in wider))
        self.loosen()

    def loosen(self) -> None:
        """Let the errors to come outweigh those so far."""
        np.minimum(self.record.seen, _LOOSE_ROWS, out=self.record.seen)

    def margins(
        self, standing: Mask, will_stand: Array | None, stale: Indices
    ) -> tuple[Array, Array]:
        """Leads by sensors: how far the interval reaches below and above the forecast, in K.

        `stale` is the number of rows since each sensor's latest reading.
        """
        clock, record = self._clock, self.record

        def by_lead(values: Array) -> Array:
            return clock.spread @ np.where(standing, values[STANDING], values[RUNNING])

        half_k = np.maximum(record.size_k * record.factor, _LEAST_K)
        running_k = by_lead(half_k[RUNNING])
        (silent,) = stale.nonzero()
        if len(silent):
            rows = stale[silent]
            as_lead = np.minimum(clock.leads[:, None] + rows, clock.steps) - 1
            silent_h = np.minimum(rows * (clock.step_s / HOUR_S), _LONGEST_SILENCE_H)
            widest_k = np.maximum(running_k[as_lead, silent], running_k[:, silent])
            running_k[:, silent] = (1 + _SILENT_GROWTH * np.log1p(silent_h)) * widest_k
        if will_stand is None or not (likely := will_stand > _LIKELY_STANDING).any():
            return running_k, running_k
        bias_k, standing_k = by_lead(record.bias_k[STANDING]), by_lead(half_k[STANDING])
        below_k, above_k = likely * (standing_k - bias_k), likely * (standing_k + bias_k)
        return np.maximum(running_k, below_k), np.maximum(running_k, above_k)

    def issue(self, forecast_c: Array, lower_c: Array, upper_c: Array, standing: Mask) -> None:
        ring, leads, waiting = self._clock.ring, self._clock.anchor_rows, self._waiting
        waiting.forecast_c[ring], waiting.regime[ring] = forecast_c.take(leads, 0), standing
        waiting.lower_c[ring] = lower_c.take(leads, 0)
        waiting.upper_c[ring] = upper_c.take(leads, 0)

    def learn(self, read_c: Array, standing: Mask) -> None:
        """Take the clock's row. This must be called once for every row."""
        _calibrate(self._waiting, self._clock.ring, read_c, standing, self.record, self._rate)
