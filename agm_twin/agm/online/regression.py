"""Online Bayesian regression, one for each signal and anchor lead, running or standing."""

import math

import numpy as np
from numba import njit

from agm_twin.agm.online.clock import DAY_S, Clock, Stateful
from agm_twin.arrays import Array, Indices, Mask

_MEMORY_S = 21 * DAY_S
_SOLVE_EVERY = 4
_HUBER = 4.0
_BASE, _FORECAST, _REGIME = range(3)


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _combine(
    features: Array, weights: Array, spread: Array, regime: Indices, stale: Indices, out: Array
) -> None:
    count, steps, signals = features.shape
    at_anchor = np.empty(count)
    for lead in range(steps):
        for i in range(signals):
            # What is known of a silent sensor is that much older, as if the lead were longer.
            as_lead = min(lead + stale[i], steps - 1)
            for f in range(count):
                at_anchor[f] = features[f, lead, i]
            for anchor in range(spread.shape[1]):
                if spread[as_lead, anchor] > 0:
                    total = 0.0
                    for f in range(count):
                        total += at_anchor[f] * weights[regime[i], anchor, i, f]
                    out[lead, i] += spread[as_lead, anchor] * total


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _solve(
    sums: Array, stiffness: Array, variance: float, prior: Array, out: Array, low: Array
) -> None:
    """Ridge towards `prior` by Cholesky. The row after the matrix is the right-hand side."""
    count = len(prior)
    for j in range(count + 1):
        for k in range(min(j + 1, count)):
            value = float(sums[j * (j + 1) // 2 + k])
            if j == k:
                # The second term covers the rounding of sums held in single precision.
                value += stiffness[k] * variance + 1e-4 * value + 1e-12
            for m in range(k):
                value -= low[j, m] * low[k, m]
            if j == k and not value > 0:
                return
            low[j, k] = 1 / math.sqrt(value) if j == k else value * low[k, k]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            low[count, j] -= low[k, j] * low[count, k]
        low[count, j] *= low[j, j]
        out[j] = prior[j] + low[count, j]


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
    count = weights.shape[3]
    x, low = np.empty(count + 1), np.empty((count + 1, count))
    for anchor in range(len(ring)):
        for i in range(len(measured)):
            issued = waiting[ring[anchor], i]
            target, error = measured[i] - issued[_BASE], measured[i] - issued[_FORECAST]
            issued[_BASE] = np.nan
            if not abs(target) < 1e6:
                continue
            regime = int(issued[_REGIME])
            for f in range(count):
                x[f] = issued[3 + f]
                target -= x[f] * prior[regime, anchor, f]
            x[count] = target
            seen, variance = noise[0, regime, anchor, i] + 1, noise[1, regime, anchor, i]
            limit = _HUBER * math.sqrt(variance) + 1e-3 if seen > 8 else np.inf
            trust = min(limit / (abs(error) + 1e-12), 1.0)
            variance += max(noise_rate, 1 / seen) * ((trust * error) ** 2 - variance)
            noise[0, regime, anchor, i], noise[1, regime, anchor, i] = seen, variance
            mine = sums[regime, anchor, i]
            for j in range(count + 1):
                line, scaled = mine[j * (j + 1) // 2 :], trust * x[j]
                for k in range(j + 1):
                    value = keep * line[k] + scaled * x[k]
                    line[k] = value if abs(value) > 1e-20 else 0.0
            if int(seen) % _SOLVE_EVERY == 0:
                expected = prior[regime, anchor]
                _solve(mine, stiffness[anchor], variance, expected, weights[regime, anchor, i], low)


class Regression(Stateful):
    """Learns weights for features from the forecasts that were issued with them.

    `prior` is [regime, anchor, feature], and `doubt` how far each weight may be from it.
    """

    _STATE = ("weights", "_noise", "_sums", "_waiting")

    def __init__(self, clock: Clock, count: int, prior: Array, doubt: Array) -> None:
        self._clock, self._prior = clock, np.ascontiguousarray(prior)
        _, anchors, features = prior.shape
        # Forecasts of neighbouring rows share most of their error, so each says less.
        overlap = clock.anchors[:, None] ** 0.7
        self._stiffness = 1.0 * overlap / doubt**2
        self.weights = np.repeat(prior[:, :, None], count, axis=2)
        self._noise = np.zeros((2, 2, anchors, count))
        self._sums = np.zeros((2, anchors, count, (features + 1) * (features + 2) // 2), np.float32)
        self._waiting = np.full((clock.waiting, count, 3 + features), np.nan, np.float32)
        self._rates = 1 - clock.rate(_MEMORY_S, 500), clock.rate(3 * DAY_S, 100)

    def predict(self, base: Array, features: Array, standing: Mask, stale: Indices) -> Array:
        """Leads by signals. `stale` is the age in rows of each signal's latest value."""
        out = np.empty(features.shape[1:])
        out[:] = base
        regime = standing.astype(np.int64)
        _combine(features, self.weights, self._clock.spread, regime, stale * ~standing, out)
        return out

    def issue(self, base: Array, features: Array, forecast: Array, standing: Mask) -> None:
        """Keep a forecast until its rows arrive. Where `base` is NaN, nothing will be learned."""
        ring, leads = self._clock.ring(), self._clock.anchors - 1
        self._waiting[ring, :, _BASE] = base
        self._waiting[ring, :, _FORECAST] = forecast[leads]
        self._waiting[ring, :, _REGIME] = standing
        self._waiting[ring, :, 3:] = features[:, leads].transpose(1, 2, 0)

    def learn(self, measured: Array) -> None:
        """Take the clock's row. This must be called once for every row."""
        learned = self._sums, self._noise, self.weights, self._prior, self._stiffness
        _learn(self._waiting, self._clock.ring(), measured, *learned, *self._rates)

    def forget_issued(self) -> None:
        self._waiting[..., _BASE] = np.nan

    def error(self) -> Array:
        """Leads by signals: the recent root-mean-square error while running."""
        return self._clock.spread @ np.sqrt(self._noise[1, 0])
