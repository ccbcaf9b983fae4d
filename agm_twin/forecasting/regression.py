"""Online Bayesian linear regression: one for each signal, anchor lead and regime.

With features x, target y, prior weights w₀ and the noise variance σ², the weights are the mean of
the posterior (Bishop 2006, Pattern Recognition and Machine Learning, section 3.3):

    w = w₀ + (Σ t·x·xᵀ + σ²·diag(lead^0.7 / doubt²))⁻¹ · Σ t·x·(y − w₀ᵀx)

Both sums fade with age. The trust t is 1, or less for an outlier, as in Huber's estimator. The
regime is whether the node ran or stood still when the forecast was issued. Signals lie along the
last axis of every array, so that the inner loops run in vector registers.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices, Mask, State
from agm_twin.forecasting.clock import DAY_S, Clock, Span
from agm_twin.forecasting.state import Learning

REGIMES = RUNNING, STANDING = 0, 1
_MEMORY = Span(21 * DAY_S, 500)  # long enough for some twenty weights, and short against a season
_NOISE = Span(3 * DAY_S, 100)  # a variance from 100 rows is good to a seventh
_OVERLAP = 0.7  # forecasts of neighbouring rows share most of their error, so each says less
_HUBER, _LEAST_OUTLIER = 4.0, 1e-3  # standard deviations, and more for a signal without noise
_ROWS_BEFORE_HUBER = 7  # fewer say too little of the noise
_MOST_TARGET = 1e6  # beyond this, one value would swamp sums in single precision
_ROUNDING = 1e-4  # of those sums, added to their diagonal to keep it positive
_TINY, _SUBNORMAL = 1e-12, 1e-25  # keep clear of dividing by zero, and of slow subnormal numbers
# The more has been seen, the less a row can change, and the more rows pass between two solutions.
_YOUNG_ROWS, _GROWN_ROWS, _SOLVE_GROWING, _SOLVE_GROWN = 16, 256, 4, 32
_SOLVED_TOGETHER = 64  # signals, whose factors then fit in a processor's cache


class Prior(NamedTuple):
    """A feature's weight before anything is learned."""

    weight: Array | float = 0.0  # for all leads, or by anchor
    doubt: float = 0.2  # how far off that may be: its standard deviation
    standing: float | None = None  # the weight while the node stands still, if that is another


class WaitingForecast(NamedTuple):
    """Each field is [place in the clock's rings, signal], with a feature axis between for one."""

    base: np.ndarray  # NaN if nothing is to be learned
    forecast: np.ndarray
    regime: np.ndarray
    features: np.ndarray


