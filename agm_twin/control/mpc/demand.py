"""The town's demand: one building of the design data, corrected by what the heat meters read."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz

from agm_twin.assets.buildings import (
    COMFORT_H,
    NIGHT_H,
    SPREAD_H,
    THERMOSTAT_RESPONSE_S,
    thermostat_aim_c,
)
from agm_twin.assets.envelope import Envelopes
from agm_twin.assets.substation import ROOM_C
from agm_twin.control.interface import Observation, Site
from agm_twin.core.arrays import Array, State

LEVEL_MEMORY_S = 3 * 3600
LEVEL_FADES_S = 24 * 3600
PROFILE_MEMORY_DAYS = 3
SHARE_MEMORY_S = 12 * 3600
COMFORT_MARGIN_K = 0.25
WARMING_UP_H = 3.0


@dataclass(frozen=True)
class DemandAhead:
    """By row. The matrices give the effect of one kelvin on the set-points in each row."""

    heat_kw: Array  # with the set-points as they are
    floor_kw: Array  # hot water, which goes on with the radiators shut
    shares: Array  # of each load
    kw_per_k: Array
    stored_kwh_per_k: Array  # in the buildings, after the last row
    lowest_offset_k: Array
    highest_offset_k: Array


class DemandModel:
    """All that it learns is kept in `memory`."""

    def __init__(self, site: Site, memory: State) -> None:
        self._site, self._memory = site, memory
        self._total_kw = float(site.design_kw.sum())
        self._loss_kw_per_k = self._total_kw / (ROOM_C - site.buildings.design_outdoor_c)
        self._building = copy(
            _building(self._loss_kw_per_k, site.buildings.time_constant_h, site.row_s)
        )

    def correct(self, now: Observation) -> None:
        """Take the readings of the row that has ended."""
        if self._memory:
            self._learn(now)
            return
        self._building.settle(self._setpoint_c(np.arange(24.0)).mean(), now.outdoor_c[0])
        shares = self._site.design_kw / self._total_kw
        self._memory.update(level_kw=0.0, profile_kw=np.zeros(24), shares=shares)
        self._memory["building_c"] = self._building.temperature_c

    def advance(self, now: Observation, offsets_k: Array) -> None:
        """Follow the step that begins, whose rows have these offsets."""
        self._memory["expected_kw"] = self._simulate(now, offsets_k)[-1]
        self._memory["building_c"] = self._building.temperature_c

    def ahead(self, now: Observation, rows: int) -> DemandAhead:
        memory, site, settings = self._memory, self._site, self._site.buildings
        hours = self._hours(now, rows)
        fading = np.exp(-np.arange(rows) * site.row_s / LEVEL_FADES_S)
        heat_kw = self._simulate(now, np.zeros(rows))
        heat_kw += memory["profile_kw"][hours.astype(int)] + memory["level_kw"] * fading
        heat_kw = np.maximum(heat_kw, 0.01 * self._total_kw)
        pulse, stored = _pulse_response(settings.time_constant_h, site.row_s, rows)
        by_day = (hours >= COMFORT_H[0] - WARMING_UP_H) & (hours < COMFORT_H[1])
        room_k = np.where(
            by_day,
            settings.setpoint_c - settings.comfort_min_c,
            settings.setpoint_c - settings.setback_k - settings.comfort_night_min_c,
        )
        above_k = settings.comfort_max_c - settings.setpoint_c - COMFORT_MARGIN_K
        return DemandAhead(
            heat_kw=heat_kw,
            floor_kw=np.minimum(settings.hot_water_share * self._total_kw, heat_kw),
            shares=memory["shares"],
            kw_per_k=self._loss_kw_per_k * toeplitz(pulse, np.zeros(rows)),
            stored_kwh_per_k=self._loss_kw_per_k * stored[::-1],
            lowest_offset_k=-np.clip(room_k - COMFORT_MARGIN_K, 0, site.max_offset_k),
            highest_offset_k=np.full(rows, np.clip(above_k, 0, site.max_offset_k)),
        )

    def _learn(self, now: Observation) -> None:
        memory, site = self._memory, self._site
        # What each meter suggests of the whole town; one far from the others is not believed.
        suggested_kw = now.heat_kw[len(site.sources) :] / memory["shares"]
        if not (suggested_kw > 0).any():
            return
        middle_kw = np.nanmedian(suggested_kw)
        believed = (suggested_kw >= middle_kw / 2) & (suggested_kw <= 2 * middle_kw)
        total_kw = (
            np.average(suggested_kw[believed], weights=memory["shares"][believed])
            if believed.any()
            else middle_kw
        )
        hour = int(self._hours(now, 1)[0] - site.row_s / 3600) % 24
        error_kw = (
            total_kw - memory["expected_kw"] - memory["profile_kw"][hour] - memory["level_kw"]
        )
        error_kw = np.clip(error_kw, -0.2 * self._total_kw, 0.2 * self._total_kw)
        memory["level_kw"] += float(error_kw) * min(site.step_s / LEVEL_MEMORY_S, 0.5)
        memory["profile_kw"][hour] += error_kw * min(site.step_s / 3600, 1) / PROFILE_MEMORY_DAYS
        ratio = np.clip(np.nan_to_num(suggested_kw / max(total_kw, 1e-9), nan=1), 0.5, 2)
        shares = memory["shares"] * ratio ** min(site.step_s / SHARE_MEMORY_S, 0.5)
        memory["shares"] = np.maximum(shares / shares.sum(), 1e-6)

    def _simulate(self, now: Observation, offsets_k: Array) -> Array:
        settings, rows, building = self._site.buildings, len(offsets_k), self._building
        building.temperature_c = self._memory["building_c"]
        setpoints_c = self._setpoint_c(self._hours(now, rows)) + offsets_k
        gains = settings.internal_gain_share + settings.solar_m2_per_kw * now.solar_w_m2 / 1000
        gains_kw = gains[:rows] * self._total_kw
        lag = float(np.exp(-self._site.row_s / THERMOSTAT_RESPONSE_S))
        heat_kw = (
            building.thermostat_kw(setpoints_c, now.outdoor_c[:rows], gains_kw, lag) - gains_kw
        )
        return heat_kw + settings.hot_water_share * self._total_kw

    def _hours(self, now: Observation, rows: int) -> Array:
        return (
            now.time.hour + now.time.minute / 60 + np.arange(rows) * self._site.row_s / 3600
        ) % 24

    def _setpoint_c(self, hours: Array) -> Array:
        """The mean of thermostats that switch at slightly different times."""
        edges_h = np.add.outer([NIGHT_H[1], NIGHT_H[0]], [-SPREAD_H, SPREAD_H]).ravel()
        settings = self._site.buildings
        return settings.setpoint_c - settings.setback_k * np.interp(hours, edges_h, [1, 0, 0, 1])


@lru_cache(maxsize=4)
def _building(loss_kw_per_k: float, time_constant_h: float, row_s: float) -> Envelopes:
    return Envelopes(np.array([loss_kw_per_k]), np.array([time_constant_h]), row_s)


@lru_cache(maxsize=4)
def _pulse_response(time_constant_h: float, row_s: float, rows: int) -> tuple[Array, Array]:
    """Extra heat, and heat in store, after the set-point was 1 K higher for one row. Per kW/K."""
    building = Envelopes(np.ones(1), np.array([time_constant_h]), row_s)
    heat_kw, stored_kwh = np.empty((2, rows))
    for row in range(rows):
        aim_c = thermostat_aim_c(building.air_c, float(row == 0), row_s)
        entering_kw = building.heat_to_reach_kw(aim_c, 0.0)
        building.step(entering_kw, 0.0)
        heat_kw[row], stored_kwh[row] = entering_kw[0], building.stored_kwh
    return heat_kw, stored_kwh
