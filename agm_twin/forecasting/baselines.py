"""The forecasters that the predictor has to beat. Each keeps the `Forecaster` contract."""

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.forecasting import physics
from agm_twin.forecasting.contract import Ahead, Forecast, LatestRow
from agm_twin.forecasting.history import History
from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.refitting import FitSettings, Refitter
from agm_twin.forecasting.state import Learning


class Persistence:
    """Every sensor keeps its latest reading."""

    def __init__(self, sensors: int) -> None:
        self.last_c = np.full(sensors, np.nan)

    def learn(self, row: LatestRow) -> None:
        self.remember(row.readings_c)

    def remember(self, readings_c: Array) -> None:
        np.copyto(self.last_c, readings_c, where=np.isfinite(readings_c))

    def predict(self, ahead: Ahead) -> Array:
        return self.last_c[None].repeat(len(ahead.source_c), axis=0)


class SameDrop(Persistence, Learning):
    """The fair baseline where there is a plan: each load gets the planned supply less its drop.

    That is its latest drop from the sources' mean supply in a row in which it drew water.
    """

    stored = {"last_c": "last_c", "drop_k": "_drop_k"}

    def __init__(self, sensors: int, sources: int) -> None:
        super().__init__(sensors)
        self._drop_k = np.full(sensors - sources, np.nan)

    def learn(self, row: LatestRow) -> None:
        self.measure(row.readings_c, row.standing, row.source_c)

    def measure(self, readings_c: Array, standing: Mask, source_c: Array) -> None:
        self.remember(readings_c)
        loads = len(self._drop_k)
        drop_k = source_c.mean() - readings_c[:loads]
        flowing = ~standing[:loads] & ~standing[loads:].all()
        np.copyto(self._drop_k, drop_k, where=flowing & np.isfinite(drop_k))

    def predict(self, ahead: Ahead) -> Array:
        return self.under(ahead.source_c)

    def under(self, plan_c: Array) -> Array:
        forecast_c = self.last_c[None].repeat(len(plan_c), axis=0)
        supply_c = plan_c.mean(axis=1, keepdims=True) - self._drop_k
        np.copyto(forecast_c[:, : len(self._drop_k)], supply_c, where=np.isfinite(supply_c))
        return forecast_c


class PaperModel(Persistence):
    """The paper's constant-flow model with no correction, and persistence until it has one.

    It is fitted on `history`, which the predictor keeps up: so both see the very same rows.
    """

    def __init__(self, history: History, settings: FitSettings) -> None:
        super().__init__(len(history.sensors))
        self._history = history
        self._refitter = Refitter(history, None, settings._replace(form="paper"), None)

    def learn(self, row: LatestRow) -> None:
        super().learn(row)
        self._refitter.step(np.empty(0))  # it is told of no errors, so it never refits for a drift

    def predict(self, ahead: Ahead) -> Array:
        last_c, model, past = super().predict(ahead), self._refitter.model, self._history.past
        if model is None:
            return last_c
        steps = len(last_c)
        steady = (part[-1:].repeat(steps, axis=0) for part in (past.ambient_c, past.flow_kg_s))
        outputs = physics.run(model, past.then(ahead.source_c, *steady), steps, returns=True)
        modelled_c = np.hstack([outputs.supply_c, outputs.return_c])
        return np.where(np.isnan(modelled_c), last_c, modelled_c)


class OtherPredictor:
    """A predictor with other settings, such as a frozen model. It screens the rows for itself."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    def learn(self, row: LatestRow) -> None:
        self._predictor.update(**row.raw)

    def predict(self, ahead: Ahead) -> Forecast:
        return self._predictor.forecast(ahead.plan_c)
