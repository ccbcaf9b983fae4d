"""Plug flow along a path of two volumes, each emptied by its own flow.

Everything here is dimensionless. Time is in rows, flows are relative to their typical value, and
so a volume is the number of rows that water needs to cross it at typical flow. Arrays hold one
node a line, rows along the last axis.
"""

import math

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Mask

# The columns of a path.
TRUNK, SERVICE, TRUNK_LOSS, SERVICE_LOSS, LAG, WEIGHT = range(6)
_LAGS_TO_FORGET = 12.0
_LEAST_FLOW = 1e-3  # of the typical one, so that standing water keeps a finite age
_MOST_FLOW = 30.0


@njit(cache=True, nogil=True, error_model="numpy")
def relative(flow_kg_s: Array, typical_kg_s: Array, follows_loads: Mask, out: Array) -> None:
    """From rows by nodes, the relative flow of each source's trunk and each load's service pipe.

    A flow that is missing is taken to be typical. A load without a meter follows the trunks.
    """
    sources, rows = len(follows_loads), len(flow_kg_s)
    drawn, trunks, usually_drawn = np.zeros(rows), np.zeros(rows), 0.0
    for node in range(len(typical_kg_s) - 1, -1, -1):
        typical, mine = typical_kg_s[node], out[node]
        for row in range(rows):
            flow = flow_kg_s[row, node]
            mine[row] = min(flow, _MOST_FLOW * typical) if flow == flow else typical
        if node >= sources:
            usually_drawn += typical
            for row in range(rows):
                drawn[row] += mine[row]
        elif follows_loads[node] or sources == 1:
            # A lone source feeds at least what the loads draw, whatever its meter says.
            typical = usually_drawn if follows_loads[node] else typical
            for row in range(rows):
                mine[row] = drawn[row] if follows_loads[node] else max(mine[row], drawn[row])
        per_kg_s = 1 / typical
        for row in range(rows):
            mine[row] = max(mine[row] * per_kg_s, _LEAST_FLOW) if typical > 0 else 1.0
        if node < sources:
            for row in range(rows):
                trunks[row] += mine[row] / sources
    for node in range(sources, len(typical_kg_s)):
        if not typical_kg_s[node] > 0:
            for row in range(rows):
                out[node, row] = trunks[row]


@njit(cache=True, nogil=True, error_model="numpy")
def _entered(flow: Array, volume: float, time: float) -> float:
    """When the water entered that leaves `volume` at `time`."""
    row = math.ceil(time) - 1
    while row >= 0 and flow[row] * (time - row) < volume:
        volume -= flow[row] * (time - row)
        time, row = float(row), row - 1
    # Before the first row, the flow is taken to have been typical.
    return time - volume / (flow[row] if row >= 0 else 1.0)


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
    start = max(first - math.ceil(_LAGS_TO_FORGET * lag), 0)
    joined = _entered(down, down_volume, float(start))
    entered = _entered(up, up_volume, joined)
    # The rows that the two earlier clocks are in. All time before the first row is row -1.
    join_row, entry_row = max(math.floor(joined), -1), max(math.floor(entered), -1)
    last = len(down) - 1
    up_joining = up[join_row] if join_row >= 0 else 1.0
    up_entering = up[entry_row] if entry_row >= 0 else 1.0
    # Pieces are counted in mass of `down`. These are the rows that a unit of it takes each clock.
    join_pace = 1 / down[join_row] if join_row >= 0 else 1.0
    entry_pace = join_pace * up_joining / up_entering
    to_join, to_entry = (join_row + 1 - joined) / join_pace, (entry_row + 1 - entered) / entry_pace
    loss = up_loss * (joined - entered) + down_loss * (start - joined)
    lagged_c = lagged_kept = 0.0
    for row in range(start, len(down)):
        left, pace = down[row], 1 / down[row]
        heat = kept = mass = 0.0
        while left > 0:
            piece = min(left, min(to_join, to_entry))
            more = piece * (up_loss * (join_pace - entry_pace) + down_loss * (pace - join_pace))
            share = piece * _kept(max(loss + 0.5 * more, 0.0))
            heat += share * inlet_c[min(max(entry_row, 0), row)]
            kept += share
            mass += piece * join_pace * up_joining
            loss += more
            left, to_join, to_entry = left - piece, to_join - piece, to_entry - piece
            if to_join <= 0:
                join_row = min(join_row + 1, last)
                to_join, up_joining = down[join_row], up[join_row]
                to_entry *= entry_pace
                join_pace = 1 / to_join
                entry_pace = up_joining / (to_join * up_entering)
                to_entry /= entry_pace
            if to_entry <= 0:
                entry_row = min(entry_row + 1, last)
                up_entering = up[entry_row]
                to_entry = up_entering / (join_pace * up_joining)
                entry_pace = 1 / to_entry
        kept *= pace
        excess_k = heat * pace - kept * ambient_c[row]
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
