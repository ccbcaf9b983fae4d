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
_LAGS_TO_FORGET = 12.0


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _at(flow: Array, row: int) -> float:
    """Before the first row, the flow is taken to have been typical."""
    return flow[min(row, len(flow) - 1)] if row >= 0 else 1.0


@njit(cache=True, nogil=True, error_model="numpy")
def _entered(flow: Array, volume: float, time: float) -> float:
    """When the water entered that leaves `volume` at `time`."""
    row = math.ceil(time) - 1
    while row >= 0 and flow[row] * (time - row) < volume:
        volume -= flow[row] * (time - row)
        time, row = float(row), row - 1
    return time - volume / _at(flow, row)


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _kept(loss: float) -> float:
    if loss > 0.06:
        return math.exp(-loss)
    # The usual case, to 1e-10 and several times faster.
    return 1 - loss * (1 - loss * (1 / 2 - loss * (1 / 6 - loss * (1 / 24 - loss * (1 / 120)))))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "arcp"})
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
    that arrives. `path` holds both volumes, both losses a row of residence, and the lag.

    Three clocks advance together: when water leaves, when it joined `down`, and when it entered
    `up`. Until one of them reaches the end of a row, all flows and the inlet are constant.
    """
    up_volume, down_volume, up_loss, down_loss, lag = path
    fade = math.exp(-1 / lag) if lag > 0 else 0.0
    in_mean = lag * (1 - fade)
    start = max(first - int(_LAGS_TO_FORGET * lag + 0.9), 0)
    joined = _entered(down, down_volume, float(start))
    entered = _entered(up, up_volume, joined)
    join_row, entry_row = math.floor(joined), math.floor(entered)
    lagged_c = lagged_kept = 0.0
    for row in range(start, len(down)):
        left, excess_k, kept, mass = 1.0, 0.0, 0.0, 0.0
        while left > 0:
            join_rate = down[row] / _at(down, join_row)
            arriving = join_rate * _at(up, join_row)
            entry_rate = arriving / _at(up, entry_row)
            # Before the first row nothing changes, so all of that time is one piece.
            join_end, entry_end = max(join_row + 1, 0), max(entry_row + 1, 0)
            to_join, to_entry = (join_end - joined) / join_rate, (entry_end - entered) / entry_rate
            piece = max(min(left, to_join, to_entry), 0.0)
            joined_mean = joined + 0.5 * piece * join_rate
            loss = up_loss * (joined_mean - entered - 0.5 * piece * entry_rate)
            loss += down_loss * (row + 1 - left + 0.5 * piece - joined_mean)
            share = piece * _kept(max(loss, 0.0))
            excess_k += share * (inlet_c[min(max(entry_row, 0), row)] - ambient_c[row])
            kept += share
            mass += piece * arriving
            joined += piece * join_rate
            entered += piece * entry_rate
            left -= piece
            if to_join <= piece:
                join_row = join_end
            if to_entry <= piece:
                entry_row = entry_end
        arriving_c = ambient_c[row] + excess_k
        if row == start:
            lagged_c, lagged_kept = arriving_c, kept
        if row >= first:
            out[0, row - first] = arriving_c + in_mean * (lagged_c - arriving_c)
            out[1, row - first] = kept + in_mean * (lagged_kept - kept)
            out[2, row - first] = mass
        lagged_c = arriving_c + fade * (lagged_c - arriving_c)
        lagged_kept = kept + fade * (lagged_kept - kept)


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
