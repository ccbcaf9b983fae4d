"""What an advice must keep to: as a user states it, and as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.core.settings import Positive, Section, WaterC
from agm_twin.metering.flows import standing
from agm_twin.metering.readings import Readings

COOLEST_C = 20.0  # no network is run below the temperature of a room
# A supply counts as seen if these shares of the rows lie beyond it. A dip says little of a network,
# while a peak shows what the network bears.
_SEEN_SHARES = (0.05, 0.995)

Confidence = Annotated[float, Field(ge=0.5, le=0.9999)]
OTHERS = "*"
# One temperature for all, or a table by name in which `OTHERS` stands for the rest.
ByName = Annotated[
    dict[str, WaterC], BeforeValidator(lambda c: c if isinstance(c, Mapping) else {OTHERS: c})
]


@dataclass(frozen=True)
class PlantLimits:
    lowest_c: Array  # by source, as are the next two
    highest_c: Array
    ramp_k_per_h: Array
    most_kg_s: float | None = None  # of all sources together

    def near(self, seen_c: Array, step_k: float) -> Self:
        """Within `step_k` of the `seen_range_c`, as far as the plants' own ranges allow that."""
        low_c, high_c = seen_c + np.array([[-step_k], [step_k]])
        lowest_c = np.fmin(np.fmax(low_c, self.lowest_c), self.highest_c)
        return replace(
            self, lowest_c=lowest_c, highest_c=np.fmax(np.fmin(high_c, self.highest_c), lowest_c)
        )


class AdviceSettings(Section):
    plant_min_c: ByName = {}
    plant_max_c: ByName = {}
    ramp_k_per_h: Positive = 12.0
    max_flow_kg_s: Positive | None = None
    confidence: Confidence = 0.99

    def check(self, sources: Sequence[str], problems: Problems, prefix: str = "") -> None:
        for key in ("plant_min_c", "plant_max_c"):
            for name in sorted(getattr(self, key).keys() - {OTHERS, *sources}):
                hint = did_you_mean(name, sources)
                problems.add(prefix + key, f"{name!r} is not a source.{hint}")
        if (by_name(self.plant_min_c, sources) > by_name(self.plant_max_c, sources)).any():
            problems.add(f"{prefix}plant_min_c", "is above plant_max_c")

    def plant(self, sources: Sequence[str], seen_c: Array) -> PlantLimits:
        """Without a stated highest supply, the network bears what it has been seen to bear."""
        lowest_c, highest_c = (by_name(c, sources) for c in (self.plant_min_c, self.plant_max_c))
        highest_c = np.where(np.isnan(highest_c), np.fmax(seen_c[1], lowest_c), highest_c)
        lowest_c = np.where(np.isnan(lowest_c), np.fmin(COOLEST_C, highest_c), lowest_c)
        ramp_k_per_h = np.full(len(sources), self.ramp_k_per_h)
        return PlantLimits(lowest_c, highest_c, ramp_k_per_h, self.max_flow_kg_s)


def seen_range_c(screened: Readings) -> Array:
    """The lowest and the highest supply by source, in the rows in which it ran.

    A source without a reading takes the others' range. It is NaN if none has any.
    """
    source_c = np.where(standing(screened), np.nan, screened.supply_c)[:, : len(screened.sources)]
    read_c = [column[np.isfinite(column)] for column in source_c.T]
    pooled_c = np.concatenate(read_c)
    if not len(pooled_c):
        return np.full((2, len(read_c)), np.nan)
    return np.transpose([np.quantile(c if len(c) else pooled_c, _SEEN_SHARES) for c in read_c])


def by_name(given_c: Mapping[str, float], names: Sequence[str]) -> Array:
    """NaN where there is none."""
    return np.array([given_c.get(name, given_c.get(OTHERS, np.nan)) for name in names])
