"""A Kalman filter over the terms' weights for each kind of load, and each sensor's mix of them.

    gain = P x / (xᵀ P x + noise²)      weights += gain · (heat − xᵀ weights)
    P ← K (P − gain xᵀ P) K + Q         weights ← K weights

(West and Harrison, Bayesian Forecasting and Dynamic Models, ch. 4.) `x` holds the terms and K what
a period keeps of each weight. Neither P nor the gain depends on the heat, so all sensors share
them, and a sensor costs only its own weights. One without a reading learns nothing in that period.
"""

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array
from agm_twin.forecasting.heat.terms import KINDS, NOISE, WILD, Terms
from agm_twin.forecasting.state import Learning

# Kinds are judged on weights up to this many periods old, so on leads like those that matter.
# It is prime, so that no hour of the day is always judged at the same lead.
_JUDGED_PERIODS = 23
_SKILL_MEMORY_H, _SURPRISE_PERIODS = 120.0, 24
_SHARPNESS = 12  # a kind with 6 % more error than the best gets half its share
_MOST_GROWTH = 4.0  # times the mean surprise that one period may add to it
_LEAST_SURPRISE = 0.02  # of the heat, so that a steady load can still learn a change
_MOST_DOUBT = 4.0  # times the prior variance, for a term that nothing stirs, as in summer


@njit(cache=True, fastmath={"reassoc", "contract"})
def _absorb(doubt: Array, x: Array, noise: float, gain: Array) -> float:
    """Update P for a reading and fill in `gain`. Returns the surprise to expect, as a deviation."""
    variance = noise * noise
    for i in range(len(x)):
        total = 0.0
        for j in range(len(x)):
            total += doubt[i, j] * x[j]
        gain[i] = total
        variance += total * x[i]
    deviation = np.sqrt(variance)
    gain /= deviation
    for i in range(len(x)):
        for j in range(len(x)):
            doubt[i, j] -= gain[i] * gain[j]
    return float(deviation)


@njit(cache=True, fastmath={"reassoc", "contract"})
def _correct(
    weights: Array, x: Array, heat_kw: Array, gain: Array, spread: float, usual: Array, wild: float
) -> None:
    """Move each sensor's weights by its surprise, cut to `wild` times its `usual` one (Huber)."""
    for sensor, read_kw in enumerate(heat_kw):
        if np.isnan(read_kw):
            continue
        own, expected_kw = weights[sensor], 0.0
        for i in range(len(x)):
            expected_kw += own[i] * x[i]
        surprise = (read_kw - expected_kw) / spread
        scale = max(usual[sensor], _LEAST_SURPRISE * read_kw)
        usual[sensor] += (min(abs(surprise), _MOST_GROWTH * scale) - scale) / _SURPRISE_PERIODS
        surprise = min(max(surprise, -wild * scale), wild * scale)
        for i in range(len(x)):
            own[i] += gain[i] * surprise


@njit(cache=True)
def _age(doubt: Array, kept: Array, added: Array, most: Array) -> None:
    for i in range(len(kept)):
        for j in range(len(kept)):
            doubt[i, j] *= kept[i] * kept[j]
        if doubt[i, i] < most[i]:
            doubt[i, i] += added[i]


class Filters(Learning):
    stored = {
        "doubt": "_doubt",
        "weights": "_weights",
        "judged": "_judged",
        "surprise": "_surprise",
        "errors": "_errors",
        "mixed": "_mixed",
        "periods": "_periods",
    }

    def __init__(self, terms: Terms, sensors: int, period_h: float) -> None:
        self._terms, self._most_doubt = terms, _MOST_DOUBT * terms.prior
        self._doubt = np.array([np.diag(prior) for prior in terms.prior])
        # [kind, sensor, term], now and as they were some periods ago
        self._weights, self._judged = np.zeros((2, len(KINDS), sensors, len(terms.kept)))
        self._surprise, self._errors = np.zeros((2, len(KINDS), sensors))
        self._mixed = np.zeros((sensors, len(terms.kept)))
        self._skill_rate = min(period_h / _SKILL_MEMORY_H, 0.1)
        self._fading = np.flatnonzero(terms.kept < 1)
        self._kept_ahead = np.ones((0, len(terms.kept)))
        self._periods = 0

    def learn(self, x: Array, size: float, heat_kw: Array) -> None:
        """Take a period's terms, and its heat by sensor: above 0, or else NaN."""
        terms, read = self._terms, np.isfinite(heat_kw)
        age = self._periods % _JUDGED_PERIODS
        if age == 0:
            self._judged[:] = self._weights
        if (new := read & (self._surprise[0] == 0)).any():
            self._surprise[:, new] = unit_kw = heat_kw[new] / (terms.usual @ x)
            self._weights[:, new] = self._judged[:, new] = unit_kw[:, None] * terms.usual
        error_kw = np.abs(self._judged @ (x * terms.kept**age) - heat_kw)
        self._errors += np.where(read, self._skill_rate * (error_kw - self._errors), 0.0)
        gain, any_read = np.empty(len(x)), read.any()
        for kind, doubt in enumerate(self._doubt):
            if any_read:
                spread = _absorb(doubt, x, NOISE[kind] * size, gain)
                weights, usual = self._weights[kind], self._surprise[kind]
                _correct(weights, x, heat_kw, gain, spread, usual, WILD[kind])
            _age(doubt, terms.kept, terms.added[kind], self._most_doubt[kind])
        self._weights[:, :, self._fading] *= terms.kept[self._fading]
        self._mixed = np.einsum("ks,kst->st", self.shares(), self._weights)
        self._periods += 1

    def shares(self) -> Array:
        """Kinds by sensors: how much of its forecast each kind makes."""
        errors = self._errors + 1e-12
        skill = (errors.min(axis=0) / errors) ** _SHARPNESS
        return skill / skill.sum(axis=0)

    def ahead_kw(self, x: Array) -> Array:
        """Periods by sensors, for the terms from the next period on."""
        if len(self._kept_ahead) < len(x):
            self._kept_ahead = self._terms.kept ** np.arange(len(x))[:, None]
        return np.maximum((x * self._kept_ahead[: len(x)]) @ self._mixed.T, 0.0)
