"""Scoring forecasts in order of arrival, against persistence and any other baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Mask
from agm_twin.forecasting.baselines import Persistence
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.state import Learning

# The kinds of value that wait for their row. Further baselines follow persistence.
_LOWER, _UPPER, _FORECAST, _PERSISTENCE = range(4)
# In the sums, these take the place of the bounds. The other kinds hold squared errors.
_ROWS, _COVERED = _LOWER, _UPPER


class Scorer(Learning):
    """For each row call `observe` with its readings, and then `issue` with the new forecast.

    Every column is scored on the same rows: those in which the node ran and was measured, and for
    which the forecast and all baselines had a value. Persistence is always among the baselines,
    and repeats the very readings that are scored on.
    """

    stored = {"waiting": "_waiting", "sums": "_sums", "last_c": "_naive.last_c", "row": "_row"}

    def __init__(
        self, sensors: Sequence[str], leads: Sequence[int], baselines: Sequence[str] = ()
    ) -> None:
        self.sensors, self.leads = tuple(sensors), np.array(leads)
        self._baselines = ("persistence", *baselines)
        self._rings = np.cumsum(self.leads) - self.leads
        # [place in a ring as long as the lead, kind, sensor], and [lead, kind, sensor]
        kinds = _PERSISTENCE + len(self._baselines)
        self._waiting = np.full((self.leads.sum(), kinds, len(self.sensors)), np.nan, np.float32)
        self._sums = np.zeros((len(self.leads), kinds, len(self.sensors)))
        self._naive = Persistence(len(self.sensors))
        self._row = -1

    def observe(self, readings_c: Array, standing: Mask) -> None:
        """Take a row by sensor, with NaN for what is missing or flagged."""
        self._row += 1
        ring = self._rings + self._row % self.leads
        error_k = self._waiting[ring] - np.where(standing, np.nan, readings_c)
        self._waiting[ring, _LOWER] = np.nan
        scored = np.isfinite(error_k.sum(axis=1))
        covered = (error_k[:, _LOWER] <= 0) & (error_k[:, _UPPER] >= 0)
        error_k *= error_k
        error_k[:, _ROWS], error_k[:, _COVERED] = 1, covered
        self._sums += np.where(scored[:, None], error_k, 0)
        self._naive.remember(readings_c)

    def issue(self, forecast: Forecast, *baselines_c: Array) -> None:
        """Take forecasts of steps by sensors, the baselines in the order they were named."""
        ring = self._rings + self._row % self.leads
        self._waiting[ring, _PERSISTENCE] = self._naive.last_c
        ours = {_LOWER: forecast.lower_c, _UPPER: forecast.upper_c, _FORECAST: forecast.forecast_c}
        for kind, values in (*ours.items(), *enumerate(baselines_c, _PERSISTENCE + 1)):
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
        means = sums / np.where(sums[_ROWS] > 0, sums[_ROWS], np.nan)
        names = ["rmse_k", *(f"{name}_rmse_k" for name in self._baselines)]
        errors = dict(zip(names, np.sqrt(means[_FORECAST:]), strict=True))
        return {**errors, "coverage": means[_COVERED], "rows": sums[_ROWS].astype(np.int64)}