class Posterior(NamedTuple):
    weights: np.ndarray  # [regime, anchor, feature, signal]
    sums: np.ndarray  # [regime, anchor, pair, signal]: the lower triangle of features and target
    seen: Array  # [regime, anchor, signal]
    variance: Array  # [regime, anchor, signal]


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
    """Adds the weighted features to `out`, with weights interpolated between the anchors."""
    count, steps, signals = features.shape
    mine, weighted = np.empty((count, signals), np.float32), np.empty(signals, np.float32)
    for anchor in range(len(anchors)):
        for f in range(count):
            for i in range(signals):
                mine[f, i] = weights[RUNNING, anchor, f, i]
        for i in range(signals):
            if standing[i]:
                for f in range(count):
                    mine[f, i] = weights[STANDING, anchor, f, i]
            elif age[i] > 0:
                # What is known of a silent sensor is that much older, as if the lead were longer.
                as_lead = min(anchors[anchor] + int(age[i]), steps) - 1
                for f in range(count):
                    total = 0.0
                    for other in range(len(anchors)):
                        total += spread[as_lead, other] * weights[RUNNING, other, f, i]
                    mine[f, i] = total
        for lead in range(steps):
            share = spread[lead, anchor]
            if share > 0:
                weighted[:] = 0
                for f in range(count):
                    feature, weight = features[f, lead], mine[f]
                    for i in range(signals):
                        weighted[i] += feature[i] * weight[i]
                for i in range(signals):
                    out[lead, i] += share * weighted[i]


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _solve(sums: Array, due: Indices, stiffness: Array, variance: Array) -> Array:
    """Ridge by Cholesky for the signals `due`, side by side: [feature, signal], NaN if it fails.

    The factor is packed as `sums` is. Its last row is the right-hand side, and then the result.
    """
    count, signals = len(stiffness), len(due)
    low, left = np.empty((len(sums), signals)), np.empty(signals)
    for j in range(count + 1):
        row_j = j * (j + 1) // 2
        for k in range(min(j + 1, count)):
            row_k = k * (k + 1) // 2
            for i in range(signals):
                left[i] = sums[row_j + k, due[i]]
            if j == k:
                for i in range(signals):
                    left[i] += stiffness[k] * variance[due[i]] + _ROUNDING * left[i] + _TINY
            for m in range(k):
                of_j, of_k = low[row_j + m], low[row_k + m]
                for i in range(signals):
                    left[i] -= of_j[i] * of_k[i]
            out, diagonal = low[row_j + k], low[row_k + k]  # which is held as its inverse
            for i in range(signals):
                out[i] = 1 / np.sqrt(left[i]) if j == k else left[i] * diagonal[i]
    result = low[count * (count + 1) // 2 :]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            for i in range(signals):
                result[j, i] -= low[k * (k + 1) // 2 + j, i] * result[k, i]
        for i in range(signals):
            result[j, i] *= low[j * (j + 1) // 2 + j, i]
    return result[:count]


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _add(sums: np.ndarray, x: np.ndarray, trust: np.ndarray, kept: np.ndarray) -> None:
    """Fades the sums and adds a row, but for a feature that has been 0 for all signals so far."""
    used, trusted = np.zeros(len(x), np.bool_), np.empty_like(trust)
    for j in range(len(x)):
        row_j, size = j * (j + 1) // 2, np.float32(0)
        for i in range(len(trust)):
            trusted[i] = trust[i] * x[j, i]
            size += abs(trusted[i]) + sums[row_j + j, i]
        used[j] = size > 0
        for k in range(j + 1):
            if used[j] and used[k]:
                line, other = sums[row_j + k], x[k]
                for i in range(len(trust)):
                    line[i] = kept[i] * line[i] + (trusted[i] * other[i] + np.float32(_SUBNORMAL))


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _learn(
    waiting: WaitingForecast,
    ring: Indices,
    measured: Array,
    learned: Posterior,
    prior: Array,
    stiffness: Array,
    keep: float,
    noise_rate: float,
) -> None:
    weights, sums = learned.weights, learned.sums
    count, signals = weights.shape[2], len(measured)
    x = np.empty((count + 1, signals), np.float32)  # the features, then what the prior leaves over
    trust, kept = np.empty(signals, np.float32), np.empty(signals, np.float32)
    due = np.empty(signals, np.int64)
    for at in range(2 * len(ring)):
        anchor, regime = divmod(at, 2)
        place, seen = ring[anchor], learned.seen[regime, anchor]
        variance, arrived = learned.variance[regime, anchor], False
        for i in range(signals):
            trust[i], kept[i], x[count, i] = 0.0, 1.0, 0.0
            target = measured[i] - waiting.base[place, i]
            if waiting.regime[place, i] == regime:
                waiting.base[place, i] = np.nan
                if abs(target) < _MOST_TARGET:
                    error = abs(measured[i] - waiting.forecast[place, i]) + _TINY
                    limit = _HUBER * math.sqrt(variance[i]) + _LEAST_OUTLIER
                    capped = min(error, limit) if seen[i] > _ROWS_BEFORE_HUBER else error
                    seen[i] += 1
                    variance[i] += max(noise_rate, 1 / seen[i]) * (capped * capped - variance[i])
                    trust[i], kept[i], x[count, i], arrived = capped / error, keep, target, True
        if not arrived:
            continue
        for f in range(count):
            expected = np.float32(prior[regime, anchor, f])
            for i in range(signals):
                x[f, i] = waiting.features[place, f, i] if trust[i] > 0 else np.float32(0)
                x[count, i] -= x[f, i] * expected
        mine = sums[regime, anchor]
        _add(mine, x, trust, kept)
        many = 0
        for i in range(signals):
            every = _SOLVE_GROWING if seen[i] < _GROWN_ROWS else _SOLVE_GROWN
            if trust[i] > 0 and (seen[i] < _YOUNG_ROWS or int(seen[i]) % every == 0):
                due[many], many = i, many + 1
        for first in range(0, many, _SOLVED_TOGETHER):
            these = due[first : min(first + _SOLVED_TOGETHER, many)]
            change = _solve(mine, these, stiffness[anchor], variance)
            for f in range(count):
                for n, i in enumerate(these):
                    if np.isfinite(change[0, n]):  # the last to be worked out
                        weights[regime, anchor, f, i] = prior[regime, anchor, f] + change[f, n]


class OnlineRegression(Learning):
    """Learns weights for features from the forecasts that were issued with them.

    Features come as [feature, lead, signal], in the order of `priors`.
    """

    def __init__(self, clock: Clock, count: int, priors: dict[str, Prior]) -> None:
        self._clock, self._names = clock, list(priors)
        shape, features = (len(REGIMES), len(clock.anchors)), len(priors)
        self._prior = np.empty((*shape, features))  # [regime, anchor, feature]
        for at, prior in enumerate(priors.values()):
            standing = prior.weight if prior.standing is None else prior.standing
            self._prior[RUNNING, :, at] = prior.weight
            self._prior[STANDING, :, at] = standing
        doubt = np.array([prior.doubt for prior in priors.values()])
        self._stiffness = clock.anchors[:, None] ** _OVERLAP / doubt**2
        self.weights: np.ndarray = self._prior[..., None].repeat(count, axis=3).astype(np.float32)
        sums = np.zeros((*shape, (features + 1) * (features + 2) // 2, count), np.float32)
        self._learned = Posterior(self.weights, sums, *np.zeros((2, *shape, count)))
        nothing = np.full((3, clock.waiting, count), np.nan, np.float32)
        issued = np.zeros((clock.waiting, features, count), np.float32)
        self._waiting = WaitingForecast._make([*nothing, issued])
        self._rates = 1 - clock.rate(_MEMORY), clock.rate(_NOISE)

    def predict(self, base: Array, features: Array, standing: Mask, age: Array) -> Array:
        """Leads by signals. `age` is that of each signal's latest value, in rows."""
        out = np.empty(features.shape[1:])
        out[:] = base
        clock = self._clock
        _combine(features, self.weights, clock.spread, clock.anchors, standing, age, out)
        return out

    def issue(self, base: Array, features: Array, forecast: Array, standing: Mask) -> None:
        """Keep a forecast until its rows arrive. Where `base` is NaN, nothing will be learned."""
        ring, leads, waiting = self._clock.ring, self._clock.anchor_rows, self._waiting
        waiting.base[ring], waiting.regime[ring] = base, standing
        waiting.forecast[ring] = forecast.take(leads, 0)
        for place, lead in zip(ring.tolist(), leads.tolist(), strict=True):
            waiting.features[place] = features[:, lead]

    def learn(self, measured: Array) -> None:
        """Take the clock's row. This must be called once for every row."""
        settings = self._prior, self._stiffness, *self._rates
        _learn(self._waiting, self._clock.ring, measured, self._learned, *settings)

    def forget_issued(self) -> None:
        self._waiting.base.fill(np.nan)

    def error(self) -> Array:
        """Leads by signals: the recent root-mean-square error while running."""
        return self._clock.spread @ np.sqrt(self._learned.variance[RUNNING])

    def snapshot(self) -> State:
        waiting, learned = self._waiting, self._learned
        heads = np.stack([waiting.base, waiting.forecast, waiting.regime], axis=1)
        return {
            "features": list(self._names),
            "weights": learned.weights.copy(),
            "noise": np.array([learned.seen, learned.variance]),
            "sums": learned.sums.copy(),
            "waiting": np.concatenate([heads, waiting.features], axis=1),
        }

    def restore(self, state: State) -> None:
        """For a new regression. A feature that the snapshot lacks counts as 0 in all its rows.

        That leaves its weight at the prior. A snapshot without names holds the first features.
        """
        waiting, learned = self._waiting, self._learned
        names = state.get("features", self._names[: np.shape(state["weights"])[2]])
        lines = np.array([*map(self._names.index, names), len(self._names)])  # the target is last
        low, high = np.sort(lines[np.array(np.tril_indices(len(lines)))], axis=0)
        learned.weights[:, :, lines[:-1]] = state["weights"]
        learned.sums[:, :, high * (high + 1) // 2 + low] = state["sums"]
        learned.seen[:], learned.variance[:] = state["noise"]
        stored = np.swapaxes(state["waiting"], 0, 1)
        waiting.base[:], waiting.forecast[:], waiting.regime[:], *features = stored
        waiting.features[:, lines[:-1]] = np.stack(features, axis=1)
