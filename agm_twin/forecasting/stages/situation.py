"""What sets each row ahead apart: ramps, and restarts after a standstill.

Most of the error arises in such rows. The correction learns which way it goes there, and the
intervals learn how large it is. Arrays are steps by sensors, or broadcast to that. A load's course
is its modelled supply, and that of a source's return is the source's supply.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array
from agm_twin.forecasting.clock import HOUR_S, Span
from agm_twin.forecasting.history import History
from agm_twin.forecasting.physics import HORIZON, LATEST
from agm_twin.forecasting.signals import or_zero
from agm_twin.forecasting.stages.draws import Draws

_SAG = Span(6 * HOUR_S, 8, 24)  # reaches back to before a night's shutdown


class Situation(NamedTuple):
    slope_before_k: Array  # the course's change into the row before,
    slope_k: Array  # into the row,
    slope_after_k: Array  # and out of it
    change_k: Array  # the course against the latest row
    restart: Array  # if the node draws: the chance that it stood still in the row before,
    first: Array  # and that it has stood still from now until then
    stale_k: Array  # a load's latest reading against its course
    sag_before_k: Array  # how far the sources' supply is below its recent peak in the row before,
    sag_k: Array  # and in the row
    rough_k: Array  # its mean change from row to row before that


@njit(cache=True, error_model="numpy")
def _sags(source_c: Array, steps: int, rows: int) -> np.ndarray:
    """`source_c` ends one row past the horizon."""
    out = np.zeros((3, steps, 1), np.float32)
    for lead in range(steps):
        at = len(source_c) - 1 - steps + lead
        peak_c, moved_k = source_c[at - 1], 0.0
        for row in range(max(at - rows, 0), at - 1):
            peak_c = max(peak_c, source_c[row])
            if row >= at - 1 - rows // 4:
                moved_k += abs(source_c[row + 1] - source_c[row])
        if np.isfinite(peak_c + moved_k + source_c[at]):
            out[0, lead, 0] = peak_c - source_c[at - 1]
            out[1, lead, 0] = max(peak_c - source_c[at], 0.0)
            out[2, lead, 0] = moved_k / (rows // 4)
    return out


def situation_of(
    history: History, source_c: Array, supply_c: Array | None, draws: Draws
) -> Situation:
    """`source_c` is past rows and then the rows ahead, to one past the horizon.

    `supply_c` is that of `physics.around_horizon`. Without it, the loads follow the sources.
    """
    steps, loads = history.clock.steps, len(history.loads)
    mean_c = source_c.sum(axis=1) / source_c.shape[1]
    around = np.maximum(np.arange(-steps - 3, 0), -len(source_c))
    course_c: np.ndarray = np.empty((steps + 3, history.nodes), np.float32)
    course_c[:, :loads] = mean_c[around, None] if supply_c is None else supply_c
    course_c[:, loads:] = source_c[around]
    course_c = or_zero(course_c)
    slopes_k = course_c[1:] - course_c[:-1]
    stale_k = or_zero(history.last_c[history.sensors].astype(np.float32) - course_c[HORIZON])
    stale_k[:, loads:] = 0
    sag_before_k, sag_k, rough_k = _sags(mean_c, steps, history.clock.rows(_SAG))
    return Situation(
        slope_before_k=slopes_k[:-2],
        slope_k=slopes_k[1:-1],
        slope_after_k=slopes_k[2:],
        change_k=course_c[HORIZON] - course_c[LATEST],
        restart=draws.restart,
        first=draws.first,
        stale_k=stale_k,
        sag_before_k=sag_before_k,
        sag_k=sag_k,
        rough_k=rough_k,
    )
