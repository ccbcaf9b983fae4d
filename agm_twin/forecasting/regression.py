"""Online Bayesian regression, one for each signal and anchor lead, running or standing.

Signals lie along the last axis of every array, so that the inner loops run in vector registers.
"""

import math

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.forecasting.clock import DAY_S, Clock, Stateful

_MEMORY_S = 21 * DAY_S
_HUBER = 4.0
_BASE, _FORECAST, _STANDING, _FEATURES = range(4)  # of a forecast that waits for its row
_SEEN, _VARIANCE = range(2)


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _combine(
    features: Array,
    weights: Array,
    spread: Array,
    anchors: Indices,
    standing: Mask,
    age: Array,
    out: Array,
) -> None:
    count, steps, signals = features.shape
    mine = np.empty((count, signals), np.float32)
    for anchor in range(len(anchors)):
        for f in range(count):
            for i in range(signals):
                mine[f, i] = weights[1, anchor, f, i] if standing[i] else weights[0, anchor, f, i]
        for i in range(signals):
            if age[i] > 0 and not standing[i]:
                # What is known of a silent sensor is that much older, as if the lead were longer.
                as_lead = min(anchors[anchor] + int(age[i]), steps) - 1
                for f in range(count):
                    total = 0.0
                    for other in range(len(anchors)):
                        total += spread[as_lead, other] * weights[0, other, f, i]
                    mine[f, i] = total
        for lead in range(steps):
            share = spread[lead, anchor]
            if share > 0:
                for f in range(count):
                    for i in range(signals):
                        out[lead, i] += share * (features[f, lead, i] * mine[f, i])


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _solve(sums: Array, stiffness: Array, variance: float, low: Array) -> bool:
    """Ridge by Cholesky. The row after the matrix is the right-hand side, and then the result."""
    count = len(stiffness)
    for j in range(count + 1):
        for k in range(min(j + 1, count)):
            value = float(sums[j * (j + 1) // 2 + k])
            if j == k:
                # The second term covers the rounding of sums held in single precision.
                value += stiffness[k] * variance + 1e-4 * value + 1e-12
            for m in range(k):
                value -= low[j, m] * low[k, m]
            if j == k and not value > 0:
                return False
            low[j, k] = 1 / math.sqrt(value) if j == k else value * low[k, k]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            low[count, j] -= low[k, j] * low[count, k]
        low[count, j] *= low[j, j]
    return True


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _learn(
    waiting: Array,
    ring: Indices,
    measured: Array,
    sums: Array,
    noise: Array,
    weights: Array,
    prior: Array,
    stiffness: Array,
    keep: float,
    noise_rate: float,
) -> None:
    count, signals = weights.shape[2], len(measured)
    x = np.empty((count + 1, signals), np.float32)  # the features, then what the prior leaves over
    trust, kept = np.empty(signals, np.float32), np.empty(signals, np.float32)
    low = np.empty((count + 1, count))
    for at in range(2 * len(ring)):
        anchor, regime = at // 2, at % 2
        issued, seen = waiting[ring[anchor]], noise[_SEEN, regime, anchor]
        variance, arrived = noise[_VARIANCE, regime, anchor], False
        for i in range(signals):
            trust[i], kept[i], x[count, i] = 0.0, 1.0, 0.0
            target = measured[i] - issued[_BASE, i]
            if issued[_STANDING, i] == regime:
                issued[_BASE, i] = np.nan
                if abs(target) < 1e6:
                    error = abs(measured[i] - issued[_FORECAST, i]) + 1e-12
                    limit = _HUBER * math.sqrt(variance[i]) + 1e-3 if seen[i] > 7 else error
                    capped = min(error, limit)
                    seen[i] += 1
                    variance[i] += max(noise_rate, 1 / seen[i]) * (capped * capped - variance[i])
                    trust[i], kept[i], x[count, i], arrived = capped / error, keep, target, True
        if not arrived:
            continue
        for f in range(count):
            expected = np.float32(prior[regime, anchor, f])
            for i in range(signals):
                x[f, i] = issued[_FEATURES + f, i] if trust[i] > 0 else np.float32(0)
                x[count, i] -= x[f, i] * expected
        mine, pair = sums[regime, anchor], 0
        for j in range(count + 1):
            for k in range(j + 1):
                for i in range(signals):
                    # The last term keeps sums that decay out of the slow subnormal range.
                    added = trust[i] * x[j, i] * x[k, i] + np.float32(1e-25)
                    mine[pair, i] = kept[i] * mine[pair, i] + added
                pair += 1
        for i in range(signals):
            # The more has been seen, the less a row can change.
            every = 1 if seen[i] < 16 else 4 if seen[i] < 256 else 32
            due = trust[i] > 0 and int(seen[i]) % every == 0
            if due and _solve(mine[:, i], stiffness[anchor], variance[i], low):
                for f in range(count):
                    weights[regime, anchor, f, i] = prior[regime, anchor, f] + low[count, f]


class OnlineRegression(Stateful):
    """Learns weights for features from the forecasts that were issued with them.

    `prior` is [regime, anchor, feature], and `doubt` how far each weight may be from it.
    """

    _STATE = ("weights", "_noise", "_sums", "_waiting")

    def __init__(self, clock: Clock, count: int, prior: Array, doubt: Array) -> None:
        self._clock, self._prior = clock, np.ascontiguousarray(prior)
        _, anchors, features = prior.shape
        # Forecasts of neighbouring rows share most of their error, so each says less.
        self._stiffness = clock.anchors[:, None] ** 0.7 / doubt**2
        self.weights: np.ndarray = np.repeat(prior[..., None], count, axis=3).astype(np.float32)
        self._noise = np.zeros((2, 2, anchors, count))
        self._sums = np.zeros((2, anchors, (features + 1) * (features + 2) // 2, count), np.float32)
        self._waiting = np.full((clock.waiting, _FEATURES + features, count), np.nan, np.float32)
        self._rates = 1 - clock.rate(_MEMORY_S, 500), clock.rate(3 * DAY_S, 100)

    def predict(self, base: Array, features: Array, standing: Mask, age: Array) -> Array:
        """Leads by signals. `age` is that of each signal's latest value, in rows."""
        out = np.empty(features.shape[1:])
        out[:] = base
        clock = self._clock
        _combine(features, self.weights, clock.spread, clock.anchors, standing, age, out)
        return out

    def issue(self, base: Array, features: Array, forecast: Array, standing: Mask) -> None:
        """Keep a forecast until its rows arrive. Where `base` is NaN, nothing will be learned."""
        leads = self._clock.anchor_rows
        issued = np.empty((len(leads), *self._waiting.shape[1:]), np.float32)
        issued[:, _BASE] = base
        issued[:, _FORECAST] = forecast.take(leads, 0)
        issued[:, _STANDING] = standing
        issued[:, _FEATURES:] = features.take(leads, 1).swapaxes(0, 1)
        self._waiting[self._clock.ring] = issued

    def learn(self, measured: Array) -> None:
        """Take the clock's row. This must be called once for every row."""
        learned = self._sums, self._noise, self.weights, self._prior, self._stiffness
        _learn(self._waiting, self._clock.ring, measured, *learned, *self._rates)

    def forget_issued(self) -> None:
        self._waiting[:, _BASE] = np.nan

    def error(self) -> Array:
        """Leads by signals: the recent root-mean-square error while running."""
        return self._clock.spread @ np.sqrt(self._noise[_VARIANCE, 0])
