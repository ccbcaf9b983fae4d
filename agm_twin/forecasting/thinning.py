"""What a long stream of forecasts leaves out, to save time and space."""

import numpy as np

from agm_twin.core.arrays import Indices, Mask
from agm_twin.forecasting.clock import DAY_S, HOUR_S
from agm_twin.forecasting.predictor import LEAST_WINDOW_ROWS, MOST_WINDOW_ROWS, WINDOW_S

MOST_FORECASTS = 5_000_000  # about 120 MB of Parquet; beyond this, only the leads below are kept
_FEW_LEADS_S = (0, HOUR_S, 6 * HOUR_S)
_LONG_GAP_S = 7 * DAY_S


def nearest_lead(lead_s: float, step_s: float, steps: int) -> int:
    return min(max(round(lead_s / step_s), 1), steps)


def kept_leads(rows: int, steps: int, sensors: int, step_s: float) -> Indices:
    """The leads at which temperature forecasts are written. A source's heat keeps all its leads."""
    if rows * steps * sensors <= MOST_FORECASTS:
        return np.arange(1, steps + 1)
    return np.unique([nearest_lead(lead_s, step_s, steps) for lead_s in _FEW_LEADS_S])


def skipped_in(gap: range, steps: int, step_s: float) -> range:
    """The rows of a gap that need no forecast: whole days from the middle of a long one.

    A day stays at the start, in which every sensor comes to count as dead. A horizon stays at the
    end, since the forecasts issued there are of rows that have readings again.
    """
    day = max(round(DAY_S / step_s), 1)
    first = gap.start + max(day, steps)
    days = (gap.stop - steps - first) // day if len(gap) * step_s > _LONG_GAP_S else 0
    return range(first, first + max(days, 0) * day)


def rows_to_forecast(read: Mask, steps: int, step_s: float) -> Indices:
    """All rows but those skipped in long gaps. `read` tells which rows have a meter's reading."""
    kept = np.ones(len(read), dtype=bool)
    edges = np.flatnonzero(np.diff(np.r_[True, read, True]))
    for start, stop in edges.reshape(-1, 2).tolist():
        skipped = skipped_in(range(start, stop), steps, step_s)
        kept[skipped.start : skipped.stop] = False
    return np.flatnonzero(kept)


def window_note(window_s: float, step_s: float) -> str | None:
    """What to tell a user whose window the predictor holds to its limits."""
    rows = round(window_s / step_s)
    held = min(max(rows, LEAST_WINDOW_ROWS), MOST_WINDOW_ROWS)
    if held == rows or window_s == WINDOW_S:
        return None
    return (
        f"The window of {rows:,} rows was held to its limit of {held:,} rows, "
        f"or {held * step_s / DAY_S:.3g} days."
    )
