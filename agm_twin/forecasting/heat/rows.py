"""Between the meters' rows and the model's periods.

A period's heat is shared out over its rows as it was at that hour on the last days.
"""

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.forecasting.heat.calendar import Calendar
from agm_twin.forecasting.heat.idling import Habit
from agm_twin.forecasting.heat.load_model import PeriodLoads
from agm_twin.forecasting.state import Learning

_MOST_PARTS = 12  # of an hour: a course finer than five minutes would hold only noise
_MEMORY_DAYS = 7
_WEATHER = 2  # the columns after the sensors'


def _ratio(total: Array, count: Array) -> Array:
    return total / np.where(count > 0, count, np.nan)


class PeriodRows(Learning):
    stored = {
        "done": "_done",
        "sums": ("_total", "_count"),
        "latest": ("latest_kw", "_modelled_kw"),
        "course": "_course",
        "shares": "_shares",
    }

    def __init__(self, calendar: Calendar, sensors: int) -> None:
        self._per, self._done = calendar.rows_per_period, calendar.rows_before
        self._parts = parts = min(self._per, _MOST_PARTS)
        self._total, self._count = np.zeros((2, parts, sensors + _WEATHER))
        # The latest row, and what its period's mean and the course would make of it.
        self.latest_kw, self._modelled_kw = np.full((2, sensors), np.nan)
        self._course = Habit(24, (parts, sensors), _MEMORY_DAYS)
        self._shares = np.ones((24, parts, sensors))

    def add(self, heat_kw: Array, weather: Array) -> bool:
        """Take a row. Returns whether it ends a period."""
        row, part = np.concatenate([heat_kw, weather]), self._done * self._parts // self._per
        seen = np.isfinite(row)
        self._total[part] += np.where(seen, row, 0.0)
        self._count[part] += seen
        self.latest_kw[:] = heat_kw
        self._done += 1
        return self._done == self._per

    def means(self) -> tuple[Array, Array]:
        """The heat and the weather of the period so far."""
        means = _ratio(self._total.sum(axis=0), self._count.sum(axis=0))
        return means[:-_WEATHER], means[-_WEATHER:]

    def close(self, hour: int) -> None:
        """Learn the course of the period that has ended, and begin the next."""
        if self._per > 1:
            self._modelled_kw[:] = self.means()[0] * self._shares[hour, -1]
            parts_kw = _ratio(self._total, self._count)[:, :-_WEATHER]
            self._course.learn(hour, parts_kw + 0 * parts_kw.sum(axis=0))  # whole periods only
            course_kw, days = self._course.mean[hour], self._course.count[hour]
            mean_kw = course_kw.mean(axis=0)
            trust = days / (days + 0.5)  # one day's course is partly chance
            self._shares[hour] = 1 + trust * (course_kw - mean_kw) / np.maximum(mean_kw, 1e-12)
        self.begin(0)

    def begin(self, done: int) -> None:
        """Begin a period, of which so many rows have passed unseen."""
        self._total[:], self._count[:], self._done = 0.0, 0.0, done

    def by_period(self, given: Array) -> Array:
        """The weather by period from the one under way, from its rows so far and those `given`."""
        if self._per == 1:
            return given
        starts = np.maximum(np.arange(-self._done, len(given), self._per), 0)
        seen = np.isfinite(given)
        total = np.add.reduceat(np.where(seen, given, 0.0), starts)
        count = np.add.reduceat(1.0 * seen, starts)
        total[0] += self._total[:, -_WEATHER:].sum(axis=0)
        count[0] += self._count[:, -_WEATHER:].sum(axis=0)
        return _ratio(total, count)

    def by_step(
        self, loads: PeriodLoads, steps: int, learned: Mask
    ) -> tuple[Array, Array, Indices]:
        """The heat by step, the latest row's departure from it, and each step's period.

        A sensor of which the model has not yet `learned` keeps its mean so far.
        """
        if self._per == 1:
            return loads.heat_kw, np.zeros(len(learned)), np.arange(steps)
        heat_kw = loads.heat_kw
        if not learned.all():
            heat_kw = np.where(learned, heat_kw, np.nan_to_num(self.means()[0]))
        periods, rows = np.divmod(np.maximum(self._done + np.arange(-1, steps), 0), self._per)
        parts = rows * self._parts // self._per
        heat_kw = heat_kw[periods] * self._shares[loads.hour[periods], parts]
        departure_kw = self.latest_kw - (heat_kw[0] if self._done else self._modelled_kw)
        return heat_kw[1:], np.where(np.isnan(departure_kw), 0.0, departure_kw), periods[1:]
