"""A recorded supply temperature as the plan of a replay.

A plan that a user gives is never screened. A recording is no such plan, as it holds the meter's
faults. But a lone dip may be real: water that has stood overnight comes as a cold slug.
"""

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.forecasting.clock import HOURS, Clock
from agm_twin.metering.flows import held
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import implausible

_DIP = 0.45  # of both neighbours; a shallower dip does little harm if it is a fault
_PEAK, _COOLEST_SUPPLY_C = 2.0, 55.0  # no plant doubles a running supply for one row
_ARRIVING = 0.1  # of a dip's depth reaches the loads, even after pipe walls have smoothed it
_PEAK_VOTES = 2  # a peak is a fault for certain, while a load may also dip by chance


def recorded_plan(readings: Readings, steps: int) -> tuple[Array, Mask]:
    """Rows by sources: the plan in °C, and where a reading was left out of it.

    Placeholders and lone peaks are left out. Dips are believed unless the meter's earlier dips
    have mostly failed to reach the loads, as far as that was known `steps` rows before.
    """
    count, wait = len(readings.sources), Clock(readings.step_s, 1).rows(HOURS)
    supply_c = np.where(implausible(readings.supply_c), np.nan, readings.supply_c)
    plan_c, loads_c = supply_c[:, :count], held(supply_c[:, count:])
    around_c = np.pad(plan_c, [(1, 1), (0, 0)], constant_values=np.nan)
    before_c, after_c = around_c[:-2], around_c[2:]
    peaks = plan_c > _PEAK * np.fmax(np.fmax(before_c, after_c), _COOLEST_SUPPLY_C)
    dips = plan_c < _DIP * np.minimum(before_c, after_c)
    votes = -_PEAK_VOTES * peaks
    for row, source in np.argwhere(dips):
        near = np.s_[row - 1 : row + wait]
        steady_c = plan_c[near, source][~(dips | peaks)[near, source]]
        fall_k = np.ptp(loads_c[near], axis=0) - np.ptp(held(steady_c))
        depth_k = before_c[row, source] - plan_c[row, source]
        votes[row, source] = np.sign(np.nansum(np.sign(fall_k - _ARRIVING * depth_k)))
    known = np.pad(votes.cumsum(axis=0), [(wait + steps + 1, 0), (0, 0)])[: len(votes)]
    plan_c = np.where(peaks | (dips & (known < 0)), np.nan, plan_c)
    return plan_c, np.isnan(plan_c) & ~np.isnan(readings.supply_c[:, :count])
