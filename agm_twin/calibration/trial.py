"""A model on trial: fitted without some readings, and then scored on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import InputError

LEAST_ROWS = 48  # fewer leave too little to fit on and to score on
_HELD_OUT = 0.25


@dataclass(frozen=True)
class Trial:
    """Rows by nodes: their supply temperatures, in °C."""

    nodes: tuple[str, ...]
    measured_c: Array  # NaN where it cannot be scored
    before_c: Array
    after_c: Array
    unseen: Mask  # by the fit that gave `after_c`

    def misses_k(self) -> tuple[Array, Array]:
        """Before and after, and NaN but for the unseen readings that both can be scored on."""
        scored = self.unseen & np.isfinite(self.before_c + self.after_c)
        measured_c = np.where(scored, self.measured_c, np.nan)
        return self.before_c - measured_c, self.after_c - measured_c

    def errors(self) -> pd.DataFrame:
        """Each sensor's RMSE before and after, and the rows that it rests on."""
        before_k, after_k = map(pd.DataFrame, self.misses_k())
        columns = {
            "sensor": [f"{node}.supply_c" for node in self.nodes],
            "rmse_before_k": (before_k**2).mean() ** 0.5,
            "rmse_after_k": (after_k**2).mean() ** 0.5,
            "rows_scored": after_k.count(),
        }
        return pd.DataFrame(columns)

    def kpis(self) -> dict[str, float]:
        found = {}
        for when, misses_k in zip(("before", "after"), self.misses_k(), strict=True):
            sizes_k = pd.Series(np.abs(misses_k).ravel()).dropna()
            found[f"rmse_{when}_k"] = float((sizes_k**2).mean() ** 0.5)
            found[f"median_error_{when}_k"] = float(sizes_k.median())
        return found | {"readings_scored": len(sizes_k)}


def first_unseen_row(measured: Array) -> int:
    """The row from which the last quarter of the readings stands."""
    so_far = np.isfinite(measured).sum(axis=1).cumsum()
    return int(np.searchsorted(so_far, (1 - _HELD_OUT) * so_far[-1])) + 1


def too_short(rows: int, needed: int, step_s: float, why: str) -> InputError:
    hours = needed * step_s / 3600
    return InputError(
        f"the recording is too short: it has {rows:,} row{'s' * (rows != 1)}, and at least "
        f"{needed:,} ({hours:.3g} h) are needed, {why}. A week of readings is usually enough"
    )
