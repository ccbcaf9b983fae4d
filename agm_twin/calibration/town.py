"""All that the meters show of a town beside its pipes: demand, substations and heating curve."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from agm_twin.assets.buildings import BuildingSettings
from agm_twin.assets.own_values import HABIT_RANGE, HABITS, OWN_KEYS
from agm_twin.calibration.curve_fit import CurveFit, fit_curve
from agm_twin.calibration.demand_fit import fit_demand
from agm_twin.calibration.lowest_supply import lowest_supply_c
from agm_twin.calibration.substation_fit import fit_substations, has_constant_flow
from agm_twin.calibration.usage import KJ_KG_K, Usage
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError

_LEAST_DESIGN_DROP_K = 10.0


@dataclass(frozen=True)
class FittedTown:
    usage: Usage
    clock: pd.DatetimeIndex  # of the usage's rows
    curve: CurveFit
    settings: BuildingSettings  # with the keys set that were fitted for all buildings
    buildings: pd.DataFrame  # a scenario's table of them

    def adjusted(self, heat_factor: float, return_k: float) -> Self:
        """With all buildings larger by a factor, and their returns warmer by about so much."""
        table = self.buildings.assign(design_kw=self.buildings["design_kw"] * heat_factor)
        if "approach_k" in table:
            table["approach_k"] = (table["approach_k"] + return_k).clip(*OWN_KEYS["approach_k"])
        else:  # the flows are to stay as they are
            back_c = self.settings.design_return_c
            design_c = back_c + (table["design_supply_c"] - back_c) * heat_factor
            table["design_supply_c"] = design_c.clip(*OWN_KEYS["design_supply_c"])
        return replace(self, buildings=table)


def fit_town(usage: Usage, clock: pd.DatetimeIndex, hot_water: Array) -> FittedTown:
    """`hot_water` is a scenario's use of it in each row, relative to its mean."""
    if not (usage.heat_kw.any() and usage.flow_kg_s.any()):
        raise InputError("the meters show no load that takes both heat and water")
    design_outdoor_c = min(BuildingSettings().design_outdoor_c, np.floor(usage.outdoor_c.min()))
    fed_kg_s = usage.source_kg_s.sum(axis=1)
    fed_c = (usage.source_kg_s * usage.source_c).sum(axis=1) / np.maximum(fed_kg_s, 1e-12)
    curve = fit_curve(usage.outdoor_c, fed_c, fed_kg_s, design_outdoor_c)
    demand = fit_demand(usage, clock, hot_water, design_outdoor_c)
    # Each substation's sizes are relative to these two, so they need only be about right.
    cooled_c = np.average(usage.supply_c, weights=usage.flow_kg_s)
    cooled_c -= usage.heat_kw.sum() / (KJ_KG_K * usage.flow_kg_s.sum())
    return_c = float(np.clip(round(cooled_c), 25, 150))
    constant = has_constant_flow(usage)
    supply_c = min(max(round(curve.supply_c.max()), return_c + _LEAST_DESIGN_DROP_K), 200)
    settings = BuildingSettings(
        flow="constant" if constant else "variable",
        design_outdoor_c=max(design_outdoor_c, -60),
        design_supply_c=supply_c,
        design_return_c=return_c,
        setback_k=round(demand.setback_k, 2),
    )
    lowest_c = lowest_supply_c(usage.supply_c, usage.flow_kg_s, usage.heat_kw, usage.step_s)
    own = {key: getattr(demand, key) for key in OWN_KEYS if hasattr(demand, key)}
    own |= fit_substations(usage, demand, settings, lowest_c)
    columns = {
        "id": usage.loads,
        "design_kw": demand.design_kw,
        "metered": usage.metered.astype(int),
        "lowest_supply_c": lowest_c,
        **{key: np.clip(values, *OWN_KEYS[key]) for key, values in own.items()},
        "late_h": demand.late_h,
        **dict(zip(HABITS, demand.habits.clip(*HABIT_RANGE).round(3), strict=True)),
    }
    return FittedTown(usage, clock, curve, settings, pd.DataFrame(columns))
