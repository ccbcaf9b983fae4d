"""Made-up day-ahead prices, for scenarios that name no price file."""

from itertools import accumulate

import numpy as np

from agm_twin.core.arrays import Array

HOURS = 366 * 24  # the random parts repeat after this


def wandering(seed: int, stream: int, memory_h: float) -> Array:
    """A year of hourly values with mean 0 and spread 1 that forget their past in `memory_h`."""
    kept = float(np.exp(-1 / memory_h))
    shocks = np.random.default_rng([seed, stream]).standard_normal(HOURS + 500)
    # `scipy.signal` has this filter, but its import takes longer than a day's run.
    fresh = (np.sqrt(1 - kept**2) * shocks).tolist()
    return np.array(list(accumulate(fresh, lambda before, new: kept * before + new))[500:])


def day_ahead_eur_mwh(
    mean_eur_mwh: float, hour_of_day: Array, weekend: Array, solar_w_m2: Array, seed: int
) -> Array:
    """Hourly prices: peaks morning and evening; dips for night, weekend, sun and windy spells."""

    def bump(hour: float, width_h: float) -> Array:
        return np.exp(-0.5 * (((hour_of_day - hour + 12) % 24 - 12) / width_h) ** 2)

    daily = 0.28 * bump(8, 1.8) + 0.42 * bump(18, 2.2) - 0.27 * bump(3, 2.8)
    wind = np.resize(wandering(seed, 4, 30.0), len(hour_of_day))
    jitter = np.resize(wandering(seed, 5, 2.0), len(hour_of_day))
    shape = 1.04 + daily * (1 - 0.4 * weekend) - 0.14 * weekend - solar_w_m2 / 2000
    return mean_eur_mwh * (shape - 0.22 * wind + 0.05 * jitter)
