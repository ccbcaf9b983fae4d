"""Scoring forecasts of heat against a recording."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.forecasting.heat.forecaster import HeatForecast


class HeatScorer:
    """Every model is scored on the same rows: those that were measured, and that all forecast."""

    def __init__(self, sensors: Sequence[str], steps: int, rivals: Sequence[str]) -> None:
        self._sensors = sensors
        self._columns = ["mae_kw", *(f"{name}_mae_kw" for name in rivals)]
        names = [*self._columns, "mean_kw", "coverage", "rows"]
        self._sums = {name: np.zeros((steps, len(sensors))) for name in names}

    def add(self, true_kw: Array, ours: HeatForecast, theirs_kw: Mapping[str, Array]) -> None:
        """`true_kw` is steps by sensors, and may end early."""
        steps = np.s_[: len(true_kw)]
        errors_kw = [np.abs(each[steps] - true_kw) for each in (ours[0], *theirs_kw.values())]
        scored = np.isfinite(sum(errors_kw))
        inside = (ours.lower_kw[steps] <= true_kw) & (true_kw <= ours.upper_kw[steps])
        where = True if scored.all() else scored  # a mask makes the sums several times slower
        terms: list[np.ndarray | int] = [*errors_kw, true_kw, inside, 1]
        for sums, values in zip(self._sums.values(), terms, strict=True):
            np.add(sums[steps], values, out=sums[steps], where=where)

    def table(self) -> pd.DataFrame:
        """A row for each sensor and lead that could be scored."""
        sensor, lead = np.nonzero(self._sums["rows"].T)
        rows = self._sums["rows"][lead, sensor]
        means = {name: sums[lead, sensor] / rows for name, sums in self._sums.items()}
        names = {"sensor": np.array(self._sensors, dtype=object)[sensor], "lead": lead + 1}
        return pd.DataFrame(names | means | {"rows": rows.astype(np.int64)})


def pooled(scores: pd.DataFrame, groups: pd.Series | None = None) -> pd.DataFrame:
    """By group of the table's rows: each model's errors as a share of the heat, and the coverage.

    Without `groups`, all rows are one. Without rows, there is no group.
    """
    sums = scores.drop(columns=["sensor", "lead", "rows"]).mul(scores["rows"], axis=0)
    by = np.zeros(len(scores)) if groups is None else groups
    sums = sums.assign(rows=scores["rows"]).groupby(by, sort=False).sum()
    errors = sums.filter(like="mae_kw").div(sums["mean_kw"].replace(0, np.nan), axis=0)
    errors = errors.rename(columns=lambda name: name.replace("mae_kw", "error"))
    return errors.assign(coverage=sums["coverage"] / sums["rows"])
