"""What follows from the design data that an operator holds of its customers."""

import numpy as np

from agm_twin.assets.substation import RATED_DIFFERENTIAL_KPA, Substations
from agm_twin.control.interface import Site
from agm_twin.core.arrays import Array

# A valve is to pass the foreseen flow at this share of its most, which leaves room for the taps.
VALVE_USE = 0.9


def substations(site: Site) -> Substations:
    return site.own.in_place(site.buildings).substations(site.design_kw, site.heat_capacity_kj_kg_k)


def supply_range_c(site: Site) -> tuple[Array, Array]:
    """By source, the range within which a controller chooses by itself."""
    lowest_c = np.array([plant.min_supply_c for plant in site.plants])
    return lowest_c, np.minimum([plant.max_supply_c for plant in site.plants], site.bearable_c)


def highest_kpa(site: Site, operator_kpa: float) -> float:
    """The most that a controller asks of the pumps by itself. Valves need no more than their
    rated pressure, and constant flows stay as the operator balanced them."""
    if site.buildings.flow == "constant":
        return operator_kpa
    highest_kpa = max(operator_kpa, min(site.bearable_kpa, RATED_DIFFERENTIAL_KPA))
    return float(np.clip(highest_kpa, *site.differential_range_kpa))


def needed_kpa(site: Site, flow_kg_s: Array) -> Array:
    """The differential pressure at which each valve passes this flow with room to spare."""
    rated_kg_s = VALVE_USE * most_flow_kg_s(site, RATED_DIFFERENTIAL_KPA)
    return RATED_DIFFERENTIAL_KPA * (flow_kg_s / rated_kg_s) ** 2


def most_flow_kg_s(site: Site, differential_kpa: float) -> Array:
    """What each valve passes when it is fully open."""
    settings = site.own.in_place(site.buildings)
    rated_kg_s = settings.design_flow_kg_s(site.design_kw, site.heat_capacity_kj_kg_k)
    oversize = settings.valve_oversize if settings.flow == "variable" else 1.0
    return oversize * rated_kg_s * np.sqrt(differential_kpa / RATED_DIFFERENTIAL_KPA)
