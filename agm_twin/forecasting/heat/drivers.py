"""The weather as buildings feel it: late, smoothed, and only below a heating limit.

    lagged(τ) follows the air with the time constant τ
    cold(τ, limit) = softplus((limit − lagged(τ)) / softness) · softness / 15 K

So `cold` is 0 in summer, and 1 at about 0 °C. The air's daily swing is a driver too: it is wide
under a clear sky, and so stands in for the sun where that is not measured.
"""

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array
from agm_twin.forecasting.state import Learning

HEATING_LIMIT_C, _SOFTNESS_K, _UNIT_K = 15.0, 2.0, 15.0
SUMMER_LOAD = 0.27  # hot water and pipe losses, in units of `cold`
_HALF_HEATING = 0.15  # the `cold` at which half the buildings heat
_UNIT_W_M2, _UNIT_SWING_K = 500.0, 5.0
_AIR_LAGS_H, _SUN_LAGS_H, _SWING_LAGS_H = (0, 2, 3, 6, 12, 24, 48, 240), (0, 3, 24), (0, 3, 12)
# Each is a lag in hours and a limit in °C. The further limits let the heating curve bend.
_COLDS = {
    **{f"cold {lag_h}h": (lag_h, HEATING_LIMIT_C) for lag_h in (0, 3, 12, 24, 48, 240)},
    **{f"chill {lag_h}h": (lag_h, 7.0) for lag_h in (6, 24)},
    "frost": (12, 0.0),
    **{f"mild {lag_h}h": (lag_h, 22.0) for lag_h in (0, 6, 48)},
}
_SUNS = tuple(f"sun {lag_h}h" for lag_h in _SUN_LAGS_H)
_SWINGS = tuple(f"swing {lag_h}h" for lag_h in _SWING_LAGS_H)
DRIVERS = (*_COLDS, *_SUNS, *_SWINGS, "warming", "one", "size", "heating", "colder")
_AT = {name: at for at, name in enumerate(DRIVERS)}
_LAG_OF_COLD = [_AIR_LAGS_H.index(lag_h) for lag_h, _ in _COLDS.values()]
_LIMITS_C = np.array([limit_c for _, limit_c in _COLDS.values()])
SIZE = _AT["size"]


@njit(cache=True)
def lagged(values: Array, start: Array, rates: Array) -> Array:
    """Periods by lags."""
    result, latest = np.empty((len(values), len(rates))), start
    for period, value in enumerate(values):
        result[period] = latest = latest + rates * (value - latest)
    return result


class Drivers(Learning):
    stored = {"air_c": "_air_c", "sun_w_m2": "_sun_w_m2", "swing_k": "_swing_k"}

    def __init__(self, period_h: float) -> None:
        lags_h = _AIR_LAGS_H, _SUN_LAGS_H, _SWING_LAGS_H
        self._rates = [-np.expm1(-period_h / np.maximum(each, 1e-9)) for each in lags_h]
        self._air_c, self._sun_w_m2, self._swing_k = (np.zeros(len(each)) for each in lags_h)

    def settle(self, outdoor_c: float) -> None:
        """Take it that the air has long been this warm."""
        self._air_c[:], self._swing_k[:] = outdoor_c, 0.0

    def under(self, outdoor_c: Array, solar_w_m2: Array, *, advance: bool = False) -> Array:
        """Periods by `DRIVERS`, from the next period on. With `advance`, this weather has been."""
        air_rates, sun_rates, swing_rates = self._rates
        air_c = lagged(outdoor_c, self._air_c, air_rates)
        sun_w_m2 = lagged(solar_w_m2, self._sun_w_m2, sun_rates)
        swing_k = np.abs(outdoor_c - air_c[:, _AIR_LAGS_H.index(12)])
        swing_k = lagged(swing_k, self._swing_k, swing_rates)
        if advance:
            self._air_c[:], self._sun_w_m2[:] = air_c[-1], sun_w_m2[-1]
            self._swing_k[:] = swing_k[-1]
        below = (_LIMITS_C - air_c[:, _LAG_OF_COLD]) / _SOFTNESS_K
        colds = np.logaddexp(0, below) * (_SOFTNESS_K / _UNIT_K)
        now, soon, half_day, day, days = colds.T[:5]
        warming_k = outdoor_c - air_c[:, _AIR_LAGS_H.index(2)]
        gains = sun_w_m2 / _UNIT_W_M2, swing_k / _UNIT_SWING_K, warming_k[:, None] / _UNIT_SWING_K
        drivers = np.empty((len(outdoor_c), len(DRIVERS)))
        drivers[:, : len(_COLDS)] = colds
        # Free heat saves heat only in buildings that are being heated.
        heated = day / (day + _HALF_HEATING)
        drivers[:, len(_COLDS) : _AT["one"]] = np.concatenate(gains, axis=1) * heated[:, None]
        drivers[:, _AT["one"]] = 1.0
        drivers[:, SIZE] = SUMMER_LOAD + day
        drivers[:, _AT["heating"]] = (now + soon + half_day + days) / 4
        drivers[:, _AT["colder"]] = soon - days
        return drivers


def share_per_k(size: Array) -> Array:
    """The share by which a typical load of this `size` grows if the air is 1 K colder for long."""
    slope = -np.expm1((SUMMER_LOAD - size) * _UNIT_K / _SOFTNESS_K)  # of the softplus
    return slope / (_UNIT_K * size)
