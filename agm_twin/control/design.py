"""What follows from the design data that an operator holds of its customers."""

import numpy as np

from agm_twin.assets.substation import RATED_DIFFERENTIAL_KPA, Substations
from agm_twin.control.interface import Site
from agm_twin.core.arrays import Array


def substations(site: Site) -> Substations:
    return site.buildings.substations(site.design_kw, site.heat_capacity_kj_kg_k)


def most_flow_kg_s(site: Site, differential_kpa: float) -> Array:
    """What each valve passes when it is fully open."""
    settings = site.buildings
    rated_kg_s = settings.design_flow_kg_s(site.design_kw, site.heat_capacity_kj_kg_k)
    oversize = settings.valve_oversize if settings.flow == "variable" else 1.0
    return oversize * rated_kg_s * np.sqrt(differential_kpa / RATED_DIFFERENTIAL_KPA)
