"""Stage 1: the ambient temperature, and the sources' supply wherever no plan gives it.

Both are `Signals`. Where a plan has ended, the supply returns from it to that forecast:

    supply(lead) = own(lead) + (plan(end) − own(end)) · exp(−(lead − end) / fading time)
"""

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.clock import HOUR_S
from agm_twin.forecasting.history import History
from agm_twin.forecasting.regression import Prior
from agm_twin.forecasting.signals import Occasion, Signals, or_zero, within

SOURCES, AMBIENT = np.s_[:-1], -1  # among this stage's signals
_PRIORS = {
    "constant": Prior(doubt=0.5),
    "ambient_change": Prior(),  # against its last hours
    "ambient_odd": Prior(),  # against its daily course
    "hint": Prior(doubt=1.0),  # a standing source's reading, or else what the loads have seen first
}
_MOST_SURPRISE_K = 10.0  # of one load, so that a single faulty sensor cannot move the forecast
# A supply that nobody sees may wander off, by this much times the root of the hours.
_WANDER_K, _LONGEST_WANDER_H = 0.5, 48


class SupplyStage(Signals):
    def __init__(self, history: History) -> None:
        self._history, count = history, len(history.sources) + 1
        super().__init__(history.clock, count, _PRIORS, daily=0.8)
        self.ahead_c = np.full((self.clock.steps, count), np.nan)  # steps by signals, unplanned

    def learn(self, surprise_k: Array) -> None:
        """Take the latest row, and forecast from it. `surprise_k` is by load.

        Where a source's meter is not upstream of all loads, their surprise foretells its readings.
        """
        history, count, now = self._history, len(self._history.sources), self.now
        standing = np.concatenate([history.standing[:count], [False]])
        read_c = np.concatenate([history.water_c[:count], history.ambient_c])
        self.observe(np.where(standing, np.nan, read_c))
        each_k = within(or_zero(surprise_k), -_MOST_SURPRISE_K, _MOST_SURPRISE_K)
        stale_k = or_zero(history.last_c[: count + 1] - now.slow)
        hint_k = np.where(standing, stale_k, each_k.sum() / len(each_k))
        hint_k[AMBIENT] = 0
        features = {
            "constant": 1.0,
            "ambient_change": now.last[AMBIENT] - now.mid[AMBIENT],
            "ambient_odd": now.odd_mid[AMBIENT],
            "hint": hint_k,
        }
        ahead_c = self.forecast(features, standing, Occasion(issued=True, planned=False))
        held_c = np.concatenate([history.past.source_c[-1], history.past.ambient_c[-1:]])
        self.ahead_c = np.where(self.seen, ahead_c, held_c)

    def completed(self, plan_c: Array | None) -> tuple[Array, Indices]:
        """Steps by sources: the plan without gaps, and for how many rows each value is blind.

        A value is blind for the rows since that supply was last planned or read. Without any plan,
        the leads do not count: the intervals learn that error for themselves.
        """
        clock, own_c = self.clock, self.ahead_c[:, SOURCES]
        silent = self._history.silent[: own_c.shape[1]]
        if plan_c is None:
            return own_c.copy(), silent[None].repeat(clock.steps, axis=0)
        plan_c = plan_c[: clock.steps]
        known = np.isfinite(plan_c)
        if known.all():
            return plan_c, np.zeros(plan_c.shape, dtype=np.int64)
        leads = clock.leads[:, None]
        end = np.maximum.accumulate(np.where(known, leads, 0), axis=0)
        above_k = np.take_along_axis(plan_c - own_c, np.maximum(end - 1, 0), axis=0)
        above_k *= np.exp((end - leads) / clock.fading_rows)
        return own_c + np.where(end > 0, above_k, 0), np.where(end > 0, -end, silent) + leads

    def error_k(self) -> Array:
        """Leads by sources: the recent root-mean-square error of the unplanned forecast."""
        return self.regressions[False].error()[:, SOURCES]

    def doubt_k(self, blind: Indices) -> Array:
        """Steps by one: the standard error of the worst supply that is neither read nor planned."""
        error_k = np.take_along_axis(self.error_k(), blind.clip(1, self.clock.steps) - 1, axis=0)
        blind_h = np.minimum(blind * self.clock.step_s / HOUR_S, _LONGEST_WANDER_H)
        doubt_k = np.hypot(error_k, _WANDER_K * np.sqrt(blind_h)) * (blind > 0) * self.seen[SOURCES]
        return doubt_k.max(axis=1, keepdims=True)
