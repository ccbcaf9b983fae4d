"""The buildings of a scenario, fitted to the heat that each load took.

    heat = habit · (max(size · (weather + setback · night) - gains - sun, 0) + hot water)

`weather` and `night` are what the scenario's own building asks for, per kW of its size. Size, gains
and sun are fitted to means over a day, in which the habits cancel.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from agm_twin.assets.buildings import NIGHT_H, BuildingSettings, thermostat_aim_c
from agm_twin.assets.envelope import Envelopes
from agm_twin.assets.own_values import HABITS, habit_rows
from agm_twin.assets.substation import ROOM_C
from agm_twin.calibration.usage import Usage
from agm_twin.core.arrays import Array, Indices

_USUAL = BuildingSettings()
_LATE_H = np.arange(-3, 3.01, 0.25)  # the shifts of the night that are tried
_SETBACK_K = (0.25, 2.0)  # less is taken for none, and what is more is left to the habits
# How far buildings differ from the usual gains, hot water and sun. A few days leave them there.
_PRIOR_SD = np.array([0.15, 0.05, 0.5])
_DAILY_SCATTER = 0.04  # of a day's heat, about what the weather explains
_SAMPLES_A_DAY = 4
_WEEKEND_DOUBT_DAYS = 1.0  # a weekend counts as like the other days, as if seen so for this long
_LEAST_SHARE = 1e-4  # of the town's heat: a building needs a size, even if it is only a bypass
_MOST_HABIT = 10.0


@dataclass(frozen=True)
class DemandFit:
    """Arrays have a value for each load."""

    design_kw: Array
    internal_gain_share: Array
    hot_water_share: Array
    solar_m2_per_kw: Array
    setback_k: float
    late_h: Array
    habits: Array  # `HABITS` by loads
    heat_kw: Array  # rows by loads, as fitted
    hot_water_part: Array  # of that heat


def fit_demand(
    usage: Usage, clock: pd.DatetimeIndex, hot_water: Array, design_outdoor_c: float
) -> DemandFit:
    """`hot_water` is the scenario's use of it in each row, relative to its mean."""
    heat_kw, sun = usage.heat_kw, usage.solar_w_m2 / 1000
    weather, nights = _responses(usage, clock, design_outdoor_c)
    least_kw = _LEAST_SHARE * heat_kw.mean(axis=0).sum()
    late, setback_kw = _nights(heat_kw, np.column_stack([weather, sun, hot_water]), nights)
    setback_k = 0.0
    for again in (True, False):  # the setback is per kW of size, and bears a little on the size
        need = weather[:, None] + setback_k * nights[:, late]
        sizes = [
            _sizes(kw, own, sun, usage.step_s, least_kw)
            for kw, own in zip(heat_kw.T, need.T, strict=True)
        ]
        design_kw, gain, taps, solar = np.transpose(sizes)
        if again:
            setback_k = min(setback_kw.sum() / design_kw.sum(), _SETBACK_K[1])
            setback_k *= bool(setback_k >= _SETBACK_K[0] and len(clock) * usage.step_s > 86400)
    taps_kw = design_kw * taps * hot_water[:, None]
    plain_kw = design_kw * np.maximum(need - gain - solar * sun[:, None], 0) + taps_kw
    habits = _habits(heat_kw, plain_kw, clock, usage.step_s)
    fitted_kw = plain_kw * habits[habit_rows(clock)]
    part = taps_kw / np.maximum(plain_kw, 1e-12)
    late_h = _LATE_H[late] * (setback_k > 0)
    return DemandFit(design_kw, gain, taps, solar, setback_k, late_h, habits, fitted_kw, part)


