"""Stage 4: what the physical model (stage 3, `physics`) leaves over of each load's supply.

    forecast = modelled supply + residual,    residual = reading − modelled supply

The residual is forecast as a `Signals`. While a load runs, no feature holds the level of the plan,
only its changes, so that a lasting change of plan arrives as the physics says.

A restart is a matter of features, each weighted by its chance. So one regression learns from all
forecasts, whether the load ran or stood still when they were issued.
"""

import numpy as np
from numba import njit

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array
from agm_twin.forecasting import physics
from agm_twin.forecasting.history import History
from agm_twin.forecasting.physics import HORIZON, LATEST, Outputs
from agm_twin.forecasting.regression import Prior
from agm_twin.forecasting.signals import WILD, Occasion, Signals, or_zero, within
from agm_twin.forecasting.stages.situation import Situation
from agm_twin.forecasting.state import AS_NEW
from agm_twin.forecasting.tracker import BRIEF

_PRIORS = {
    "constant": Prior(doubt=0.3),
    "loss_change": Prior(),  # as modelled
    "others": Prior(),  # the other loads' residuals
    "slope": Prior(),  # of the modelled supply; it makes up for a delay that is a little off
    "slope_size": Prior(),
    "slope_before": Prior(),
    "slope_after": Prior(),  # large where the source's meter is not upstream of the load
    "slope_at_restart": Prior(),
    "standing_reading": Prior(0.4),  # against the modelled supply: it may still be there
    "standing_residual": Prior(0.1),
    "restart": Prior(doubt=5.0),
    "still_standing": Prior(0.3),  # that residual, where no jump shows that the water has moved
    "sagging": Prior(doubt=10.0),  # a restart while the source, too, still reads water that stood
    "before_rise": Prior(doubt=2.0),  # a restart in the row before the hot water comes
    "gentle_after": Prior(),  # small changes need not act as large ones do
    "ripple": Prior(-0.1),  # what mixing, and doubt about the delay, take out of the course
    "wall": Prior(),  # the change in what the pipes' walls take up
}
_NO_RESTART = dict.fromkeys(
    (
        "slope_at_restart",
        "standing_reading",
        "standing_residual",
        "restart",
        "still_standing",
        "sagging",
        "before_rise",
    ),
    0.0,
)
_STEEP_K = 10.0  # a row; a larger change to come is a switch, and not felt beforehand
_GENTLE_K = 2.0  # a row; a plant's ordinary control stays within this
_CALM_K = 5.0  # a row; a sensor in standing water cools more slowly, and a slug comes faster
_FULL_RISE_K = 30.0  # a larger rise says no more
_SAGGED_K = 6.0  # below its peak, a source's supply has most likely been shut off
_RIPPLE_RATE, _WALL_RATE = 0.2, 0.04  # of means over about 5 and 25 rows: two scales of smoothing
_FORMING_ROWS = 10  # until then the quicker mean is largely the first row, and shows no ripple
_MOST_SETTLING_ROWS = 8  # left out after a gap, so that gappy fine-grained data keeps some rows
_FLEETING = ("last", "before", "fast", "odd_now", "others")  # a standstill outdates these features


@njit(cache=True, error_model="numpy")
def _above_mean(course_c: Array, mean_c: Array, rate: float) -> np.ndarray:
    """Rows by loads: the course against its running mean, which starts from `mean_c`."""
    above_k, mean_c = np.zeros(course_c.shape, np.float32), mean_c.copy()
    for row in range(len(course_c)):
        for i in range(len(mean_c)):
            mean_c[i] += rate * (course_c[row, i] - mean_c[i])
            if np.isfinite(mean_c[i]):
                above_k[row, i] = course_c[row, i] - mean_c[i]
    return above_k


