"""Newton's method on the flows in the chords: the pipes that close loops.

Every iterate conserves mass, since the forest carries whatever the chords do not. The linear step
is solved as a network of conductances, one node eliminated at a time. That stays sparse however
many loops there are, and it only ever adds positive numbers.
"""

import math

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.network.compiled import Records, helper, kernel
from agm_twin.network.kernels.friction import boosted_drop
from agm_twin.network.kernels.tree import NEGLIGIBLE

# The forest's pipes, parents first, and then the chords. Nodes are numbered in elimination order.
LINK = np.dtype(
    [
        ("pipe", "i4"),
        ("parent", "i4"),
        ("child", "i4"),
        ("sign", "i4"),
        ("slot", "i8"),  # its place among the conductances
        ("tree_kg_s", "f8"),  # the flow if the chords carried none
        ("flow_kg_s", "f8"),
        ("conductance", "f8"),
        ("miss_pa", "f8"),  # of a chord: the sum of the drops round its loop
        ("change_kg_s", "f8"),
    ]
)
JOINT = np.dtype(
    [("drawn_kg_s", "f8"), ("pressure_pa", "f8"), ("residue_pa", "f8"), ("conductance", "f8")]
)
_TOLERANCE = 1e-10  # of the total flow


@helper
def _route(links: Records, first_chord: int, joints: Records) -> None:
    for i in range(len(joints)):
        joints[i].drawn_kg_s = joints[i].pressure_pa = joints[i].residue_pa = 0.0
    for i in range(len(links) - 1, -1, -1):
        link = links[i]
        if i >= first_chord:
            joints[link.parent].drawn_kg_s += link.flow_kg_s
            joints[link.child].drawn_kg_s -= link.flow_kg_s
        else:
            link.flow_kg_s = link.tree_kg_s + joints[link.child].drawn_kg_s
            joints[link.parent].drawn_kg_s += joints[link.child].drawn_kg_s


@helper
def _measure(links: Records, first_chord: int, joints: Records, friction: Records) -> float:
    """Find each loop's miss. Returns the slope of the dissipation along the last change."""
    slope = 0.0
    for i in range(len(links)):
        link = links[i]
        drop_pa, derivative = boosted_drop(friction[link.pipe], link.sign * link.flow_kg_s)
        drop_pa *= link.sign
        link.conductance = 1 / derivative
        parent, child = joints[link.parent], joints[link.child]
        if i < first_chord:
            # Keep what rounding takes from each sum. The drops round a loop of wide, nearly idle
            # pipes would else vanish beside the pressure upstream, and its water would circle.
            child.pressure_pa = parent.pressure_pa - drop_pa
            lost_pa = (parent.pressure_pa - child.pressure_pa) - drop_pa
            child.residue_pa = parent.residue_pa + lost_pa
        else:
            apart_pa = child.pressure_pa - parent.pressure_pa
            link.miss_pa = (apart_pa + drop_pa) + (child.residue_pa - parent.residue_pa)
            slope += link.miss_pa * link.change_kg_s
    return slope


@helper
def solve_conductances(joints: Records, starts: Indices, later: Indices, values: Array) -> None:
    """The pressures at which each joint sends its `drawn_kg_s` into the conductances."""
    for k in range(len(joints)):
        total = 0.0
        for a in range(starts[k], starts[k + 1]):
            total += values[a]
        joints[k].conductance = total
        for a in range(starts[k], starts[k + 1]):
            share = values[a] / total
            joints[later[a]].drawn_kg_s += share * joints[k].drawn_kg_s
            slot = starts[later[a]]
            for b in range(a + 1, starts[k + 1]):
                while later[slot] != later[b]:
                    slot += 1
                values[slot] += share * values[b]
    for k in range(len(joints) - 1, -1, -1):
        total = joints[k].drawn_kg_s
        for a in range(starts[k], starts[k + 1]):
            total += values[a] * joints[later[a]].pressure_pa
        joints[k].pressure_pa = total / joints[k].conductance if joints[k].conductance else 0.0


@helper
def _newton_step(
    links: Records,
    first_chord: int,
    joints: Records,
    starts: Indices,
    later: Indices,
    values: Array,
) -> tuple[float, float]:
    """Move the chord flows. Returns the largest change, and the slope before the move."""
    for i in range(len(values)):
        values[i] = 0.0
    for i in range(len(joints)):
        joints[i].drawn_kg_s = 0.0
    for i in range(len(links)):
        link = links[i]
        values[link.slot] += link.conductance
        joints[link.parent].drawn_kg_s += link.conductance * link.miss_pa
        joints[link.child].drawn_kg_s -= link.conductance * link.miss_pa
    solve_conductances(joints, starts, later, values)
    largest = slope = 0.0
    for i in range(first_chord, len(links)):
        link = links[i]
        push_pa = joints[link.parent].pressure_pa - joints[link.child].pressure_pa - link.miss_pa
        link.change_kg_s = link.conductance * push_pa
        link.flow_kg_s += link.change_kg_s
        largest = max(largest, abs(link.change_kg_s))
        slope += link.miss_pa * link.change_kg_s
    return (largest if math.isfinite(slope) else math.inf), slope


@kernel
def balance_loops(
    links: Records,
    first_chord: int,
    joints: Records,
    starts: Indices,
    later: Indices,
    values: Array,
    friction: Records,
    guess_kg_s: Array,
    guess_scale: float,
    total_kg_s: float,
    most_rounds: int,
    pipe_kg_s: Array,
) -> bool:
    """Add loop flows to the forest's `pipe_kg_s` until pressures balance. False if they do not."""
    for i in range(len(links)):
        link = links[i]
        link.tree_kg_s = link.sign * pipe_kg_s[link.pipe]
        link.flow_kg_s = guess_scale * guess_kg_s[link.pipe]
        link.miss_pa = link.change_kg_s = 0.0
    largest, slope_before = math.inf, -math.inf
    for _ in range(most_rounds):
        _route(links, first_chord, joints)
        if largest <= _TOLERANCE * total_kg_s:
            for i in range(len(links)):
                link = links[i]
                flowing = abs(link.flow_kg_s) > NEGLIGIBLE * total_kg_s
                pipe_kg_s[link.pipe] = link.sign * link.flow_kg_s if flowing else 0.0
            return True
        if _measure(links, first_chord, joints, friction) > 0.5 * abs(slope_before):
            # Far past the minimum, as happens at the kinks of the friction law: go half as far.
            slope_before *= 0.5
            for i in range(first_chord, len(links)):
                links[i].change_kg_s *= 0.5
                links[i].flow_kg_s -= links[i].change_kg_s
        else:
            largest, slope_before = _newton_step(links, first_chord, joints, starts, later, values)
    return False
