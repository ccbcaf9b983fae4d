"""When a load is switched off: at night, at weekends, or for the summer.

The filters learn only from periods in which a load runs, so that a shutdown teaches them nothing
wrong, and last winter's weights are there when the heating starts again. The chance of being off is

    chance(lead) = usual(lead) + (off now − usual(lead)) · exp(−lead / (3 · hours against habit))

so a state that goes against habit is expected to last the longer, the longer it has lasted.
"""

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.heat.calendar import Periods
from agm_twin.forecasting.state import Learning

_IDLE_SHARE = 0.08  # of the recent heat; a shut valve still lets a little through
_LEVEL_MEMORY_H, _IDLE_MEMORY_H, _SKILL_MEMORY_H = 72.0, 24.0, 336.0
_MEMORY_DAYS, _MEMORY_WEEKS = 5, 3
_LASTING = 3.0
_NEW_SEASON_H = 96.0  # off for longer than any long weekend, so its hours are learned anew
_SURE = 0.25  # a chance this near to 0 or 1 counts as certain, as the median would have it


class Habit(Learning):
    """The mean of what was seen in each slot of a day or a week, which forgets slowly."""

    stored = {"mean": "mean", "count": "count"}

    def __init__(self, slots: int, shape: tuple[int, ...], memory: int) -> None:
        self.mean, self.count = np.zeros((2, slots, *shape))
        self._memory = memory

    def learn(self, slot: int, values: Array) -> None:
        seen, mean, count = np.isfinite(values), self.mean[slot], self.count[slot]
        np.minimum(count + seen, self._memory, out=count)
        mean += np.where(seen, (values - mean) / np.maximum(count, 1), 0.0)


class Idling(Learning):
    stored = {
        "daily": "_daily",
        "weekly": "_weekly",
        "now": ("level_kw", "_idle_kw", "_off", "_off_h", "_against_h", "_weekly_lead"),
        "ever": "_ever",
    }

    def __init__(self, sensors: int, period_h: float) -> None:
        self._period_h, self._ever = period_h, False
        self._daily = Habit(24, (sensors,), _MEMORY_DAYS)
        self._weekly = Habit(7 * 24, (sensors,), _MEMORY_WEEKS)
        self.level_kw, self._idle_kw, self._off, self._off_h = np.zeros((4, sensors))
        # `_weekly_lead` is how much better the week's habit has foretold than the day's.
        self._against_h, self._weekly_lead = np.zeros((2, sensors))

    def running_kw(self, heat_kw: Array, hour: int, week_hour: int) -> Array:
        """Learn from a period's heat by sensor. Returns it with NaN where the load was off."""
        seen, level_kw = np.isfinite(heat_kw), self.level_kw
        is_off = heat_kw <= _IDLE_SHARE * level_kw
        rate = np.where(level_kw > 0, self._rate(_LEVEL_MEMORY_H), 1.0)
        level_kw += np.where(heat_kw > 0, rate * (heat_kw - level_kw), 0.0)
        off = np.where(seen, is_off, np.nan)
        self._ever = self._ever or bool(is_off.any())
        if self._ever:
            self._follow(off, hour, week_hour)
            change_kw = self._rate(_IDLE_MEMORY_H) * (heat_kw - self._idle_kw)
            self._idle_kw += np.where(is_off, change_kw, 0.0)
        self._daily.learn(hour, off)
        self._weekly.learn(week_hour, off)
        return np.where(is_off, np.nan, heat_kw)

    def _follow(self, off: Array, hour: int, week_hour: int) -> None:
        seen, daily, weekly = np.isfinite(off), *self._habits(hour, week_hour)
        against = np.abs(off - np.where(self._weekly_lead > 0, weekly, daily)) > 0.5
        lead = np.abs(off - daily) - np.abs(off - weekly) - self._weekly_lead
        self._weekly_lead += np.where(seen, self._rate(_SKILL_MEMORY_H) * lead, 0.0)
        self._against_h[seen & (off != self._off)] = 0.0
        self._against_h += against * self._period_h
        if (restarted := (off == 0) & (self._off_h >= _NEW_SEASON_H)).any():
            for habit in (self._daily, self._weekly):
                habit.mean[:, restarted] = habit.count[:, restarted] = 0.0
        np.copyto(self._off_h, off * (self._off_h + self._period_h), where=seen)
        np.copyto(self._off, off, where=seen)

    def _habits(self, hour: Indices | int, week_hour: Indices | int) -> tuple[Array, Array]:
        daily = self._daily.mean[hour]
        return daily, np.where(self._weekly.count[week_hour], self._weekly.mean[week_hour], daily)

    def expected_kw(self, running_kw: Array, periods: Periods) -> Array:
        """Periods by sensors: the heat to expect, from the heat of loads that run."""
        if not self._ever:
            return running_kw
        daily, weekly = self._habits(periods.hour, periods.week_hour)
        usual = np.where(self._weekly_lead > 0, weekly, daily)
        lead_h = np.arange(1.0, len(usual) + 1)[:, None] * self._period_h
        lasting_h = np.where(self._off_h >= _NEW_SEASON_H, np.inf, _LASTING * self._against_h)
        chance = usual + (self._off - usual) * np.exp(-lead_h / (lasting_h + 1e-3))
        off = np.clip((chance - _SURE) / (1 - 2 * _SURE), 0, 1)
        return running_kw + off * (self._idle_kw - running_kw)

    def _rate(self, memory_h: float) -> float:
        return min(self._period_h / memory_h, 0.3)
