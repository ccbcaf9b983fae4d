"""What sets single buildings apart from the settings that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.settings import Section

# The keys of `BuildingSettings` that a building may have of its own, with their ranges.
OWN_KEYS = {
    "internal_gain_share": (0.0, 1.0),
    "hot_water_share": (0.0, 1.0),
    "solar_m2_per_kw": (0.0, 100.0),
    "design_supply_c": (5.0, 200.0),
    "radiator_oversize": (1e-3, 1e4),
    "approach_k": (-15.0, 100.0),
    "valve_oversize": (1e-3, 1e4),
    "bypass_share": (0.0, 1e4),
    "hot_water_supply_c": (35.0, 100.0),
}
LATE_RANGE_H = (-12.0, 12.0)
HABIT_RANGE = (0.0, 100.0)
HABITS = tuple(f"{day}_{hour}" for day in ("workday", "weekend") for hour in range(24))
_Settings = TypeVar("_Settings", bound=Section)


@dataclass(frozen=True)
class OwnValues:
    """Each array has a value for each load."""

    keys: Mapping[str, Array] = field(default_factory=dict)  # some of `OWN_KEYS`
    late_h: Array | None = None  # by which its night begins and ends later than usual
    habits: Array | None = None  # `HABITS` by loads: factors on the heat that it asks for

    def in_place(self, settings: _Settings) -> _Settings:
        """`settings` with an array for each key that is held here. Its formulas take either."""
        return settings.model_copy(update=dict(self.keys)) if self.keys else settings

    def averaged(self, settings: _Settings, design_kw: Array) -> _Settings:
        """`settings` of the town as one building. Hot water needs what the neediest does."""
        means = {key: float(np.average(own, weights=design_kw)) for key, own in self.keys.items()}
        if "hot_water_supply_c" in means:
            means["hot_water_supply_c"] = float(self.keys["hot_water_supply_c"].max())
        return settings.model_copy(update=means) if means else settings


def habit_rows(clock: pd.DatetimeIndex) -> Indices:
    """Where these times stand in `HABITS`."""
    return np.asarray(clock.hour + 24 * (clock.day_of_week >= 5), dtype=np.int64)
