"""Stage 4: what the physical model (stage 3, `physics`) leaves over of each load's supply.

    forecast = modelled supply + residual,    residual = reading − modelled supply

The residual is forecast as a `Signals`. While a load runs, no feature holds the level of the plan,
only its slope, so that a lasting change of plan arrives as the physics says.
"""

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array
from agm_twin.forecasting import physics
from agm_twin.forecasting.history import History
from agm_twin.forecasting.physics import HORIZON, LATEST, Outputs
from agm_twin.forecasting.regression import Prior
from agm_twin.forecasting.signals import WILD, Occasion, Signals, or_zero, within

_PRIORS = {
    "constant": Prior(doubt=0.3),
    "loss_change": Prior(),  # as modelled
    "others": Prior(),  # the other loads' residuals
    "slope": Prior(),  # of the modelled supply; it makes up for a delay that is a little off
    "slope_size": Prior(),
    "slope_before": Prior(),
    "slope_after": Prior(),  # large where the source's meter is not upstream of the load
    "slope_at_restart": Prior(),
    "standing_reading": Prior(),  # against the modelled supply
    "standing_residual": Prior(at_restart=0.3),
}
_STEEP_K = 10.0  # a row; a larger change to come is a switch, and not felt beforehand
_MOST_SETTLING_ROWS = 8  # left out after a gap, so that gappy fine-grained data keeps some rows


class CorrectionStage(Signals):
    def __init__(self, history: History) -> None:
        self._history, self._loads = history, np.s_[len(history.sources) : history.nodes]
        super().__init__(history.clock, len(history.loads), _PRIORS, daily=0.4, wild=WILD)
        self.residual_k = np.full(len(history.loads), np.nan)  # the latest, running or not

    def learn(self, model: AggregateModel | None) -> Array:
        """Take the latest row. Returns its residuals, with NaN for the loads that stand still."""
        history, loads = self._history, self._loads
        modelled_c = np.nan if model is None else physics.run(model, history.past, 1).supply_c[0]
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

    def ahead_k(self, modelled: Outputs, will_stand: Array | None, occasion: Occasion) -> Array:
        """Steps by loads: what to add to the supply of `physics.around_horizon`."""
        past, supply_c = self._history.past, modelled.supply_c
        standing = self._history.restarting[self._loads]
        slopes_k = supply_c[1:] - supply_c[:-1]
        before_k, slope_k, after_k = slopes_k[:-2], slopes_k[1:-1], slopes_k[2:]
        excess_k = past.source_c[-1].sum() / past.source_c.shape[1] - past.ambient_c[-1]
        stale_k, reading_k = or_zero(self.residual_k) * standing, 0.0
        if standing.any():
            reading_k = stale_k + (supply_c[LATEST] - supply_c[HORIZON]) * standing
        features = {
            "constant": 1.0,
            "loss_change": (modelled.kept[HORIZON] - modelled.kept[LATEST]) * excess_k,
            "others": self.of_others(),
            "slope": slope_k,
            "slope_size": np.abs(slope_k),
            "slope_before": before_k,
            "slope_after": within(after_k, -_STEEP_K, _STEEP_K),
            "slope_at_restart": 0 if will_stand is None else slope_k * will_stand[:-1, self._loads],
            "standing_reading": reading_k,
            "standing_residual": stale_k,
        }
        return self.forecast(features, standing, occasion) * self.seen
