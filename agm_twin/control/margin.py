"""What one more MWh of steady demand would have cost over a run.

In a row, it comes from the dearest unit that is neither at its least nor at its most. Where there
is none, it comes out of the tank, and is made up for by the next such unit.
"""

import math
from collections.abc import Mapping
from typing import Any

from agm_twin.control.interface import Site
from agm_twin.core.arrays import State

_AT_A_LIMIT = 0.005  # of a unit's capacity


def add_to_margin(memory: State, site: Site, row: Mapping[str, Any]) -> None:
    """Each row has the weight 1, which the plants share by their heat."""
    if not memory:
        memory.update(rows=0.0, sum_eur_mwh=0.0, waiting=[0.0] * len(site.plants))
    fed_kw = [max(kw, 0.0) for kw in row["source_heat_kw"].tolist()]
    if not sum(fed_kw) > 0:
        return
    memory["rows"] += 1
    heat_kw, fuel_kw, power_kw = (row[f"unit_{n}_kw"].tolist() for n in ("heat", "fuel", "power"))
    first = 0
    for index, plant in enumerate(site.plants):
        costs = [
            unit.cost_eur_mwh(
                fuel_kw[i] / heat_kw[i], power_kw[i] / heat_kw[i], row["price_eur_mwh"], site.tariff
            )
            for i, unit in enumerate(plant.producers, start=first)
            if unit.min_load + _AT_A_LIMIT < heat_kw[i] / unit.heat_kw < 1 - _AT_A_LIMIT
        ]
        first += len(plant.units)
        memory["waiting"][index] += fed_kw[index] / sum(fed_kw)
        if costs and math.isfinite(max(costs)):
            memory["sum_eur_mwh"] += memory["waiting"][index] * float(max(costs))
            memory["waiting"][index] = 0.0


def marginal_eur_mwh(memory: State, site: Site) -> float:
    """What no unit has made up for by the end is missing from the store."""
    value_eur_mwh = site.tariff.heat_value_eur_mwh
    if not memory["rows"]:
        return value_eur_mwh
    return (memory["sum_eur_mwh"] + sum(memory["waiting"]) * value_eur_mwh) / memory["rows"]