def _responses(
    usage: Usage, clock: pd.DatetimeIndex, design_outdoor_c: float
) -> tuple[Array, Array]:
    """The heat for the weather by row, and for 1 K of setback by row and shift. Per kW of size."""
    count, step_s = 1 + len(_LATE_H), usage.step_s
    loss_kw_per_k = np.full(count, 1 / (ROOM_C - design_outdoor_c))
    rooms = Envelopes(loss_kw_per_k, np.full(count, _USUAL.time_constant_h), step_s)
    hour = (np.asarray(clock.hour + clock.minute / 60)[:, None] - _LATE_H) % 24
    night = (hour >= NIGHT_H[0]) | (hour < NIGHT_H[1])
    setpoint_c = _USUAL.setpoint_c - np.pad(night, ((0, 0), (1, 0)))
    rooms.settle(setpoint_c.mean(axis=0), usage.outdoor_c[: round(86400 / step_s)].mean())
    heat = np.empty(setpoint_c.shape)
    for row, outdoor_c in enumerate(usage.outdoor_c):
        aim_c = thermostat_aim_c(rooms.air_c, setpoint_c[row], step_s)
        heat[row] = rooms.heat_to_reach_kw(aim_c, outdoor_c)
        rooms.step(heat[row], outdoor_c)
    return heat[:, 0], heat[:, 1:] - heat[:, :1]


def _nights(heat_kw: Array, others: Array, nights: Array) -> tuple[Indices, Array]:
    """By load, the shift that best explains what `others` leave, and its weight."""
    others = np.column_stack([np.ones(len(others)), others])
    heat_kw, nights = (v - others @ np.linalg.lstsq(others, v)[0] for v in (heat_kw, nights))
    length = np.maximum(np.linalg.norm(nights, axis=0), 1e-9)[:, None]
    along_kw = nights.T @ heat_kw / length
    late = along_kw.argmax(axis=0)
    return late, (along_kw / length)[late, np.arange(len(late))]


def _sizes(heat_kw: Array, need: Array, sun: Array, step_s: float, least_kw: float) -> Array:
    """A load's size in kW, and its gains, hot water and sunlit area per kW of that."""
    usual = np.array([_USUAL.internal_gain_share, _USUAL.hot_water_share, _USUAL.solar_m2_per_kw])
    usual[2] *= sun.any()
    day = min(max(round(86400 / step_s), 1), len(need))
    first = np.arange(0, len(need) - day + 1, max(day // _SAMPLES_A_DAY, 1))

    def daily(values: Array) -> Array:
        total = np.concatenate([[0], np.cumsum(values)])
        return (total[first + day] - total[first]) / day

    def per_kw(shares: Array) -> Array:
        return np.asarray(np.maximum(need - shares[0] - shares[2] * sun, 0) + shares[1])

    def size_kw(shares: Array) -> float:
        return float(heat_kw.mean() / max(per_kw(shares).mean(), 1e-3))

    def misses(shares: Array) -> Array:
        miss_kw = daily(size_kw(shares) * per_kw(shares) - heat_kw)
        scatter_kw = _DAILY_SCATTER * heat_kw.mean() * np.sqrt(_SAMPLES_A_DAY)
        return np.concatenate([miss_kw / scatter_kw, (shares - usual) / _PRIOR_SD])

    shares = usual
    if heat_kw.mean() > least_kw:
        bounds = [0, 0.01, 0], [1, 1, 5]
        shares = least_squares(misses, usual, bounds=bounds, x_scale=_PRIOR_SD, ftol=1e-4).x
        shares[2] *= sun.any()
    return np.array([max(size_kw(shares), least_kw), *shares])


def _habits(heat_kw: Array, plain_kw: Array, clock: pd.DatetimeIndex, step_s: float) -> Array:
    """The heat taken over that expected, in each hour of workdays and of weekends."""
    took_kw, expected_kw = np.zeros((2, len(HABITS), heat_kw.shape[1]))
    rows = habit_rows(clock)
    np.add.at(took_kw, rows, heat_kw)
    np.add.at(expected_kw, rows, plain_kw)
    took_kw, expected_kw = (sums.reshape(2, 24, -1) for sums in (took_kw, expected_kw))
    seen = expected_kw.sum(axis=0)
    daily = np.divide(took_kw.sum(axis=0), seen, out=np.ones_like(seen), where=seen > 0)
    doubt_kw = _WEEKEND_DOUBT_DAYS * 3600 / step_s * plain_kw.mean(axis=0)
    habits = (took_kw + doubt_kw * daily) / (expected_kw + doubt_kw)
    habits = np.minimum(habits.reshape(len(HABITS), -1), _MOST_HABIT)
    # The doubt must not change a load's total.
    fitted_kw = (plain_kw * habits[rows]).sum(axis=0)
    return np.asarray(habits * heat_kw.sum(axis=0) / np.maximum(fitted_kw, 1e-12))
