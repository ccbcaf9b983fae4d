"""How each pipe bears on a sensor, found by following the water back to its source.

Water that leaves a pipe at time t entered it at t - r, where r is the time in which the pipe's
content M (water and wall) flowed through. With the cooling rate k = U L / (M c),

    T_out(t) = T_ambient + (T_in(t - r) - T_ambient) exp(-k r).

This is differentiated for each pipe and row, along one run of the simulator. A change at a pipe's
outlet reaches a sensor faded by the pipes between, so one pass up the path gives every derivative.
They only steer the fit: its residuals are always the simulator's own.
"""

import numpy as np
from numba import njit

from agm_twin.calibration.metered import MeteredRun
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.water import WATER
from agm_twin.network.graph import Network

# The derivatives of a temperature: by the logarithms of U and of M, by the flow in kg/s, and by
# the wall in kg of water.
BY_LOSS, BY_CONTENT, BY_FLOW, BY_WALL = range(4)
_DERIVATIVES = 4
# With them, for each pipe and row: r in rows, exp(-k r), and the pipe's share of the water that
# reaches its outlet node, signed like its flow.
_RESIDENCE, _GAIN, _SHARE = range(4, 7)
_FAINT = 0.01  # of a sensor's water: a side branch that brings less is not followed
_FADED = 1e-3
_MOST_STRETCH = 3.0  # for water that entered in a trickle, a derivative holds over no real change


def content_kg(network: Network) -> Array:
    """Each pipe's water, and the water that would hold as much heat as its wall."""
    wall_kg = network.wall_j_per_m_k * network.length_m / WATER.heat_capacity_j_kg_k
    return network.volume_m3 * WATER.density_kg_m3 + wall_kg


class Tracer:
    """Follows the water of one run. Its elements are the pipes, then the sources."""

    def __init__(self, network: Network, run: MeteredRun, ambient_c: Array, step_s: float) -> None:
        pipes, nodes = len(network.pipe_ids), len(network.node_ids)
        flow_kg_s = np.ascontiguousarray(run.pipe_kg_s.T)
        supply_c = np.ascontiguousarray(run.supply_c.T)
        inflow_kg_s = np.zeros(supply_c.shape)
        inflow_kg_s[network.source_nodes] = run.flows.source_kg_s.T
        for pipe, flow in enumerate(flow_kg_s):
            inflow_kg_s[network.pipe_to[pipe]] += np.maximum(flow, 0)
            inflow_kg_s[network.pipe_from[pipe]] -= np.minimum(flow, 0)
        np.maximum(inflow_kg_s, 1e-12, out=inflow_kg_s)
        self._table: np.ndarray = np.empty((pipes, len(ambient_c), _SHARE + 1), np.float32)
        mass_kg = content_kg(network)
        wall_share = 1 - network.volume_m3 * WATER.density_kg_m3 / mass_kg
        cooling = step_s * network.loss_w_per_m_k * network.length_m / mass_kg
        cooling /= WATER.heat_capacity_j_kg_k
        for pipe, ends in enumerate(zip(network.pipe_from, network.pipe_to, strict=True)):
            self._table[pipe] = _passage(
                flow_kg_s[pipe].astype(np.float64),
                mass_kg[pipe] / step_s,
                cooling[pipe],
                wall_share[pipe],
                supply_c[list(ends)],
                inflow_kg_s[list(ends)],
                ambient_c,
            )
            self._table[pipe, :, BY_WALL] /= mass_kg[pipe]
        self._fed = run.flows.source_kg_s.T / inflow_kg_s[network.source_nodes]
        self._source_at = np.full(nodes, -1)
        self._source_at[network.source_nodes] = np.arange(len(network.source_nodes))
        forward, backward = (
            np.flatnonzero(used.any(axis=1)) for used in (flow_kg_s > 0, flow_kg_s < 0)
        )
        outlets = np.concatenate([network.pipe_to[forward], network.pipe_from[backward]])
        inlets = np.concatenate([network.pipe_from[forward], network.pipe_to[backward]])
        signs = np.repeat([1, -1], [len(forward), len(backward)])
        feeds = np.column_stack([np.concatenate([forward, backward]), inlets, signs])
        self._feeds = feeds[np.argsort(outlets, kind="stable")]
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(outlets, minlength=nodes))])

    def trace(self, node: int, rows: Indices) -> tuple[Indices, Array, Array]:
        """The elements upstream of a node, the derivatives, and the water's age in rows.

        The derivatives are elements by kinds by rows. A source has the one by its own temperature
        first, and no other.
        """
        room, count = 16, -1
        while count < 0:
            room *= 2
            elements, age = np.empty(room, np.int64), np.empty(len(rows))
            derivatives = np.zeros((room, _DERIVATIVES, len(rows)))
            count = _follow(
                node, rows, self._table, self._starts, self._feeds, self._source_at, self._fed,
                elements, derivatives, age,
            )  # fmt: skip
        return elements[:count], derivatives[:count], age


