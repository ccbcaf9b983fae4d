"""Each substation's minimum: one number, a table, or what it is seen to manage with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from agm_twin.calibration.lowest_supply import lowest_supply_c
from agm_twin.control.advice.limits import OTHERS, by_name
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.core.wording import listed
from agm_twin.forecasting.heat.readings import heat_from
from agm_twin.metering.flows import flows_of
from agm_twin.metering.readings import Readings

SEEN = "seen"


@dataclass(frozen=True)
class Minimums:
    """`stated_c` is by load, with `OTHERS` for the rest. If it is empty, the readings decide."""

    stated_c: Mapping[str, float] = field(default_factory=dict)
    name: str = "min_supply_c"  # of the table, for messages

    def strangers(self, loads: Sequence[str]) -> list[str]:
        return sorted(self.stated_c.keys() - {OTHERS, *loads})

    def check(self, loads: Sequence[str]) -> None:
        problems = Problems(self.name)
        for load in self.strangers(loads):
            problems.add(repr(load), f"is not a substation here.{did_you_mean(load, loads)}")
        problems.raise_if_any()

    def of(self, loads: Sequence[str], screened: Callable[[], Readings]) -> tuple[Array, list[str]]:
        """By load in °C, and what was assumed. A load without one gets the highest of the rest."""
        if self.stated_c:
            minimum_c = by_name(self.stated_c, loads)
            highest_c, notes = max(self.stated_c.values()), []
        else:
            minimum_c = _seen_c(screened())
            highest_c = float(np.nanmax(minimum_c))
            notes = [
                "The minimums are what the substations were seen to manage with, "
                f"{np.nanmin(minimum_c):.1f} to {highest_c:.1f} °C. Colder weather may need more."
            ]
        if lacking := [load for load, c in zip(loads, minimum_c, strict=True) if np.isnan(c)]:
            names = listed(lacking, 4, prose=True)
            notes.append(f"No minimum is known for {names}, so {highest_c:.1f} °C is taken.")
        return np.nan_to_num(minimum_c, nan=highest_c), notes


def _seen_c(readings: Readings) -> Array:
    heat_kw = heat_from(readings.heat_kw, readings.flow_kg_s, readings.supply_c, readings.return_c)
    by_node = readings.supply_c, flows_of(readings), heat_kw
    supply_c, flow_kg_s, heat_kw = (values[:, len(readings.sources) :] for values in by_node)
    seen_c = lowest_supply_c(supply_c, flow_kg_s, heat_kw, readings.step_s)
    if np.isnan(seen_c).all():
        raise InputError("No substation is seen to draw heat for an hour, so state a minimum.")
    return seen_c
