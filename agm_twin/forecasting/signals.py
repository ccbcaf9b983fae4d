"""What most stages share: a signal is forecast from its own past and a few outside features.

    forecast(lead) = slow + Σ weight(feature, lead) · feature(lead)

`slow` is the signal's mean over three days. The weights start from their priors and are learned by
`regression`. The priors are experience with real and simulated networks, not theory.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.forecasting.clock import HOUR_S, Clock, Span
from agm_twin.forecasting.regression import RUNNING, OnlineRegression, Prior
from agm_twin.forecasting.state import ByPlan, Learning
from agm_twin.forecasting.tracker import BY_THE_CLOCK, Tracker

WILD = 6.0  # times a signal's usual jump; noise hardly ever gets that far
_LONGEST_STEP_H = 0.5  # for the priors: the last row matters, however coarse the rows are


class Occasion(NamedTuple):
    """Why a forecast is made."""

    issued: bool  # it will be learned from; a mere look ahead is not
    planned: bool  # there is a supply plan


class Signals(Learning):
    """Forecasts `count` signals for rows in which their node runs, and learns from no others.

    `priors` names the outside features. Add new ones at the end, and older snapshots still open.
    `daily` says how far such a signal tends to repeat its daily course, from 0 to 1.
    """

    stored = {"tracker": "tracker", "regressions": "regressions"}

    def __init__(
        self,
        clock: Clock,
        count: int,
        priors: dict[str, Prior],
        daily: float,
        wild: float = np.inf,
        spans: tuple[Span, ...] = BY_THE_CLOCK,
    ) -> None:
        self.clock, self.tracker = clock, Tracker(clock, count, wild, spans)
        self.now = self.tracker.now
        priors = _own_priors(clock, daily) | priors
        self._names = list(priors)
        # [feature, lead, signal]
        self._features: np.ndarray = np.zeros((len(priors), clock.steps, count), np.float32)
        self._lines = dict(zip(priors, self._features, strict=True))
        self.regressions = ByPlan(lambda _: OnlineRegression(clock, count, priors))

    @property
    def seen(self) -> Mask:
        return self.now.seen > 0

    def of_others(self) -> Array:
        """For each signal: how far the others that were just read are from their usual level."""
        fresh = self.now.age == 0
        mine = (self.now.last - self.now.slow) * fresh
        return (mine.sum() - mine) / np.maximum(np.count_nonzero(fresh) - fresh, 1)

    def observe(self, values: Array, passing: Mask | None = None) -> None:
        """Take the clock's row. A `passing` value is learned from, but not carried forward."""
        for regression in self.regressions.values():
            regression.learn(values)
        self.tracker.observe(values if passing is None else np.where(passing, np.nan, values))

    def forecast(
        self,
        outside: Mapping[str, Array | float],
        standing: Mask,
        occasion: Occasion,
        outdated: tuple[str, ...] = (),
    ) -> Array:
        """Leads by signals; 0 for a signal that was never seen. Each prior needs its feature.

        A node that stands still has weights of its own. If features are named as `outdated`, it has
        the usual weights instead, and those features are 0.
        """
        given, now = {**self.tracker.features(), **outside}, self.now
        age = now.age * ~standing
        fresh = self.seen & (age == 0)
        if outdated and standing.any():
            given |= {name: np.where(standing, 0.0, given[name]) for name in outdated}
            standing = np.zeros_like(standing)
        for name, line in self._lines.items():
            line[...] = np.float32(given.pop(name))  # rounding before spreading is faster
        assert not given, f"{list(given)} have no prior"
        regression = self.regressions[occasion.planned]
        forecast = regression.predict(now.slow, self._features, standing, age)
        if occasion.issued:
            regression.issue(np.where(fresh, now.slow, np.nan), self._features, forecast, standing)
        return forecast

    def weight_of(self, feature: str, planned: bool) -> Array:
        """Leads by signals: what has been learned for one feature, while the node runs."""
        weights = self.regressions[planned].weights
        return self.clock.spread @ weights[RUNNING, :, self._names.index(feature)]


def _own_priors(clock: Clock, daily: float) -> dict[str, Prior]:
    """Over about an hour of lead, trust passes from the last value to means and daily courses.

    Of a node that stands still, the past is as stale as it is at the longest lead.
    """
    lead_h = clock.anchors * min(clock.step_s / HOUR_S, _LONGEST_STEP_H)
    recent, nothing = np.exp(-lead_h), np.zeros(len(lead_h))
    weights = {
        "last": 0.75 * recent,
        "before": nothing,
        "fast": 0.3 * (1 - recent) * np.exp(-lead_h / 4),
        "mid": 0.3 * (1 - recent),
        "odd_now": nothing,
        "odd_mid": nothing,
        "sharp_course": 0.2 * daily * (1 - recent),
        "smooth_course": 0.8 * daily * (1 - recent),
        "yesterday": nothing,
    }
    return {name: Prior(weight, standing=weight[-1]) for name, weight in weights.items()}


# These two run many times a row, where `np.nan_to_num` and `np.clip` take longer.
def or_zero(values: np.ndarray) -> np.ndarray:
    return np.where(values == values, values, 0.0)


def within(values: Array, lowest: Array | float, highest: Array | float) -> Array:
    return values.clip(lowest, highest)
