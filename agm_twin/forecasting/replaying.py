"""Streaming a recording through the predictor, with the paper's model run beside it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting import physics
from agm_twin.forecasting.predictor import REFIT_S, Forecast, Predictor
from agm_twin.forecasting.refitting import Refitter
from agm_twin.metering.readings import Readings


def stream(predictor: Predictor, readings: Readings, plan_c: Array | None) -> Iterator[Forecast]:
    """The forecast after each row. `plan_c` has the sources' supply from the first row on."""
    for row in range(len(readings)):
        predictor.update(
            readings.supply_c[row],
            readings.ambient_c[row],
            return_c=readings.return_c[row],
            flow_kg_s=readings.flow_kg_s[row],
            heat_kw=readings.heat_kw[row],
        )
        ahead_c = None if plan_c is None else plan_c[row + 1 : row + 2 + predictor.steps]
        yield predictor.forecast(ahead_c)


class PredictorWithPaper(Predictor):
    """Also refits the paper's model on the same screened rows, as a baseline."""

    def __init__(self, readings: Readings, **settings: Any) -> None:
        super().__init__(readings.sources, readings.loads, readings.step_s, **settings)
        paper = "paper", settings.get("order", 4), settings.get("refit_s", REFIT_S)
        self._paper = Refitter(self._clock, self._meters, None, paper, None)

    def paper_forecast(self) -> Array:
        """Steps by sensors, for the same plan and with no correction; persistence without a model.

        Call it once after each `forecast`.
        """
        self._paper.step(np.empty(0))
        last_c = np.tile(self._meters.last_c[self._forecaster.sensors], (self.steps, 1))
        if self._paper.model is None:
            return last_c
        past = self._meters.past()
        plan_c = self._forecaster.completed(self._plan_c)[0]
        steady = (np.repeat(part[-1:], self.steps, axis=0) for part in past[1:3])
        ahead = physics.run(self._paper.model, past.then(plan_c, *steady), self.steps, returns=True)
        modelled_c = np.hstack([ahead.supply_c, ahead.return_c])
        return np.where(np.isnan(modelled_c), last_c, modelled_c)
