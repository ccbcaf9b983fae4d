"""The grid's limits as limits on the plants' power, learned from the grid's own readings."""

from dataclasses import dataclass

import numpy as np

from agm_twin.control.interface import Observation
from agm_twin.core.arrays import Array, State

MEMORY_S = 7 * 86400
LEAST_SAMPLES = 8
WATCHED_BUSES = 2
VOLTAGE_MARGIN_PU = 0.001
LOADING_MARGIN_PERCENT = 3.0
PERCENT_PER_PU = 1000  # puts voltage and loading on one scale


@dataclass(frozen=True)
class GridLimits:
    """`per_mw[limits, plants] @ power_mw` must stay below `room[limits, rows]`."""

    per_mw: Array
    room: Array


def learn_grid(now: Observation, memory: State) -> None:
    """Regress each voltage, and the worst loading, on demand, sun and the plants' power."""
    rows = round(now.site.step_s / now.site.row_s)
    if "drivers" in memory and np.isfinite(now.voltage_pu).all():
        power_mw = [sum(now.unit_power_kw[u.name] for u in p.units) / 1000 for p in now.site.plants]
        drivers = np.concatenate([memory["drivers"], power_mw])
        kept = np.exp(-now.site.step_s / MEMORY_S)
        # The worst branch changes with the flows, so the loading's line is fitted where it is high.
        for name, weight, read in (
            ("voltage", 1.0, now.voltage_pu),
            ("loading", (now.grid_loading_percent / 100) ** 4, [now.grid_loading_percent]),
        ):
            sums = weight * np.outer(drivers, np.concatenate([drivers, read]))
            memory[name] = kept * memory.get(name, 0) + sums
        memory["samples"] = memory.get("samples", 0) + 1
    memory["drivers"] = _drivers(now, rows)[:, -1]


def grid_limits(now: Observation, memory: State, rows: int) -> GridLimits | None:
    if memory.get("samples", 0) < LEAST_SAMPLES:
        return None
    drivers = _drivers(now, rows)
    count = len(drivers)
    voltage, loading = (_solve(memory[name]) for name in ("voltage", "loading"))
    voltage = voltage[now.voltage_pu > 0]
    free_pu = voltage[:, :count] @ drivers
    low_pu, high_pu = now.site.voltage_range_pu
    # The buses that would be worst off with 1 MW more drawn, or fed in, at every plant.
    swing_pu = voltage[:, count:].sum(axis=1)
    low = np.argsort(free_pu.min(axis=1) + swing_pu)[:WATCHED_BUSES]
    high = np.argsort(swing_pu - free_pu.max(axis=1))[:WATCHED_BUSES]
    per_mw = PERCENT_PER_PU * np.vstack([-voltage[low, count:], voltage[high, count:]])
    room_pu = np.vstack([free_pu[low] - low_pu, high_pu - free_pu[high]]) - VOLTAGE_MARGIN_PU
    room_percent = 100 - LOADING_MARGIN_PERCENT - loading[:, :count] @ drivers
    return GridLimits(
        np.vstack([per_mw, loading[:, count:]]), np.vstack([PERCENT_PER_PU * room_pu, room_percent])
    )


def _drivers(now: Observation, rows: int) -> Array:
    return np.array([np.ones(rows), now.grid_demand_kw[:rows] / 1000, now.solar_w_m2[:rows] / 1000])


def _solve(sums: Array) -> Array:
    """Outputs by drivers. A driver that has never moved gets no effect."""
    count = len(sums)
    ridge = np.diag([1e-12, *[1e-6] * (count - 1)]) * max(sums[0, 0], 1e-30)
    return np.asarray(np.linalg.solve(sums[:, :count] + ridge, sums[:, count:]).T, dtype=float)
