"""Plug flow along a path of two volumes, each emptied by its own flow.

Everything here is dimensionless. Time is in rows, flows are relative to their typical value, and
so a volume is the number of rows that water needs to cross it at typical flow. Arrays hold one
node a line, rows along the last axis.
"""

import math

import numpy as np
from numba import njit

from agm_twin.arrays import Array

# The columns of a path.
TRUNK, SERVICE, TRUNK_LOSS, SERVICE_LOSS, LAG, WEIGHT = range(6)
_MOST_LOSS = 30.0
_LAGS_TO_FORGET = 12.0


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _entry(flow: Array, volume: float, row: int, ahead: float) -> tuple[int, float, float]:
    """When the water entered that is leaving now, given the flow `ahead` since `row` began."""
    while ahead < volume and row > 0:
        row -= 1
        ahead += flow[row]
    while ahead - flow[row] >= volume and row < len(flow) - 1:
        ahead -= flow[row]
        row += 1
    # Before the first row, the flow is taken to have been typical.
    return row, ahead, row + (ahead - volume) / (flow[row] if ahead >= volume else 1.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _carry(
    inlet_c: Array,
    ambient_c: Array,
    up: Array,
    down: Array,
    path: tuple[float, float, float, float, float],
    first: int,
    out: Array,
) -> None:
    """From row `first` on: the outlet temperature, the share of heat kept, and the flow of `up`
    that arrives. `path` holds both volumes, both losses a row of residence, and the lag."""
    up_volume, down_volume, up_loss, down_loss, lag = path
    fade = math.exp(-1 / lag) if lag > 0 else 0.0
    in_mean = lag * (1 - fade)
    start = max(first - int(_LAGS_TO_FORGET * lag + 0.9), 0)
    down_row, down_ahead, up_row, up_ahead, whole = start, 0.0, -1, 0.0, 0
    joined_before = entered_before = lagged_c = lagged_kept = 0.0
    for edge in range(start, len(up) + 1):
        if down_row == len(up):
            break
        down_row, down_ahead, joined = _entry(down, down_volume, down_row, down_ahead)
        if up_row < 0:
            up_row = whole = down_row
        while whole < down_row:
            up_ahead += up[whole]
            whole += 1
        while whole > down_row:
            whole -= 1
            up_ahead -= up[whole]
        part = (joined - whole) * (up[whole] if joined >= 0 else 1.0)
        up_row, up_ahead, entered = _entry(up, up_volume, up_row, up_ahead + part)
        up_ahead -= part
        if edge > start:
            row = edge - 1
            mass = heat = 0.0
            for at in range(max(int(entered_before), 0), up_row + 1):
                since = entered_before if at == 0 else max(entered_before, at)
                passed = up[at] * max(min(entered, at + 1) - since, 0.0)
                mass += passed
                heat += passed * inlet_c[at]
            mean_c = heat / mass if mass > 1e-12 else inlet_c[up_row]
            joined_mean = 0.5 * (joined + joined_before)
            loss = up_loss * (joined_mean - 0.5 * (entered + entered_before))
            loss += down_loss * (edge - 0.5 - joined_mean)
            kept = math.exp(-min(loss, _MOST_LOSS))
            arriving_c = ambient_c[row] + kept * (mean_c - ambient_c[row])
            if row == start:
                lagged_c, lagged_kept = arriving_c, kept
            if row >= first:
                out[0, row - first] = arriving_c + in_mean * (lagged_c - arriving_c)
                out[1, row - first] = kept + in_mean * (lagged_kept - kept)
                out[2, row - first] = mass
            lagged_c = arriving_c + fade * (lagged_c - arriving_c)
            lagged_kept = kept + fade * (lagged_kept - kept)
        joined_before, entered_before = joined, entered
        if edge < len(up):
            down_ahead += down[edge]


@njit(cache=True, nogil=True, error_model="numpy")
def mixed(
    inlet_c: Array,
    ambient_c: Array,
    trunk: Array,
    service: Array,
    paths: Array,
    first: int,
    returning: bool,
) -> Array:
    """The temperature and the share of heat kept, [2, outlets, rows from `first`].

    `paths` is [loads, sources, column]. Supply water runs from the sources through `trunk` and
    then `service`; when `returning`, the inlets are the loads and it runs the other way.
    """
    loads, sources, _ = paths.shape
    rows = len(ambient_c) - first
    total = np.zeros((3, sources if returning else loads, rows))
    one = np.empty((3, rows))
    for load in range(loads):
        for source in range(sources):
            p = paths[load, source]
            if p[WEIGHT] <= 0:
                continue
            trunk_loss, service_loss = p[TRUNK_LOSS] / p[TRUNK], p[SERVICE_LOSS] / p[SERVICE]
            if returning:
                inlet, outlet, up, down = load, source, service[load], trunk[source]
                path = (p[SERVICE], p[TRUNK], service_loss, trunk_loss, p[LAG])
            else:
                inlet, outlet, up, down = source, load, trunk[source], service[load]
                path = (p[TRUNK], p[SERVICE], trunk_loss, service_loss, p[LAG])
            _carry(inlet_c[inlet], ambient_c, up, down, path, first, one)
            for row in range(rows):
                weight = p[WEIGHT] * (one[2, row] + 1e-9 if returning else up[first + row])
                total[0, outlet, row] += weight * one[0, row]
                total[1, outlet, row] += weight * one[1, row]
                total[2, outlet, row] += weight
    for outlet in range(total.shape[1]):
        for row in range(rows):
            total[0, outlet, row] /= total[2, outlet, row]
            total[1, outlet, row] /= total[2, outlet, row]
    return total[:2]