def _passage(
    flow_kg_s: Array,
    flushing_kg_s: float,
    cooling: float,
    wall_share: float,
    ends_c: Array,
    inflow_kg_s: Array,
    ambient_c: Array,
) -> Array:
    """One pipe's rows of the table. `flushing_kg_s` would replace its content in one row."""
    forward, edges = flow_kg_s > 0, np.arange(len(flow_kg_s) + 1.0)
    middles = edges[:-1] + 0.5
    pace = np.maximum(np.abs(flow_kg_s) / flushing_kg_s, 1e-6)  # contents a row
    passed = np.concatenate([[0], np.cumsum(pace)])
    before = passed[1:] - pace / 2 - 1
    entered = np.where(before < 0, before / pace[0], np.interp(before, passed, edges))
    residence, row_in = middles - entered, np.maximum(entered, 0).astype(np.int64)
    earlier = np.minimum(1 / pace[row_in], _MOST_STRETCH * residence)  # -d entered / d log M

    def at_inlet(values: Array, times: Array) -> Array:
        if forward.all():
            return np.interp(entered, times, values[0])
        return np.where(forward, *(np.interp(entered, times, end) for end in values))

    slope_k = np.diff(ends_c, prepend=ends_c[:, :1])
    gain = np.exp(-cooling * residence)
    excess_k = gain * (at_inlet(ends_c, middles) - ambient_c)
    by_entry = gain * at_inlet(slope_k, edges[:-1]) + cooling * excess_k
    by_loss = -cooling * residence * excess_k
    total_kg_s = np.where(forward, inflow_kg_s[1], inflow_kg_s[0])
    share = flow_kg_s / total_kg_s
    unmixed_k = ambient_c + excess_k - np.where(forward, ends_c[1], ends_c[0])
    by_mixing = np.where(np.abs(share) < 1 - _FADED, unmixed_k / total_kg_s, 0.0)
    by_flow = share * by_entry * residence * earlier / flushing_kg_s + np.sign(share) * by_mixing
    by_content = -by_loss - by_entry * earlier
    rise_k = np.gradient(ends_c, axis=1) if len(pace) > 1 else slope_k
    by_wall = _lagging(np.where(forward, rise_k[1], rise_k[0]), pace, wall_share)
    by_loss, by_content, by_wall = np.abs(share) * [by_loss, by_content, by_wall]
    return np.column_stack([by_loss, by_content, by_flow, by_wall, residence, gain, share])


@njit(cache=True, nogil=True, error_model="numpy")
def _lagging(rise_k: Array, pace: Array, wall_share: float) -> Array:
    """The outlet's derivative s by the wall W, which is a mixed mass: W s' + q s = -T_out'.

    W counts in the pipe's contents, and q in contents a row. Each row is an implicit step.
    """
    found, last = np.empty(len(pace)), 0.0
    for row in range(len(pace)):
        found[row] = last = (wall_share * last - rise_k[row]) / max(wall_share + pace[row], _FAINT)
    return found


@njit(cache=True, nogil=True, error_model="numpy")
def _follow(
    sensor: int,
    rows: Indices,
    table: Array,
    starts: Indices,
    feeds: Indices,
    source_at: Indices,
    fed: Array,
    elements: Indices,
    derivatives: Array,
    age: Array,
) -> int:
    """Fill in the last three. Returns the number of elements, or -1 if they lack room."""
    pipes, last = len(table), table.shape[1] - 1
    slot_of, count = np.zeros(pipes + len(fed), np.int64), 0  # counted from 1
    waiting = np.empty((len(feeds) + int(2 / _FAINT), 3))
    for column in range(len(rows)):
        waiting[0, 0], waiting[0, 1], waiting[0, 2] = sensor, rows[column], 1.0
        top, arrived, aged = 1, 0.0, 0.0
        while top:
            top -= 1
            node, time, weight = int(waiting[top, 0]), waiting[top, 1], waiting[top, 2]
            row = max(int(time + 0.5), 0)
            beside = min(max(row + (1 if time > row else -1), 0), last)
            source = source_at[node]
            for feed in range(starts[node], starts[node + 1] + (source >= 0)):
                is_source = feed == starts[node + 1]
                element = pipes + source if is_source else feeds[feed, 0]
                if is_source:
                    share = fed[source, row]
                else:
                    share = table[element, row, _SHARE] * feeds[feed, 2]
                if share <= 0:
                    continue
                if not slot_of[element]:
                    if count == len(elements):
                        return -1
                    elements[count] = element
                    count += 1
                    slot_of[element] = count
                slot = slot_of[element] - 1
                if is_source:
                    derivatives[slot, 0, column] += weight * share
                    arrived += weight * share
                    aged += weight * share * (rows[column] - time)
                    continue
                flowing = table[element, beside, _SHARE] * feeds[feed, 2] > 0
                far = min(abs(time - row), 0.5) if flowing else 0.0
                for kind in range(_DERIVATIVES):
                    here, there = table[element, row, kind], table[element, beside, kind]
                    derivatives[slot, kind, column] += weight * (here + far * (there - here))
                onward = weight * share * table[element, row, _GAIN]
                if onward > (_FADED if share >= 0.5 else _FAINT) and top < len(waiting):
                    waiting[top, 0], waiting[top, 2] = feeds[feed, 1], onward
                    waiting[top, 1] = time - table[element, row, _RESIDENCE]
                    top += 1
        age[column] = aged / arrived if arrived > 0 else np.inf
    return count
