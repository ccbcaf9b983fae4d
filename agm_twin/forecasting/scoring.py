"""Scoring forecasts in order of arrival, against persistence and any other baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Mask, State
from agm_twin.forecasting.baselines import Persistence
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.stages.intervals import MISSES
from agm_twin.forecasting.state import Learning

# The kinds of value that wait for their row. Further baselines follow persistence.
_LOWER, _UPPER, _FORECAST, _PERSISTENCE = range(4)
# In the sums, these take the place of the bounds. The other kinds hold squared errors.
_ROWS, _COVERED = _LOWER, _UPPER


def interval_score(lower: Array, upper: Array, measured: Array | float) -> Array:
    """A 90 % interval's width, and 20 times a miss (Gneiting and Raftery 2007, equation 43)."""
    return (
        upper - lower + 2 / MISSES * np.maximum(np.maximum(lower - measured, measured - upper), 0)
    )


class Scorer(Learning):
    """For each row call `observe` with its readings, and then `issue` with the new forecast.

    Every column is scored on the same rows: those in which the node ran and was measured, and for
    which the forecast and all baselines had a value. Persistence is always among the baselines,
    and repeats the very readings that are scored on.
    """

    stored = {
        "waiting": "_waiting",
        "sums": "_sums",
        "interval_sums": "_interval_sums",
        "last_c": "_naive.last_c",
        "row": "_row",
    }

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
        self._interval_sums = np.zeros((len(self.leads), len(self.sensors)))
        self._naive = Persistence(len(self.sensors))
        self._row = -1

    def observe(self, readings_c: Array, standing: Mask) -> None:
        """Take a row by sensor, with NaN for what is missing or flagged."""
        self._row += 1
        ring = self._rings + self._row % self.leads
        error_k = self._waiting[ring] - np.where(standing, np.nan, readings_c)
        self._waiting[ring, _LOWER] = np.nan
        scored = np.isfinite(error_k.sum(axis=1))
        lower_k, upper_k = error_k[:, _LOWER], error_k[:, _UPPER]
        covered = (lower_k <= 0) & (upper_k >= 0)
        self._interval_sums += np.where(scored, interval_score(lower_k, upper_k, 0.0), 0)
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
                **self._scores(sums, self._interval_sums.T.ravel()),
            }
        )
        return table[table["rows"] > 0].reset_index(drop=True)

    def overall(self, lead: int) -> dict[str, float]:
        """The columns of `table` at one lead, over all supply sensors. NaN if none was scored."""
        supply = np.array([sensor.endswith(".supply_c") for sensor in self.sensors])
        at = list(self.leads).index(lead)
        sums = self._sums[at][:, supply].sum(axis=1, keepdims=True)
        scores = self._scores(sums, self._interval_sums[at, supply].sum())
        return {name: values.item() for name, values in scores.items()}

    def _scores(self, sums: Array, interval_sums: Array) -> dict[str, np.ndarray]:
        rows = np.where(sums[_ROWS] > 0, sums[_ROWS], np.nan)
        means = sums / rows
        names = ["rmse_k", *(f"{name}_rmse_k" for name in self._baselines)]
        errors = dict(zip(names, np.sqrt(means[_FORECAST:]), strict=True))
        intervals = {"coverage": means[_COVERED], "interval_score_k": interval_sums / rows}
        return {**errors, **intervals, "rows": sums[_ROWS].astype(np.int64)}

    def restore(self, state: State) -> None:
        """What an earlier release did not score stays unknown. Such baselines come last."""
        more = [(0, 0), (0, self._sums.shape[1] - np.shape(state["sums"])[1]), (0, 0)]
        padded = {
            "waiting": np.pad(state["waiting"], more),
            "sums": np.pad(state["sums"], more, constant_values=np.nan),
        }
        super().restore({"interval_sums": self._interval_sums + np.nan, **state, **padded})


class RivalScorer:
    """Scores a model that may lack forecasts or intervals, and ours on the rows that it has."""

    def __init__(self, name: str, sensors: Sequence[str], leads: Sequence[int]) -> None:
        self._name, self._has_intervals = name, False
        self._theirs, self._ours = Scorer(sensors, leads), Scorer(sensors, leads)

    def observe(self, readings_c: Array, standing: Mask) -> None:
        for scorer in (self._theirs, self._ours):
            scorer.observe(readings_c, standing)

    def issue(self, theirs: Forecast, ours: Forecast) -> None:
        """A value without bounds counts as an interval of no width."""
        self._has_intervals |= bool(np.isfinite(theirs.lower_c).any())
        both = np.isfinite(theirs.forecast_c + ours.forecast_c)
        filled_c = np.where(np.isnan(theirs), theirs.forecast_c, theirs)
        self._theirs.issue(Forecast(*np.where(both, filled_c, np.nan)))
        self._ours.issue(Forecast(*np.where(both, ours, np.nan)))

    def table(self) -> pd.DataFrame:
        theirs = self._theirs.table()
        return theirs[["sensor", "lead"]].assign(**self._named(theirs, self._ours.table()))

    def overall(self, lead: int) -> dict[str, float]:
        return self._named(self._theirs.overall(lead), self._ours.overall(lead))

    def _named(self, theirs: Any, ours: Any) -> dict[str, Any]:
        compared = ["rmse_k", "interval_score_k"] if self._has_intervals else ["rmse_k"]
        own = [*compared, "coverage", "rows"] if self._has_intervals else [*compared, "rows"]
        scores = {f"{self._name}_{score}": theirs[score] for score in own}
        return scores | {f"{self._name}_ours_{score}": ours[score] for score in compared}
