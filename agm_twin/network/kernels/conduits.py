"""Flows where pressures decide them: pumps with limits, plants set by pressure, and open valves.

A node's potential is its differential pressure. Each plant, substation and bypass is a conduit
between its node and one common joint at 0 kPa, with a flow from nothing to `most_kg_s`. Every
conduit's drop rises with its flow, so the flows minimise a convex function within bounds. A
primal-dual interior-point method finds them (Nocedal and Wright, Numerical Optimization, ch. 19).
Its number of rounds hardly depends on how many pumps stop or valves open fully.
"""

import math

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.network.compiled import Records, helper, kernel
from agm_twin.network.kernels.friction import boosted_drop
from agm_twin.network.kernels.loops import solve_conductances
from agm_twin.network.kernels.pumps import CURVE, pump_head

CONDUIT = np.dtype(
    [
        *CURVE.descr,
        ("pipe", "i8"),  # or -1 for a plant, a substation or a bypass
        ("start", "i8"),  # joints, in elimination order
        ("end", "i8"),
        ("slot", "i8"),
        ("setpoint_kpa", "f8"),  # a pump is slowed to this
        ("resistance", "f8"),  # of an open valve: kPa over the flow squared
        ("most_kg_s", "f8"),  # 0 takes the conduit out
        ("usual_kg_s", "f8"),  # the scale of its flow
        ("flow_kg_s", "f8"),
        ("spare_kg_s", "f8"),
        ("shut_kpa", "f8"),  # what its check valve holds back
        ("throttled_kpa", "f8"),  # what its control valve takes away
        ("conductance", "f8"),
        ("miss_kpa", "f8"),
        ("change_kg_s", "f8"),
    ]
)
MOST_KPA = 10_000.0  # no pump gives more
_TOLERANCE_KPA = 1e-6
_LAST_BARRIER_KPA = 1e-9
_LEAST_SLOPE_KPA = 1e-7  # at the usual flow, so that no conductance is infinite
_LEAK = 1e-30  # ties joints without any conduit to the common one
_BOLD_ROUNDS = 40  # after these, half steps end any cycle round the kink of a curve


@helper
def _linearise(conduit: Records, friction: Records, apart_kpa: float, barrier_kpa: float) -> float:
    """Set the conductance and the miss to aim at. Returns how far its law is from holding."""
    flow_kg_s = conduit.flow_kg_s
    if conduit.pipe >= 0:
        drop_pa, slope_pa = boosted_drop(friction[conduit.pipe], flow_kg_s)
        conduit.miss_kpa = error_kpa = 2e-3 * drop_pa - apart_kpa
        slope = 2e-3 * slope_pa
    else:
        head_kpa, rise = pump_head(conduit, flow_kg_s)
        if head_kpa >= conduit.setpoint_kpa:
            head_kpa, rise = conduit.setpoint_kpa, 0.0
        miss_kpa = conduit.resistance * flow_kg_s * flow_kg_s - head_kpa - apart_kpa
        error_kpa = miss_kpa - conduit.shut_kpa + conduit.throttled_kpa
        push = barrier_kpa * conduit.usual_kg_s
        conduit.miss_kpa = miss_kpa - push / flow_kg_s + push / conduit.spare_kg_s
        slope = 2 * conduit.resistance * flow_kg_s - rise
        slope += conduit.shut_kpa / flow_kg_s + conduit.throttled_kpa / conduit.spare_kg_s
    conduit.conductance = 1 / (slope + _LEAST_SLOPE_KPA / conduit.usual_kg_s)
    return abs(error_kpa)


@helper
def _valve_changes(conduit: Records, barrier_kpa: float) -> tuple[float, float]:
    push, change_kg_s = barrier_kpa * conduit.usual_kg_s, conduit.change_kg_s
    shut_kpa, throttled_kpa = conduit.shut_kpa, conduit.throttled_kpa
    return (
        (push - shut_kpa * change_kg_s) / conduit.flow_kg_s - shut_kpa,
        (push + throttled_kpa * change_kg_s) / conduit.spare_kg_s - throttled_kpa,
    )


