"""Stage 5: the return temperature at each source.

It is forecast as a `Signals`, with the physical model's change as one feature. The model alone
would not do: it holds the loads' returns as they are, while they follow the demand and the supply.
"""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.history import History
from agm_twin.forecasting.physics import HORIZON, LATEST, Outputs
from agm_twin.forecasting.regression import Prior
from agm_twin.forecasting.signals import Occasion, Signals, or_zero, within

_PRIORS = {
    "constant": Prior(doubt=0.3),
    "supply_change": Prior(),
    "modelled_change": Prior(0.7),
    "supply_slope": Prior(),
    "standing_reading": Prior(),
}


class ReturnStage(Signals):
    def __init__(self, history: History) -> None:
        self._history, count = history, len(history.sources)
        super().__init__(history.clock, count, _PRIORS, daily=0.5)
        self._sources, self._returns = np.s_[:count], history.sensors[-count:]

    def learn(self) -> None:
        standing = self._history.standing[self._sources]
        self.observe(np.where(standing, np.nan, self._history.water_c[self._returns]))

    def ahead_c(self, modelled: Outputs, plan_c: Array, occasion: Occasion) -> Array:
        """Steps by sources. A return that was never read is left to the physical model."""
        history, return_c = self._history, modelled.return_c
        supply_c = np.concatenate([history.past.source_c[-1:], plan_c])
        standing = history.standing[self._sources]
        features = {
            "constant": 1.0,
            "supply_change": plan_c - supply_c[0],
            "modelled_change": or_zero(return_c[HORIZON] - return_c[LATEST]),
            "supply_slope": plan_c - supply_c[:-1],
            "standing_reading": or_zero(history.last_c[self._returns] - self.now.slow) * standing,
        }
        return np.where(self.seen, self.forecast(features, standing, occasion), return_c[HORIZON])

    def gain(self, planned: bool) -> Array:
        """Steps by sources: the kelvin of return for one of supply, which cannot be over one."""
        return within(self.weight_of("supply_change", planned), -1, 1)
