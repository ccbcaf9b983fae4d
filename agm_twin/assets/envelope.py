"""A building as two heat capacities, its air and its structure, stepped exactly."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from agm_twin.core.arrays import Array

# Relative to the building's heat loss per kelvin.
VENTILATION_SHARE = 0.45  # lost straight from the air; the rest passes through the structure
AIR_TO_STRUCTURE = 6.0
AIR_CAPACITY_H = 6.0  # with furniture and radiators


class Envelopes:
    """Many buildings at once. Heat enters the air, and inputs hold still during a step."""

    def __init__(self, loss_kw_per_k: Array, time_constant_h: Array, step_s: float) -> None:
        self.loss_kw_per_k = loss_kw_per_k
        self.step_h = step_s / 3600
        self._wall = 1 / (1 / (1 - VENTILATION_SHARE) - 1 / AIR_TO_STRUCTURE)
        hours = np.column_stack([np.full_like(time_constant_h, AIR_CAPACITY_H), time_constant_h])
        self._capacity_kwh_per_k = loss_kw_per_k * hours.T
        conductance = np.array(
            [
                [-VENTILATION_SHARE - AIR_TO_STRUCTURE, AIR_TO_STRUCTURE],
                [AIR_TO_STRUCTURE, -AIR_TO_STRUCTURE - self._wall],
            ]
        )
        rate = conductance / hours[:, :, None] * self.step_h
        decay = expm(rate)
        # How a departure from the steady state looks at the step's end, and on average over it.
        self._at_end = decay.transpose(1, 2, 0).copy()
        self._on_average = np.linalg.solve(rate, decay - np.eye(2)).transpose(1, 2, 0).copy()
        self._per_k = np.array([[1.0], [AIR_TO_STRUCTURE / (AIR_TO_STRUCTURE + self._wall)]])
        self._air_rise = 1 - (self._at_end[0] * self._per_k).sum(axis=0)
        self.temperature_c = np.zeros((2, len(loss_kw_per_k)))  # air, structure
        self.counted: Array | float = 1.0  # 0 leaves a building out of the sums

    @property
    def air_c(self) -> Array:
        return self.temperature_c[0]

    @property
    def stored_kwh(self) -> float:
        return float((self._capacity_kwh_per_k * self.temperature_c * self.counted).sum())

    def settle(self, air_c: Array, outdoor_c: float) -> None:
        """Put the buildings in the steady state that has this air temperature."""
        self.temperature_c = outdoor_c + self._per_k * (air_c - outdoor_c)

    def heat_to_reach_kw(self, air_c: Array | float, outdoor_c: float) -> Array:
        """The heat that brings the air to `air_c` by the end of one step."""
        return self.reaching(outdoor_c)(air_c)

    def reaching(self, outdoor_c: float) -> Callable[[Array | float], Array]:
        """`heat_to_reach_kw` from the present state, for several temperatures."""
        left_k = self._at_end[0] * (self.temperature_c - outdoor_c)
        unheated_c = outdoor_c + (left_k[0] + left_k[1])
        return lambda air_c: (air_c - unheated_c) / self._air_rise * self.loss_kw_per_k

    def thermostat_kw(
        self, setpoints_c: Array, outdoor_c: Array, least_kw: Array, lag: float
    ) -> Array:
        """Step a single building through many rows, and return the heat that enters it in each.

        That is `least_kw`, or what leaves the share `lag` of the way to the set-point.
        It is `heat_to_reach_kw` and `step` on plain numbers, as arrays of one are slow.
        """
        (air_air, air_wall), (wall_air, wall_wall) = self._at_end[..., 0].tolist()
        air_c, wall_c = self.temperature_c[:, 0].tolist()
        rise, kw_per_k, per_k = (
            self._air_rise.item(),
            self.loss_kw_per_k.item(),
            self._per_k.item(1),
        )
        heat_kw = []
        for set_c, out_c, low_kw in np.column_stack([setpoints_c, outdoor_c, least_kw]).tolist():
            unheated_c = out_c + (air_air * (air_c - out_c) + air_wall * (wall_c - out_c))
            aim_c = set_c + (air_c - set_c) * lag
            heat_kw.append(max((aim_c - unheated_c) / rise * kw_per_k, low_kw))
            steady_k = heat_kw[-1] / kw_per_k
            steady_air_c, steady_wall_c = out_c + steady_k, out_c + per_k * steady_k
            air_k, wall_k = air_c - steady_air_c, wall_c - steady_wall_c
            air_c = steady_air_c + (air_air * air_k + air_wall * wall_k)
            wall_c = steady_wall_c + (wall_air * air_k + wall_wall * wall_k)
        self.temperature_c = np.array([[air_c], [wall_c]])
        return np.array(heat_kw)

    def step(self, heat_kw: Array, outdoor_c: float) -> tuple[Array, float]:
        """Advance one step. Returns the mean air temperatures and the heat lost outdoors in kW."""
        steady_c = outdoor_c + self._per_k * (heat_kw / self.loss_kw_per_k)
        departure_k = self.temperature_c - steady_c
        mean_c = steady_c + (self._on_average * departure_k).sum(axis=1)
        self.temperature_c = steady_c + (self._at_end * departure_k).sum(axis=1)
        leak_k = VENTILATION_SHARE * (mean_c[0] - outdoor_c) + self._wall * (mean_c[1] - outdoor_c)
        return mean_c[0], float(leak_k @ (self.loss_kw_per_k * self.counted))
