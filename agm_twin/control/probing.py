"""A small random wobble on the supply temperature, which keeps the network identifiable."""

import numpy as np

from agm_twin.control.interface import Observation
from agm_twin.core.arrays import Array

HOLD_S = 3600.0
_LEVELS = np.random.default_rng(0).uniform(-1, 1, 10_007)


def probe_k(now: Observation, amplitude_k: float, rows: int) -> Array:
    """Rows by sources. It depends on the time alone, so a plan can hold it in advance."""
    site = now.site
    holds = (now.time_s + site.row_s * np.arange(rows)) // max(HOLD_S, site.step_s)
    index = holds.astype(int)[:, None] + 1009 * np.arange(len(site.sources))
    return amplitude_k * _LEVELS[index % len(_LEVELS)]
