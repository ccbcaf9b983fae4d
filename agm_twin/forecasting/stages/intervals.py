"""Stage 6: intervals for the water that a node gets if it draws, steered to hold nine in ten.

Errors are small in calm rows, and many times as large on a steep ramp or at a restart. So their
expected size is a sum over causes, each with a weight that is learned by sensor and lead:

    size = Σ weight · cause
    weight ← weight · (1 + rate · share · (|error| / size − 1)),    share = weight · cause / size

That is a step up the likelihood of Laplace errors, which keeps every weight positive. Then

    half-width = factor · size
    factor ← factor · exp(gain · (missed − 0.1)),    where missed is 1 or 0

as in adaptive conformal inference (Gibbs and Candès 2021, NeurIPS), on the logarithm of the width.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, State
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock, Span
from agm_twin.forecasting.regression import RUNNING
from agm_twin.forecasting.signals import within
from agm_twin.forecasting.stages.situation import Situation
from agm_twin.forecasting.state import Learning

MISSES = 0.1
# Each cause with the first guess of its weight, from experience with real and simulated networks.
_CAUSES = {
    "constant": 0.2,  # in K, and growing with the root of the lead
    "lately": 0.2,  # the latest errors at this lead,
    "lately_next": 0.4,  # and one step ahead, which show a change sooner
    "slope": 0.08,
    "slope_before": 0.04,
    "slope_after": 0.04,
    "change": 0.02,
    "rough": 0.1,
    "restart": 1.0,
    "restart_slope": 0.1,
    "restart_sag": 0.1,
    "stale": 0.3,
}
_CONSTANT, _STEADY = 0, 3  # where the constant is, and how many causes act in a calm row too
_MEMORY = Span(2 * DAY_S, 48, 300)  # of the weights, in rows in which their cause acts
_LATELY_RATE, _LATELY_GROWTH = 0.1, 3.0  # ten rows; a lone large error is no new level of errors
_GAIN = 0.03  # a miss widens by 3 %: more would follow changes sooner, and jitter more
_FIRST_FACTOR = 2.1  # the 90 % bound of a normal error over its mean size
_LEAST_FACTOR, _MOST_FACTOR = 0.5, 6.0  # so that a long calm or a long fault is soon forgotten
_FIRST_ERROR_K = 0.5  # what `lately` starts from
_GUESS_ROWS, _LOOSE_ROWS = 1.0, 4.0  # how many errors a guess counts as, and borrowed weights
_WILD = 5.0  # an error counts as so many expected ones at most, as it may be a sensor's fault
_LEAST_K = 0.003  # keeps an interval open where readings are constant
_LEAST_WEIGHT = 1e-3  # of its first guess, so that a cause that never mattered still can
# Stale water is left outside the interval while its chance is well below that of a miss, and
# counts in full from about one in four.
_RARE, _LIKELY = 0.03, 0.23
_SILENT_GROWTH, _LONGEST_SILENCE_H = 0.25, 7 * 24  # widening by the logarithm of a sensor's silence


class ErrorRecord(NamedTuple):
    weights: np.ndarray  # [anchor, cause, sensor]
    seen: np.ndarray  # [anchor, cause, sensor]: the sum of each cause's shares
    factor: Array  # [anchor, sensor]
    lately_k: Array  # [anchor, sensor]


class WaitingInterval(NamedTuple):
    """Each field is [place in the clock's rings, sensor], with a cause axis between for one."""

    forecast_c: Array  # NaN if nothing is to be learned
    lower_c: Array
    upper_c: Array
    causes: np.ndarray


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _half_widths(causes: np.ndarray, weights: Array, factor: Array, spread: Array) -> Array:
    """[(of the steady causes, of all), lead, sensor]"""
    count, steps, sensors = causes.shape
    half_k, size_k = np.zeros((2, steps, sensors)), np.empty(sensors, np.float32)
    for lead in range(steps):
        for anchor in range(len(weights)):
            if spread[lead, anchor] > 0:
                size_k[:] = _LEAST_K
                for c in range(count):
                    for i in range(sensors):
                        size_k[i] += weights[anchor, c, i] * causes[c, lead, i]
                    if c == _STEADY - 1 or c == count - 1:
                        out = half_k[int(c >= _STEADY), lead]
                        for i in range(sensors):
                            out[i] += spread[lead, anchor] * factor[anchor, i] * size_k[i]
    return half_k


@njit(cache=True, error_model="numpy")
def _calibrate(
    waiting: WaitingInterval,
    ring: Indices,
    read_c: Array,
    record: ErrorRecord,
    least: np.ndarray,
    rate: float,
) -> None:
    wider, narrower = math.exp(_GAIN * (1 - MISSES)), math.exp(-_GAIN * MISSES)
    size_k, surprise = np.empty(len(read_c), np.float32), np.empty(len(read_c), np.float32)
    one, slowest = np.float32(1), np.float32(rate)
    for anchor, place in enumerate(ring):
        weights, seen, causes = record.weights[anchor], record.seen[anchor], waiting.causes[place]
        factor, lately_k = record.factor[anchor], record.lately_k[anchor]
        size_k[:] = _LEAST_K
        for c in range(len(weights)):
            for i in range(len(read_c)):
                size_k[i] += weights[c, i] * causes[c, i]
        for i in range(len(read_c)):
            error_k = abs(read_c[i] - waiting.forecast_c[place, i])
            waiting.forecast_c[place, i] = np.nan
            if not np.isfinite(error_k):
                size_k[i], surprise[i] = np.inf, 0.0
                continue
            surprise[i] = min(error_k / size_k[i], _WILD) - 1
            inside = waiting.lower_c[place, i] <= read_c[i] <= waiting.upper_c[place, i]
            steered = factor[i] * (narrower if inside else wider)
            factor[i] = min(max(steered, _LEAST_FACTOR), _MOST_FACTOR)
            usual_k = min(error_k, _LATELY_GROWTH * (lately_k[i] + _LEAST_K))
            lately_k[i] += _LATELY_RATE * (max(usual_k, _LEAST_K) - lately_k[i])
        for c in range(len(weights)):
            for i in range(len(read_c)):
                share = weights[c, i] * causes[c, i] / size_k[i]
                seen[c, i] += share
                step = share * max(slowest, one / seen[c, i]) * surprise[i]
                weights[c, i] = max(weights[c, i] * (one + step), least[c])


class Intervals(Learning):
    stored = {
        "record": [f"record.{field}" for field in ("weights", "seen", "factor", "lately_k")],
        "issued": [f"_waiting.{field}" for field in ("forecast_c", "lower_c", "upper_c", "causes")],
    }

    def __init__(self, clock: Clock, count: int) -> None:
        self._clock, self._rate = clock, clock.rate(_MEMORY)
        guesses = np.array(list(_CAUSES.values()), np.float32)
        self._least = _LEAST_WEIGHT * guesses
        weights = np.tile(guesses[:, None], (len(clock.anchors), 1, count))
        weights[:, _CONSTANT] *= (1 + clock.anchors[:, None] * clock.step_s / HOUR_S) ** 0.5
        ones, seen = np.ones((len(clock.anchors), count)), np.full_like(weights, _GUESS_ROWS)
        self.record = ErrorRecord(weights, seen, _FIRST_FACTOR * ones, _FIRST_ERROR_K * ones)
        self._causes = np.zeros((len(_CAUSES), clock.steps, count), np.float32)
        issued = np.zeros((clock.waiting, len(_CAUSES), count), np.float32)
        self._waiting = WaitingInterval._make([*np.full((3, clock.waiting, count), np.nan), issued])

    def begin_from(self, other: ErrorRecord, more_k: Array | float) -> None:
        """Take `other` as a first guess, with this much more error by anchor."""
        self.record = ErrorRecord(*(field.copy() for field in other))
        self.record.weights[:, _CONSTANT] += more_k
        np.minimum(self.record.seen, _LOOSE_ROWS, out=self.record.seen)

    def margins(self, ahead: Situation, headroom_k: Array, stale: Indices) -> tuple[Array, Array]:
        """Leads by sensors: how far the interval reaches below and above the forecast, in K.

        No ramp or restart makes water hotter than `headroom_k` above the forecast. `stale` is the
        number of rows since each sensor's latest reading.
        """
        clock, record = self._clock, self.record
        causes: dict[str, Array | float] = {
            "constant": 1.0,
            "lately": clock.spread @ record.lately_k,
            "lately_next": record.lately_k[0],
            "slope": ahead.slope_k,
            "slope_before": ahead.slope_before_k,
            "slope_after": ahead.slope_after_k,
            "change": ahead.change_k,
            "rough": ahead.rough_k,
            "restart": ahead.restart,
            "restart_slope": 0.0,
            "restart_sag": ahead.restart * (ahead.sag_k + ahead.sag_before_k),
            "stale": 0.0,
        }
        if ahead.restart.any():
            causes["restart_slope"] = ahead.restart * (
                abs(ahead.slope_k) + abs(ahead.slope_after_k)
            )
            causes["stale"] = ahead.stale_k * within(
                (ahead.first - _RARE) / (_LIKELY - _RARE), 0, 1
            )
        for name, line in zip(_CAUSES, self._causes, strict=True):
            line[...] = causes[name]
        np.abs(self._causes, out=self._causes)
        steady_k, below_k = _half_widths(self._causes, record.weights, record.factor, clock.spread)
        above_k = np.minimum(below_k, steady_k + headroom_k)
        (silent,) = stale.nonzero()
        if len(silent):
            rows = stale[silent]
            as_lead = np.minimum(clock.leads[:, None] + rows, clock.steps) - 1
            silent_h = np.minimum(rows * (clock.step_s / HOUR_S), _LONGEST_SILENCE_H)
            older_k = np.maximum(steady_k[as_lead, silent] - steady_k[:, silent], 0)
            for reach_k in (below_k, above_k):
                reach_k[:, silent] += older_k
                reach_k[:, silent] *= 1 + _SILENT_GROWTH * np.log1p(silent_h)
        return below_k, above_k

    def issue(self, forecast_c: Array, lower_c: Array, upper_c: Array) -> None:
        """Keep the interval of the latest `margins` until its rows arrive."""
        ring, leads, waiting = self._clock.ring, self._clock.anchor_rows, self._waiting
        waiting.forecast_c[ring] = forecast_c.take(leads, 0)
        waiting.lower_c[ring] = lower_c.take(leads, 0)
        waiting.upper_c[ring] = upper_c.take(leads, 0)
        for place, lead in zip(ring.tolist(), leads.tolist(), strict=True):
            waiting.causes[place] = self._causes[:, lead]

    def learn(self, read_c: Array) -> None:
        """Take the clock's row, with NaN where a node stood still. Call it once for every row."""
        _calibrate(self._waiting, self._clock.ring, read_c, self.record, self._least, self._rate)

    def restore(self, state: State) -> None:
        """Version 0.1.0 knew one size of error. The steady causes share that as first guessed."""
        if "record" in state:
            super().restore(state)
            return
        _, _, size_k, factor = np.asarray(state["learned"])[:, RUNNING, RUNNING]
        record, passing = self.record, _CAUSES["lately"] + _CAUSES["lately_next"]
        record.lately_k[:], record.factor[:], record.seen[:] = size_k, factor, _LOOSE_ROWS
        record.weights[:, _CONSTANT] = np.maximum((1 - passing) * size_k, _LEAST_K)
