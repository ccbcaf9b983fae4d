"""Forecasts of a group of signals from their own past and a few outside features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Mask, State
from agm_twin.forecasting import tracker
from agm_twin.forecasting.clock import Clock, Stateful
from agm_twin.forecasting.regression import OnlineRegression
from agm_twin.forecasting.tracker import AGE, COUNT, FEATURES, LAST, SLOW, Tracker

_DOUBT = 0.2


class Extra(NamedTuple):
    """An outside feature's weight before anything is learned, and how far off that may be."""

    weight: float = 0.0
    doubt: float = _DOUBT
    at_restart: float = 0.0  # added while the node stands, and divided by the lead


class Signals(Stateful):
    """A forecast holds for rows in which the node runs: only such rows are learned from.

    Forecasts with and without a supply plan err in different ways, so each kind is learned apart.
    """

    def __init__(
        self, clock: Clock, count: int, extras: Sequence[Extra], daily: float, wild: float = np.inf
    ) -> None:
        self._clock, self._count = clock, count
        self.tracker = Tracker(clock, count, wild)
        self._features: np.ndarray = np.zeros(
            (FEATURES + len(extras), clock.steps, count), np.float32
        )
        weight, doubt, at_restart = np.array(extras).T
        own = tracker.usual_weights(clock, daily)
        running = np.hstack([own, np.tile(weight, (len(own), 1))])
        standing = running.copy()
        standing[:, :FEATURES] = own[-1]
        standing[:, FEATURES:] += at_restart / clock.anchors[:, None]
        self._prior = np.array([running, standing])
        self._doubt = np.concatenate([np.full(FEATURES, _DOUBT), doubt])
        self._by_plan: dict[bool, OnlineRegression] = {}

    @property
    def seen(self) -> Mask:
        return self.tracker.now[COUNT] > 0

    def of_others(self) -> Array:
        """For each signal: how far the others that were just read are from their usual level."""
        now = self.tracker.now
        fresh = now[AGE] == 0
        mine = (now[LAST] - now[SLOW]) * fresh
        return (mine.sum() - mine) / np.maximum(np.count_nonzero(fresh) - fresh, 1)

    def regression(self, planned: bool = False) -> OnlineRegression:
        if planned not in self._by_plan:
            self._by_plan[planned] = OnlineRegression(
                self._clock, self._count, self._prior, self._doubt
            )
        return self._by_plan[planned]

    def observe(self, values: Array, passing: Mask | None = None) -> None:
        """Take the clock's row. A `passing` value is learned from, but not carried forward."""
        for regression in self._by_plan.values():
            regression.learn(values)
        self.tracker.observe(values if passing is None else np.where(passing, np.nan, values))

    def retrace(self, values: Array) -> None:
        """Start again from these rows, because the signals have been redefined."""
        self.tracker.retrace(values)
        for regression in self._by_plan.values():
            regression.forget_issued()

    def forecast(
        self, extras: Sequence[Array | float], standing: Mask, issue: bool, planned: bool = False
    ) -> Array:
        """Leads by signals; 0 for a signal that was never seen."""
        features, now = self._features, self.tracker.now
        self.tracker.describe(features)
        for at, extra in enumerate(extras, FEATURES):
            features[at] = extra
        regression, base, age = self.regression(planned), now[SLOW], now[AGE]
        forecast = regression.predict(base, features, standing, age)
        if issue:
            fresh = self.seen & (standing | (age == 0))
            regression.issue(np.where(fresh, base, np.nan), features, forecast, standing)
        return forecast

    def weight_of(self, extra: int, planned: bool = False) -> Array:
        """Leads by signals: what has been learned for one outside feature, while running."""
        return self._clock.spread @ self.regression(planned).weights[0, :, FEATURES + extra]

    def snapshot(self) -> State:
        kinds = [[planned, learned.snapshot()] for planned, learned in self._by_plan.items()]
        return {"tracker": self.tracker.snapshot(), "regressions": kinds}

    def restore(self, state: State) -> None:
        self.tracker.restore(state["tracker"])
        self._by_plan = {}
        for planned, learned in state["regressions"]:
            self.regression(planned).restore(learned)
