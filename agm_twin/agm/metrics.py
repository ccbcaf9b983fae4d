"""Goodness of fit, as Lu et al. measure it."""

from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array


class Score(NamedTuple):
    rmse_k: float
    mape_percent: float
    r2: float  # NaN if the measurements are constant
    rows: int


def score(predicted_c: Array, measured_c: Array) -> Score:
    """The score on the rows that have both."""
    rows = np.isfinite(predicted_c + measured_c)
    if not rows.any():
        return Score(np.nan, np.nan, np.nan, 0)
    measured_c = measured_c[rows]
    error_k = predicted_c[rows] - measured_c
    square, variance = float(np.mean(error_k**2)), float(measured_c.var())
    return Score(
        rmse_k=square**0.5,
        mape_percent=100 * float(np.mean(np.abs(error_k / measured_c))),
        r2=1 - square / variance if variance > 1e-20 else np.nan,
        rows=int(rows.sum()),
    )
