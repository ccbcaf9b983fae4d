"""The substations of a scenario, fitted to the flow that each load needed for its heat."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from agm_twin.assets.buildings import BuildingSettings
from agm_twin.assets.own_values import OWN_KEYS
from agm_twin.assets.substation import (
    HOT_WATER_RETURN_C,
    HOT_WATER_SUPPLY_C,
    RADIATOR_EXPONENT,
    RATED_DIFFERENTIAL_KPA,
    ROOM_C,
)
from agm_twin.calibration.demand_fit import DemandFit
from agm_twin.calibration.usage import KJ_KG_K, Usage
from agm_twin.core.arrays import Array
from agm_twin.metering.flows import ceiling

_ALIKE = 0.8  # the quantile of the loads whose valves are widest for their flow
_STEADY = 0.05  # a flow that varies less, and less than a third as much as the heat, is constant
_CONSTANT_RESERVE = 1.5  # of radiators at constant flow, which the meters cannot size
_LEAST_TAPS_K = 10.0  # by which hot water is taken to cool even a cold supply
_MOST_ROWS = 400
_MISS_K = 1.0  # of a return, taking the rows to be worth `_WORTH_ROWS` independent ones
_WORTH_ROWS = 30
_PRIOR_SD = np.array([2.0, 8.0, 0.3])  # the radiators' log size, approach_k, bypass over mean flow


def has_constant_flow(usage: Usage) -> bool:
    flow, heat = (v.sum(axis=1) / v.sum(axis=1).mean() for v in (usage.flow_kg_s, usage.heat_kw))
    return bool(flow.std() < min(_STEADY, heat.std() / 3 - 1e-9))


def fit_substations(
    usage: Usage, demand: DemandFit, settings: BuildingSettings, lowest_c: Array
) -> dict[str, Array]:
    """Keys of `OWN_KEYS`, by load. The worst load is taken to have had the rated pressure."""
    # A load that has managed with less than hot water usually needs is built for less.
    taps_c = np.clip(np.nan_to_num(lowest_c, nan=np.inf), 35, HOT_WATER_SUPPLY_C)
    taps_c = np.minimum(taps_c, np.maximum(np.median(usage.supply_c, axis=0), 35))
    if settings.flow == "constant":
        return _at_constant_flow(usage, demand, settings) | {"hot_water_supply_c": taps_c}
    pressed = np.sqrt(1 + usage.spare_kpa / RATED_DIFFERENTIAL_KPA)
    fits = [
        _cooling(usage, demand, settings, load, pressed[:, load])
        for load in range(len(usage.loads))
    ]
    oversize, approach_k, bypass_kg_s = np.transpose(fits)
    design_kg_s = settings.design_flow_kg_s(demand.design_kw, KJ_KG_K)
    return {
        "radiator_oversize": oversize,
        "approach_k": approach_k,
        "valve_oversize": np.maximum(_widest_kg_s(usage.flow_kg_s, pressed) - bypass_kg_s, 0)
        / design_kg_s,
        "bypass_share": bypass_kg_s / design_kg_s,
        "hot_water_supply_c": taps_c,
    }


def _widest_kg_s(flow_kg_s: Array, pressed: Array) -> Array:
    """What each valve is seen to pass at the rated pressure. It may well pass more.

    A load with much pressure to spare never opens far, so it is taken to be sized like the others.
    """
    pressed = np.maximum(pressed, np.vstack([pressed[:1], pressed[:-1]]))  # a valve answers late
    peak_kg_s, rated_kg_s = (
        np.minimum(ceiling(values), values.max(axis=0))
        for values in (flow_kg_s, flow_kg_s / pressed)
    )
    drawing = peak_kg_s > 0
    alike = np.quantile(rated_kg_s[drawing] / peak_kg_s[drawing], _ALIKE)
    return np.maximum(rated_kg_s, alike * peak_kg_s)


def _cooling(
    usage: Usage,
    demand: DemandFit,
    settings: BuildingSettings,
    load: int,
    pressed: Array,
) -> tuple[float, float, float]:
    """The radiators' oversize, the approach in K and the bypass in kg/s that give its returns."""
    mean_kg_s = float(usage.flow_kg_s[:, load].mean())
    if mean_kg_s <= 0:
        return 1.0, 0.0, 0.0
    if usage.heat_kw[:, load].mean() < KJ_KG_K * mean_kg_s * _MISS_K / 2:  # it hardly cools
        return _CONSTANT_RESERVE, 0.0, float((usage.flow_kg_s[:, load] / pressed).mean())
    rows = np.random.default_rng(0).permutation(len(pressed))[:_MOST_ROWS]
    by_row = usage.supply_c, usage.flow_kg_s, usage.heat_kw, demand.hot_water_part
    supply_c, flow_kg_s, heat_kw, part = (values[rows, load] for values in by_row)
    pressed, room_c = pressed[rows], np.full(len(rows), ROOM_C)
    usual = settings.substations(demand.design_kw[load : load + 1], KJ_KG_K)
    taps_kw = heat_kw * part
    taps_kg_s = taps_kw / (KJ_KG_K * np.maximum(supply_c - HOT_WATER_RETURN_C, _LEAST_TAPS_K))
    # The heat follows gently from the flow, while the flow for a heat has no bound. Missing heat
    # counts as the error of the return that it makes at the mean flow.
    weight = np.sqrt(_WORTH_ROWS / len(rows)) / (KJ_KG_K * mean_kg_s * _MISS_K)

    def misses(x: Array) -> Array:
        one = replace(usual, radiator_kw=usual.radiator_kw * np.exp(x[0]), approach_k=x[1])
        left_kg_s = flow_kg_s - taps_kg_s - x[2] * mean_kg_s * pressed
        given_kw = one.most_space_kw(np.maximum(left_kg_s, 0), supply_c, room_c)
        given_kw += taps_kw * np.clip(1 + left_kg_s / np.maximum(taps_kg_s, 1e-12), 0, 1)
        return np.concatenate([weight * (given_kw - heat_kw), x / _PRIOR_SD])

    bounds = [-4, OWN_KEYS["approach_k"][0] / 2, 0], [6, OWN_KEYS["approach_k"][1], 1]
    start = [0.0, 0.0, 0.05]
    x = least_squares(misses, start, bounds=bounds, x_scale=_PRIOR_SD, ftol=1e-4, max_nfev=40).x
    return float(np.exp(x[0])), float(x[1]), float(x[2] * mean_kg_s)


def _at_constant_flow(
    usage: Usage, demand: DemandFit, settings: BuildingSettings
) -> dict[str, Array]:
    """The flow follows from the design temperatures, and the return from the flow."""
    design_kw, flow_kg_s = demand.design_kw, np.maximum(usage.flow_kg_s.mean(axis=0), 1e-9)
    drop_k = np.maximum(design_kw / (KJ_KG_K * flow_kg_s), 1e-3)
    design_c = np.minimum(settings.design_return_c + drop_k, OWN_KEYS["design_supply_c"][1])
    design_k2 = (design_c - ROOM_C) * (settings.design_return_c - ROOM_C)
    excess_k = np.maximum(usage.supply_c - ROOM_C, 1)
    back_k = np.maximum(excess_k - usage.heat_kw / (KJ_KG_K * flow_kg_s), 1)
    needed_kw = usage.heat_kw * (design_k2 / (excess_k * back_k)) ** (RADIATOR_EXPONENT / 2)
    oversize = _CONSTANT_RESERVE * np.quantile(needed_kw, 0.99, axis=0) / design_kw
    return {"design_supply_c": design_c, "radiator_oversize": oversize}
