"""One side of the network, supply or return, through one step: node by node with the flow.

The old state is read and a new one written, so a step that fails or lacks room changes nothing.
"""

import math

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.network.compiled import Records, at, helper, kernel
from agm_twin.network.kernels.parcels import mean_decay, merge, turn_round
from agm_twin.network.kernels.pipe import MOST_CUTS, drain, end_temperature, fill, pass_wall
from agm_twin.network.kernels.streams import mean, mix, put, thin

PIPE = np.dtype(
    [
        ("start", "i4"),
        ("end", "i4"),
        ("cooling_per_s", "f8"),
        ("wall_kg", "f8"),  # the water that would hold as much heat
        ("area_m2", "f8"),
        ("warmer_k", "f8"),  # its surroundings, than those of the others
    ]
)
# A pipe's parcels. `forward` is 1 if the outlet is at the pipe's `to` end, or else -1.
# Snapshots hold these field names.
CONTENT = np.dtype([("first", "i4"), ("end", "i4"), ("forward", "f8"), ("wall_c", "f8")])
NODE = np.dtype(
    [
        ("first", "i4"),  # its stream
        ("end", "i4"),
        ("fed_kg_s", "f8"),  # by its own source or load
        ("fed_c", "f8"),
        ("standing_m2", "f8"),
        ("standing_m2_c", "f8"),
    ]
)
SETTINGS = np.dtype(
    [
        ("step_s", "f8"),
        ("ambient_c", "f8"),
        ("stream_tolerance_k", "f8"),
        ("parcel_tolerance_k", "f8"),
        ("most_pieces", "i8"),
        ("merge_above", "i8"),
        ("most_parcels", "i8"),
    ]
)
OUT_OF_PARCELS, OUT_OF_PIECES = -1, -2


@helper
def _note_standing(node: Records, area_m2: float, temperature_c: float) -> None:
    node.standing_m2 += area_m2
    node.standing_m2_c += area_m2 * temperature_c


@helper
def _stand(
    pipe: Records,
    content: Records,
    old: Records,
    nodes: Records,
    cooling: float,
    ambient_c: float,
    paper_share: float | None,
) -> None:
    """Tell the nodes at both ends of a standing pipe its mean temperature there."""
    outlet_c = end_temperature(old[content.first], 1.0, ambient_c, paper_share)
    inlet_c = end_temperature(old[content.end - 1], -1.0, ambient_c, paper_share)
    if pipe.wall_kg > 0:
        outlet_c = content.wall_c
    start_c, end_c = (inlet_c, outlet_c) if content.forward > 0 else (outlet_c, inlet_c)
    fade = mean_decay(cooling)
    _note_standing(at(nodes, pipe.start), pipe.area_m2, ambient_c + (start_c - ambient_c) * fade)
    _note_standing(at(nodes, pipe.end), pipe.area_m2, ambient_c + (end_c - ambient_c) * fade)


@helper
def _advance_pipe(
    pipe: Records,
    before: Records,
    after: Records,
    flow_kg_s: float,
    old: Records,
    new: Records,
    used: int,
    nodes: Records,
    pieces: Records,
    top: int,
    settings: Records,
    half_step_s: float | None,
    read_on: bool,
) -> tuple[int, int, int, float]:
    """Returns the new `used`, the range of the stream that leaves, and the heat lost."""
    ambient_c, cooling = settings.ambient_c + pipe.warmer_k, settings.step_s * pipe.cooling_per_s
    moved_kg = abs(flow_kg_s) * settings.step_s
    paper_share = None if half_step_s is None else math.exp(-half_step_s * pipe.cooling_per_s)
    if flow_kg_s * before.forward < 0:
        turn_round(old, before.first, before.end)
        before.forward = -before.forward
    after.first, after.forward, after.wall_c = used, before.forward, before.wall_c
    used, end, room_kg, lost = drain(
        old, before.first, before.end, new, used, pieces, top, moved_kg, cooling, ambient_c,
        paper_share,
    )  # fmt: skip
    if moved_kg > 0:
        inlet = at(nodes, pipe.start if flow_kg_s > 0 else pipe.end)
        used, end, lost_new = fill(
            new, used, pieces, inlet.first, inlet.end, end, moved_kg, room_kg, cooling, ambient_c,
            paper_share,
        )  # fmt: skip
        lost += lost_new
        if pipe.wall_kg > 0:
            walled, after.wall_c, lost_wall = pass_wall(
                pieces, top, end, pipe.wall_kg, before.wall_c, moved_kg, cooling, ambient_c,
                settings.stream_tolerance_k, read_on,
            )  # fmt: skip
            top, end, lost = end, walled, lost + lost_wall
    else:
        _stand(pipe, before, old, nodes, cooling, ambient_c, paper_share)
        fall_k = (before.wall_c - ambient_c) * cooling * mean_decay(cooling)
        after.wall_c -= fall_k
        lost += pipe.wall_kg * fall_k
    if used - after.first > settings.merge_above:
        used = merge(new, after.first, used, settings.parcel_tolerance_k, settings.most_parcels)
    after.end = used
    return used, top, end, lost


