"""Scoring forecasts in order of arrival, against persistence and any other baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Mask
from agm_twin.forecasting.clock import Stateful
from agm_twin.forecasting.outlook import Forecast


class Scorer(Stateful):
    """For each row call `observe` with its readings, and then `issue` with the new forecast.

    Every column is scored on the same rows: those in which the node ran and was measured, and for
    which the forecast and all baselines had a value.
    """

    _STATE = ("_waiting", "_sums", "_last_c", "_row")

    def __init__(
        self, sensors: Sequence[str], leads: Sequence[int], baselines: Sequence[str] = ()
    ) -> None:
        self.sensors, self.leads = tuple(sensors), np.array(leads)
        self._baselines = ("persistence", *baselines)
        self._rings = np.cumsum(self.leads) - self.leads
        # The bounds, the forecast and the baselines wait in a ring as long as their lead.
        kinds = 3 + len(self._baselines)
        self._waiting = np.full((self.leads.sum(), kinds, len(self.sensors)), np.nan, np.float32)
        self._sums = np.zeros((len(self.leads), kinds, len(self.sensors)))
        self._last_c = np.full(len(self.sensors), np.nan)
        self._row = -1

    def observe(self, readings_c: Array, standing: Mask) -> None:
        """Take a row by sensor, with NaN for what is missing or flagged."""
        self._row += 1
        ring = self._rings + self._row % self.leads
        error_k = self._waiting[ring] - np.where(standing, np.nan, readings_c)
        self._waiting[ring, 0] = np.nan
        scored = np.isfinite(error_k.sum(axis=1))
        covered = (error_k[:, 0] <= 0) & (error_k[:, 1] >= 0)
        error_k *= error_k
        error_k[:, 0], error_k[:, 1] = 1, covered
        self._sums += np.where(scored[:, None], error_k, 0)
        self._last_c = np.where(np.isfinite(readings_c), readings_c, self._last_c)

    def issue(self, forecast: Forecast, *baselines_c: Array) -> None:
        """Take forecasts of steps by sensors, the baselines in the order they were named."""
        ring = self._rings + self._row % self.leads
        self._waiting[ring, 3] = self._last_c
        given = forecast.lower_c, forecast.upper_c, forecast.forecast_c, *baselines_c
        for kind, values in zip([0, 1, 2, *range(4, self._sums.shape[1])], given, strict=True):
            self._waiting[ring, kind] = values[self.leads - 1]

    def table(self) -> pd.DataFrame:
        """A row for each sensor and lead that could be scored."""
        sums = self._sums.transpose(1, 2, 0).reshape(self._sums.shape[1], -1)
        table = pd.DataFrame(
            {
                "sensor": np.repeat(np.array(self.sensors, dtype=object), len(self.leads)),
                "lead": np.tile(self.leads, len(self.sensors)),
                **self._scores(sums),
            }
        )
        return table[table["rows"] > 0].reset_index(drop=True)

    def overall(self, lead: int) -> dict[str, float]:
        """The columns of `table` at one lead, over all supply sensors. NaN if none was scored."""
        supply = np.array([sensor.endswith(".supply_c") for sensor in self.sensors])
        sums = self._sums[list(self.leads).index(lead)][:, supply].sum(axis=1, keepdims=True)
        return {name: values.item() for name, values in self._scores(sums).items()}

    def _scores(self, sums: Array) -> dict[str, np.ndarray]:
        means = sums / np.where(sums[0] > 0, sums[0], np.nan)
        names = ["rmse_k", *(f"{name}_rmse_k" for name in self._baselines)]
        errors = dict(zip(names, np.sqrt(means[2:]), strict=True))
        return {**errors, "coverage": means[1], "rows": sums[0].astype(np.int64)}