class CorrectionStage(Signals):
    stored = {**Signals.stored, "means_c": "_means_c"}
    added = {"means_c": AS_NEW}

    def __init__(self, history: History) -> None:
        self._history, self._loads = history, np.s_[len(history.sources) : history.nodes]
        count = len(history.loads)
        super().__init__(history.clock, count, _PRIORS, daily=0.4, wild=WILD, spans=BRIEF)
        self.residual_k = np.full(count, np.nan)  # the latest, running or not
        self._means_c = np.full((2, count), np.nan)  # of the modelled supply, at either rate
        self._rates = np.array([[_RIPPLE_RATE], [_WALL_RATE]])

    def learn(self, model: AggregateModel | None) -> Array:
        """Take the latest row. Returns its residuals, with NaN for the loads that stand still."""
        history, loads = self._history, self._loads
        modelled_c = np.nan if model is None else physics.run(model, history.past, 1).supply_c[0]
        means_c = self._means_c + self._rates * (modelled_c - self._means_c)
        self._means_c = np.where(np.isnan(means_c), modelled_c, means_c)
        self.residual_k = history.water_c[loads] - modelled_c
        running_k = np.where(history.standing[loads], np.nan, self.residual_k)
        self.observe(running_k, history.restarting[loads])
        return running_k

    def change_model(self, residuals_k: Array) -> None:
        """Start again from a new model's residuals in the window, NaN where a load stood still."""
        settled_k = residuals_k.copy()
        for rows in range(1, min(self._history.restart_rows, _MOST_SETTLING_ROWS) + 1):
            settled_k[rows:][np.isnan(residuals_k[:-rows])] = np.nan
        self.tracker.retrace(settled_k)
        for regression in self.regressions.values():
            regression.forget_issued()

    def ahead_k(self, modelled: Outputs, situation: Situation, occasion: Occasion) -> Array:
        """Steps by loads: what to add to the supply of `physics.around_horizon`."""
        past, supply_c = self._history.past, np.ascontiguousarray(modelled.supply_c)
        ahead = Situation(*(field[:, : len(self.residual_k)] for field in situation))
        excess_k = past.source_c[-1].sum() / past.source_c.shape[1] - past.ambient_c[-1]
        (ripple_c, wall_c), kept = self._means_c, modelled.kept.astype(np.float32, order="C")
        wall_k = or_zero(supply_c[LATEST] - wall_c).astype(np.float32)
        features: dict[str, Array | float] = {
            "constant": 1.0,
            "loss_change": (kept[HORIZON] - kept[LATEST]) * np.float32(excess_k),
            "others": self.of_others(),
            "slope": ahead.slope_k,
            "slope_size": np.abs(ahead.slope_k),
            "slope_before": ahead.slope_before_k,
            "slope_after": within(ahead.slope_after_k, -_STEEP_K, _STEEP_K),
            "gentle_after": within(ahead.slope_after_k, -_GENTLE_K, _GENTLE_K),
            "ripple": _above_mean(supply_c[HORIZON], ripple_c, _RIPPLE_RATE),
            "wall": _above_mean(supply_c[HORIZON], wall_c, _WALL_RATE) - wall_k,
        }
        if len(past.source_c) < _FORMING_ROWS:
            features["ripple"] = 0.0
        # Where no load ever stands still, the features of a restart are not worth working out.
        features |= self._of_restart(ahead) if ahead.restart.any() else _NO_RESTART
        standing = self._history.restarting[self._loads]
        return self.forecast(features, standing, occasion, outdated=_FLEETING) * self.seen

    def _of_restart(self, ahead: Situation) -> dict[str, Array]:
        stood_k = or_zero(self.residual_k).astype(np.float32) * ahead.first
        sagging, sagged = (np.minimum(k / _SAGGED_K, 1) for k in (ahead.sag_k, ahead.sag_before_k))
        calm = np.exp(np.abs(ahead.slope_k) / -_CALM_K)  # a jump shows that the water has moved
        rise = within(ahead.slope_after_k, 0, _FULL_RISE_K) / _STEEP_K
        return {
            "slope_at_restart": ahead.slope_k * ahead.restart,
            "standing_reading": ahead.stale_k * ahead.first,
            "standing_residual": stood_k,
            "restart": ahead.restart,
            "still_standing": stood_k * calm,
            "sagging": ahead.restart * calm * sagging,
            "before_rise": ahead.restart * sagged * rise,
        }