@kernel
def sweep(
    pipes: Records,
    order: Indices,
    starts: Indices,
    touching: Indices,
    pipe_kg_s: Array,
    sign: float,
    before: Records,
    after: Records,
    old: Records,
    new: Records,
    nodes: Records,
    pieces: Records,
    settings_array: Records,
    half_step_s: float | None,
    node_c: Array,
) -> tuple[int, float, float]:
    """Advance the supply side (`sign` 1) or the return side (-1), and fill in `node_c`.

    `order` lists the nodes in the direction of the supply flow, and `touching[starts[n]:
    starts[n + 1]]` the pipes at node n. `half_step_s` selects the paper's method.
    Returns the number of parcels (or what ran out), and the heat lost and held in kg K.
    """
    settings = settings_array[0]
    tolerance_k, most = settings.stream_tolerance_k, settings.most_pieces
    # From a literal 0, numba would compile every helper a second time.
    zero: int = np.int64(0)  # type: ignore[assignment]
    used, top, lost, held = zero, zero, 0.0, 0.0
    for rank in range(len(order)):
        n = at(order, rank if sign > 0 else len(order) - 1 - rank)
        node, bottom, first = at(nodes, n), top, top
        if top + 1 > len(pieces):
            return OUT_OF_PIECES, 0.0, 0.0
        inflow_kg_s, mean_c = node.fed_kg_s, node.fed_c
        read_on = (
            inflow_kg_s != 0 or at(starts, n + 1) - at(starts, n) != 1
        )  # by a pipe that it feeds
        if inflow_kg_s > 0:
            top = put(pieces, top, 1.0, mean_c)
        for k in range(at(starts, n), at(starts, n + 1)):
            p = at(touching, k)
            pipe, flow_kg_s = at(pipes, p), sign * at(pipe_kg_s, p)
            # A pipe is advanced from the node that it feeds, or from its end if it stands.
            if n != (pipe.start if flow_kg_s < 0 else pipe.end):
                continue
            inlet = at(nodes, pipe.start + pipe.end - n)
            count = at(before, p).end - at(before, p).first + 1
            if flow_kg_s != 0:
                count += inlet.end - inlet.first
            if used + count > len(new):
                return OUT_OF_PARCELS, 0.0, 0.0
            if 2 * top - first + 3 * (count + 2 * MOST_CUTS) > len(pieces):
                return OUT_OF_PIECES, 0.0, 0.0
            used, begin, end, lost_here = _advance_pipe(
                pipe, at(before, p), at(after, p), flow_kg_s, old, new, used, nodes, pieces, top,
                settings, half_step_s, read_on,
            )  # fmt: skip
            lost += lost_here
            held += pipe.wall_kg * at(after, p).wall_c
            if flow_kg_s != 0:
                inflow_kg_s += abs(flow_kg_s)
                if top > first:
                    share = abs(flow_kg_s) / inflow_kg_s
                    begin, end = end, mix(pieces, first, top, begin, end, share)
                first, top = begin, end
                if top - bottom > 8 * most:  # a hub with very many pipes
                    first, top = bottom, thin(pieces, first, top, bottom, tolerance_k, most)[0]
        if top == first:
            # Only a flow too small to count can leave a node that nothing enters.
            top, mean_c = put(pieces, top, 1.0, settings.ambient_c), math.nan
        elif not read_on:
            top, mean_c = bottom, mean(pieces, first, top)
        elif top - bottom > 1 or node.fed_kg_s == 0:
            top, mean_c = thin(pieces, first, top, bottom, tolerance_k, most)
        node.first, node.end, node_c[n] = bottom, top, mean_c
    for n in range(len(nodes)):
        node = at(nodes, n)
        if math.isnan(node_c[n]):
            stands = node.standing_m2 > 0
            node_c[n] = node.standing_m2_c / node.standing_m2 if stands else settings.ambient_c
        node.fed_kg_s = node.standing_m2 = node.standing_m2_c = 0.0
    for i in range(used):
        held += new[i].mass_kg * (new[i].base_c + (new[i].excess_k if half_step_s is None else 0.0))
    return used, lost, held
