"""Quantities given in advance, such as weather and prices, and the ground's temperature."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agm_twin.core.arrays import Array

DAY_S = 86400.0
PIPE_DEPTH_M = 1.0
SOIL_DIFFUSIVITY_M2_S = 0.6e-6
_SPIN_UP_YEARS = 4


@dataclass(frozen=True, eq=False)
class Signal:
    """`values[i]` holds from `times_s[i]` until the next time, and the last one for `step_s`.

    Past the end the last day repeats, and before the beginning the first day does. A signal
    shorter than a day repeats whole.
    """

    times_s: Array  # rising, in seconds since the scenario's start
    values: Array
    step_s: float

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1] + self.step_s)

    def mean(self, start_s: float, step_s: float, count: int) -> Array:
        """The means over `count` steps in a row."""
        edges_s = start_s + step_s * np.arange(count + 1.0)
        first_s, end_s = float(self.times_s[0]), self.end_s
        if first_s <= edges_s[0] and edges_s[-1] <= end_s:
            return np.diff(self._integral(edges_s)) / step_s
        day_s = min(DAY_S, end_s - first_s)
        integral = (
            self._repeated(np.minimum(edges_s - first_s, 0.0), first_s, day_s)
            + self._integral(np.clip(edges_s, first_s, end_s))
            + self._repeated(np.maximum(edges_s - end_s, 0.0), end_s - day_s, day_s)
        )
        return np.diff(integral) / step_s

    @cached_property
    def _running(self) -> Array:
        return np.concatenate(([0.0], np.cumsum(self.values[:-1] * np.diff(self.times_s))))

    def _integral(self, times_s: Array) -> Array:
        piece = np.searchsorted(self.times_s, times_s, side="right") - 1
        piece = np.maximum(piece, 0)
        return self._running[piece] + self.values[piece] * (times_s - self.times_s[piece])

    def _repeated(self, span_s: Array, from_s: float, period_s: float) -> Array:
        """The integral over `span_s` of the period that begins at `from_s`, repeated for ever."""
        periods, rest_s = np.divmod(span_s, period_s)
        low, high = self._integral(np.array([from_s, from_s + period_s]))
        return periods * (high - low) + self._integral(from_s + rest_s) - low


@dataclass(frozen=True)
class Weather:
    outdoor_c: Signal
    solar_w_m2: Signal  # global irradiance on a horizontal plane
    ground_c: Signal  # undisturbed soil at the depth of the pipes
    notes: tuple[str, ...] = ()  # what had to be assumed, for the user to read


def ground_temperature(daily_air_c: Array, year_before_c: Array) -> Array:
    """Daily temperatures of the soil at `PIPE_DEPTH_M`, by conduction from the surface.

    The soil is a uniform half-space whose surface follows the air. `year_before_c` holds the
    daily means of the year that leads up to the first day, and stands for all earlier years.
    """
    mean_c = float(year_before_c.mean())
    surface_k = np.concatenate((np.tile(year_before_c, _SPIN_UP_YEARS), daily_air_c)) - mean_c
    ages_s = (np.arange(len(surface_k)) + 0.5) * DAY_S
    depths = PIPE_DEPTH_M / (2 * np.sqrt(SOIL_DIFFUSIVITY_M2_S * ages_s))
    response = np.diff([0.0, *map(math.erfc, depths)])
    return mean_c + np.convolve(surface_k, response)[: len(surface_k)][-len(daily_air_c) :]