@helper
def _take_step(
    conduits: Records, joints: Records, barrier_kpa: float, longest: float, joint_kpa: Array
) -> tuple[float, float]:
    """Go as far as the bounds allow. Returns that share of the step, and the barrier reached."""
    excess = 1 / longest
    for i in range(len(conduits)):
        one = conduits[i]
        if one.most_kg_s > 0:
            rise_kpa = joints[one.start].pressure_pa - joints[one.end].pressure_pa
            one.change_kg_s = one.conductance * (rise_kpa - one.miss_kpa)
            if one.pipe < 0:
                shut_kpa, throttled_kpa = _valve_changes(one, barrier_kpa)
                flows = max(-one.change_kg_s / one.flow_kg_s, one.change_kg_s / one.spare_kg_s)
                valves = max(-shut_kpa / one.shut_kpa, -throttled_kpa / one.throttled_kpa)
                excess = max(excess, max(flows, valves) / 0.995)
    share, total_kpa, count = 1 / excess, 0.0, 0
    for i in range(len(conduits)):
        one = conduits[i]
        if one.most_kg_s > 0 and one.pipe >= 0:
            one.flow_kg_s += share * one.change_kg_s
        elif one.most_kg_s > 0:
            shut_kpa, throttled_kpa = _valve_changes(one, barrier_kpa)
            one.shut_kpa += share * shut_kpa
            one.throttled_kpa += share * throttled_kpa
            one.flow_kg_s += share * one.change_kg_s
            one.spare_kg_s -= share * one.change_kg_s
            held = one.shut_kpa * one.flow_kg_s + one.throttled_kpa * one.spare_kg_s
            total_kpa += held / one.usual_kg_s
            count += 2
    for k in range(len(joints)):
        joint_kpa[k] += share * joints[k].pressure_pa
    return share, total_kpa / max(count, 1)


@kernel
def balance_conduits(
    conduits: Records,
    joints: Records,
    starts: Indices,
    later: Indices,
    values: Array,
    friction: Records,
    most_rounds: int,
    joint_kpa: Array,
) -> int:
    """Find each conduit's flow and each joint's kPa. Returns -1, or the conduit that is worst off.

    The common joint is the last, and a later neighbour of every other.
    """
    for k in range(len(joints)):
        joint_kpa[k] = 0.0
    for i in range(len(conduits)):
        one = conduits[i]
        one.flow_kg_s = 0.0
        if one.pipe < 0 and one.most_kg_s > 0:
            one.flow_kg_s = 0.5 * one.usual_kg_s
            one.spare_kg_s = one.most_kg_s - one.flow_kg_s
            one.shut_kpa = MOST_KPA * one.usual_kg_s / one.flow_kg_s
            one.throttled_kpa = MOST_KPA * one.usual_kg_s / one.spare_kg_s
    reached_kpa, worst_kpa, share, unbalanced, worst = MOST_KPA, 0.0, 1.0, 1.0, 0
    for done in range(most_rounds):
        # A short step calls for a cautious aim, and the barrier must not outrun the laws.
        aim_kpa = reached_kpa * max(0.02, (1 - share) ** 2)
        aim_kpa = max(aim_kpa, min(reached_kpa, 1e-3 * worst_kpa), 0.5 * _LAST_BARRIER_KPA)
        for a in range(len(values)):
            values[a] = 0.0
        for k in range(len(joints)):
            joints[k].drawn_kg_s = 0.0
            if k < len(joints) - 1:
                values[starts[k + 1] - 1] = _LEAK
        worst_kpa = 0.0
        for i in range(len(conduits)):
            one = conduits[i]
            if one.most_kg_s > 0:
                apart_kpa = joint_kpa[one.start] - joint_kpa[one.end]
                error_kpa = _linearise(one, friction, apart_kpa, aim_kpa)
                if math.isnan(error_kpa):
                    return i
                if error_kpa > worst_kpa:
                    worst, worst_kpa = i, error_kpa
                values[one.slot] += one.conductance
                sent_kg_s = one.conductance * one.miss_kpa - one.flow_kg_s
                joints[one.start].drawn_kg_s += sent_kg_s
                joints[one.end].drawn_kg_s -= sent_kg_s
        if worst_kpa <= _TOLERANCE_KPA and reached_kpa <= _LAST_BARRIER_KPA and unbalanced < 1e-10:
            return -1
        solve_conductances(joints, starts, later, values)
        longest = 1.0 if done < _BOLD_ROUNDS else 0.5
        share, reached_kpa = _take_step(conduits, joints, aim_kpa, longest, joint_kpa)
        unbalanced *= 1 - share
    return worst
