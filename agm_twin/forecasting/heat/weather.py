"""The weather by period: as measured, as forecast, or else carried on from its past.

Air that is carried on returns to the last days' course, within hours from a passing departure and
within days from a lasting one. Sun that is carried on follows the last days' course.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.heat.idling import Habit
from agm_twin.forecasting.state import Learning

AIR, SUN = 0, 1
_UNKNOWN_C = 8.0  # before any reading; the load is then forecast from its habits alone
_COURSE_DAYS = 5
_PASSING_H, _LASTING_H, _SETTLING_H = 4.0, 48.0, 10.0
_DEPARTURE, _LASTING, _BLIND_H, _LATEST_C = range(4)  # the carried state
# Air that is carried on is off by about this much in the end, and nears that within days.
_CARRIED_DOUBT_K, _CARRIED_DOUBT_H = 3.5, 36.0


class PeriodWeather(NamedTuple):
    outdoor_c: Array
    solar_w_m2: Array
    blind_h: Array  # since the latest air temperature that was measured or forecast

    @property
    def doubt_k(self) -> Array:
        """The standard deviation that carrying on adds to the air temperature."""
        return _CARRIED_DOUBT_K * np.sqrt(-np.expm1(-self.blind_h / _CARRIED_DOUBT_H))


@njit(cache=True)
def _carry(given_c: Array, course_c: Array, state: Array, period_h: float) -> tuple[Array, Array]:
    """Fill the gaps of `given_c`, and move `state` on. Without a course, the air stays as it is."""
    air_c, blind_h = given_c.copy(), np.zeros(len(given_c))
    for period, usual_c in enumerate(course_c):
        if np.isnan(usual_c):
            state[_DEPARTURE] = state[_LASTING] = 0.0
            usual_c = state[_LATEST_C] if np.isnan(air_c[period]) else air_c[period]
        if np.isnan(air_c[period]):
            passing_k = (state[_DEPARTURE] - state[_LASTING]) * np.exp(-period_h / _PASSING_H)
            state[_LASTING] *= np.exp(-period_h / _LASTING_H)
            state[_DEPARTURE] = state[_LASTING] + passing_k
            state[_BLIND_H] += period_h
            air_c[period] = usual_c + state[_DEPARTURE]
        else:
            state[_DEPARTURE], state[_BLIND_H] = air_c[period] - usual_c, 0.0
            state[_LASTING] -= (state[_DEPARTURE] - state[_LASTING]) * np.expm1(
                -period_h / _SETTLING_H
            )
        state[_LATEST_C], blind_h[period] = air_c[period], state[_BLIND_H]
    return air_c, blind_h


class CarriedWeather(Learning):
    stored = {"course": "_course", "state": "_state"}

    def __init__(self, period_h: float) -> None:
        self._period_h, self._course = period_h, Habit(24, (2,), _COURSE_DAYS)
        self._state = np.zeros(4)
        self._state[_LATEST_C] = _UNKNOWN_C

    @property
    def has_air(self) -> bool:
        """Whether it has learned from any air temperature."""
        return bool(self._course.count[:, AIR].any())

    def ahead(self, given: Array, hours: Indices) -> PeriodWeather:
        """`given` is periods by (`AIR`, `SUN`), with NaN where nothing is known."""
        return self._filled(given, hours, self._state.copy())

    def learn(self, measured: Array, hours: Indices) -> PeriodWeather:
        """As `ahead`, for the one period that has just ended."""
        weather = self._filled(measured, hours, self._state)
        self._course.learn(hours[0], measured[0])
        return weather

    def _filled(self, given: Array, hours: Indices, state: Array) -> PeriodWeather:
        course, counted = self._course.mean[hours], self._course.count[hours, AIR]
        course_c = np.where(counted, course[:, AIR], np.nan)
        air_c, blind_h = _carry(given[:, AIR].copy(), course_c, state, self._period_h)
        sun_w_m2 = np.where(np.isnan(given[:, SUN]), course[:, SUN], given[:, SUN])
        return PeriodWeather(air_c, sun_w_m2, blind_h)
