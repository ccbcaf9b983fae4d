"""The coolest plan that meets every need, as a short series of quadratic programs.

    minimise    mean supply + a little for its changes + a high price for each need that is missed
    subject to  need(row, load) <= supply(row, load) + Σ gain · (plan − last plan)(origin)

As in `mpc`, set-points run straight between hourly knots, and the AGM is linearised about the last
plan at the flows which that plan would cause. The water of one row at one load has left a source
within a short span. So two runs of the model give each need's `gain` and `origin`, and of all the
needs with one origin only the hardest enters the program, whose size is thus free of the loads'.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agm_twin.control.advice.limits import PlantLimits
from agm_twin.control.mpc.horizon import Horizon
from agm_twin.control.network_ahead import Supply
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program

_SETTLED_K = 0.1  # a further round would change the plan by less than a plant can follow
_MISS_PRICE = 1000.0  # of 1 K in one row, against 1 for a supply that is 1 K warmer for a period
_CHANGE_PRICE = 0.1  # of a squared change between knots: a one-hour dip stays within 2.5 K
# The divide between two plants' water wanders, which the model cannot foresee. At this price of a
# squared difference they part by about 2 K for the sake of a cooler mean.
_APART_PRICE = 0.25
_USUAL_LOSS_K = 5.0  # from the highest need to a first guess of the supply
_NUDGE_K = 0.01  # small enough for the flows' answer to be linear
_LEAST_GAIN = 0.02  # below it, a load or the flow does not answer the plant at all
_MIXES = 3  # needs whose main source's share differs by a third count as of different origins
# A flow's distance from its limit as kelvin, by the usual drop from supply to return.
_FLOW_K = 30.0
FLOW_ALLOWANCE = 0.95  # of the greatest flow is planned for, as the load forecast errs by 5 %


@dataclass(frozen=True)
class Needs:
    """The network over the horizon, and what is asked of it."""

    flows: Callable[[Array], Array]  # rows by nodes, for a plan
    supply: Supply
    need_c: Array  # rows by loads, with the margin; NaN where there is none
    plant: PlantLimits
    present_c: Array | None  # by source; the ramp starts from it


@dataclass(frozen=True)
class Outcome:
    """What a plan does. The columns of a need are the loads, and then the flow if it is limited."""

    plan_c: Array  # rows by sources
    supply_c: Array  # rows by loads
    flow_kg_s: Array  # rows by nodes
    spare_k: Array  # rows by needs
    gain: Array  # sources by rows by needs: the kelvin of `spare_k` for one at that source
    origin: Array  # likewise: the row, with its fraction, in which that water left the source
    reached: Mask  # rows by needs: there is one, and its water is mostly the plan's

    def mean_origin(self, at: Mask) -> Array:
        return (self.origin * self.gain).sum(axis=0)[at] / self.gain.sum(axis=0)[at]


def coolest(needs: Needs, horizon: Horizon, start_c: Array, rounds: int) -> Outcome | None:
    """None if the model or the solver gives no numbers."""
    plant = needs.plant
    outcome = _outcome(needs, np.clip(start_c, plant.lowest_c, plant.highest_c))
    for _ in range(rounds):
        if not np.isfinite(outcome.supply_c).all():
            return None
        if (plan_c := _improved(needs, horizon, outcome)) is None:
            return None
        change_k, outcome = np.abs(plan_c - outcome.plan_c).max(), _outcome(needs, plan_c)
        if change_k < _SETTLED_K:
            break
    return outcome


def _outcome(needs: Needs, plan_c: Array) -> Outcome:
    (rows, sources), most_kg_s = plan_c.shape, needs.plant.most_kg_s
    flow_kg_s = needs.flows(plan_c)

    def spare(tried_c: Array) -> tuple[Array, Array]:
        supply_c = needs.supply(tried_c, flow_kg_s)
        if most_kg_s is None:
            return supply_c, supply_c
        total_kg_s = np.maximum(sent_kg_s(needs.flows(tried_c), sources), 1e-9)
        room_k = _FLOW_K * np.log(FLOW_ALLOWANCE * most_kg_s / total_kg_s)
        return supply_c, np.column_stack([supply_c, room_k])

    supply_c, level_k = spare(plan_c)
    gain, origin = np.empty((2, sources, *level_k.shape))
    for source, nudge_k in enumerate(_NUDGE_K * np.eye(sources)):
        rising_k = nudge_k * (np.arange(rows) / rows)[:, None]
        gain[source] = np.fmax((spare(plan_c + nudge_k)[1] - level_k) / _NUDGE_K, 1e-9)
        origin[source] = (spare(plan_c + rising_k)[1] - level_k) / _NUDGE_K * rows / gain[source]
    spare_k = level_k - np.pad(needs.need_c, [(0, 0), (0, int(most_kg_s is not None))])
    total = gain.sum(axis=0)
    # To mend a mixture through its smaller part would take a far hotter supply.
    mostly = np.logical_or.accumulate(total >= total.max(axis=0) / 2)
    reached = mostly & (total > _LEAST_GAIN) & np.isfinite(spare_k)
    origin = np.clip(np.nan_to_num(origin), 0, rows - 1)
    return Outcome(plan_c, supply_c, flow_kg_s, spare_k, gain, origin, reached)


def sent_kg_s(flow_kg_s: Array, sources: int) -> Array:
    """By row: the sources' flow, or the loads' if that is more. 0 if none is measured."""
    return np.maximum(*(np.nansum(part, axis=1) for part in np.hsplit(flow_kg_s, [sources])))


def hardest(groups: Indices, lack_k: Array) -> Indices:
    """The position of the largest `lack_k` in each group, in the order of the groups."""
    most_k = np.full(groups.max(initial=0) + 1, -np.inf)
    np.maximum.at(most_k, groups, lack_k)
    (best,) = np.nonzero(lack_k == most_k[groups])
    return best[np.unique(groups[best], return_index=True)[1]]


def _improved(needs: Needs, horizon: Horizon, about: Outcome) -> Array | None:
    plant, program, sources = needs.plant, Program(), about.plan_c.shape[1]
    knots = program.variables((horizon.periods + 1, sources), plant.lowest_c, plant.highest_c)
    changes = knots[1:] - knots[:-1]
    reach_k = plant.ramp_k_per_h * horizon.period_h
    program.constrain(changes, -reach_k, reach_k)
    if needs.present_c is not None:
        present_c = np.clip(needs.present_c, plant.lowest_c, plant.highest_c)
        first = knots.mixed(horizon.basis[:1])
        program.constrain(
            first, present_c - reach_k / horizon.per, present_c + reach_k / horizon.per
        )
    if about.reached.any():
        program.constrain_softly(_spare(knots, horizon, about), lower=0, price=_MISS_PRICE)
    flow_kg_s = np.nan_to_num(about.flow_kg_s[:, :sources].mean(axis=0))
    weights = flow_kg_s if (flow_kg_s > 0).all() else np.ones(sources)
    periods = horizon.basis.sum(axis=0) / horizon.per  # that each knot stands for
    program.add_cost(knots * np.outer(periods, weights / weights.sum()))
    program.add_squares(changes, _CHANGE_PRICE / sources)
    if sources > 1:  # a source whose range excludes the others' supply is not tied to that
        usual_c = np.fmax.reduce(needs.need_c, axis=None, initial=0) + _USUAL_LOSS_K
        apart = knots - np.clip(usual_c, plant.lowest_c, plant.highest_c)
        program.add_squares(apart - apart.mapped(*_mean_of_rows(apart.shape)), _APART_PRICE)
    solution = program.solve(tolerance=1e-6)
    return horizon.basis @ solution.value(knots) if solution.status == "optimal" else None


def _mean_of_rows(shape: tuple[int, ...]) -> tuple[sparse.csr_array, tuple[int, int]]:
    mean = sparse.kron(sparse.eye_array(shape[0]), np.full((1, shape[1]), 1 / shape[1]))
    return sparse.csr_array(mean), (shape[0], 1)


def _spare(knots: Affine, horizon: Horizon, about: Outcome) -> Affine:
    """Of the hardest need from each origin, in kelvin at the sources."""
    at, (rows, sources) = about.reached, about.plan_c.shape
    total = about.gain[:, at].sum(axis=0)
    share, origin = about.gain[:, at] / total, about.origin[:, at]
    sent_c = [np.interp(origin[s], np.arange(rows), about.plan_c[:, s]) for s in range(sources)]
    asked_c = (share * sent_c).sum(axis=0) - about.spare_k[at] / total
    mix = share.argmax(axis=0) * _MIXES + (share.max(axis=0) * _MIXES - 1e-6).astype(np.int64)
    row = (share * origin).sum(axis=0).round().astype(np.int64)
    kept = hardest(row * sources * _MIXES + mix, asked_c)
    position = (origin[:, kept] + 1) / horizon.per  # among the knots, as in `Horizon.basis`
    before = np.minimum(position.astype(np.int64), horizon.periods - 1)
    weights = np.array([before + 1 - position, position - before]) * share[:, kept]
    columns = np.array([before, before + 1]) * sources + np.arange(sources)[:, None]
    lines = np.broadcast_to(np.arange(len(kept)), weights.shape)
    matrix = sparse.csr_array(
        (weights.ravel(), (lines.ravel(), columns.ravel())), (len(kept), knots.constant.size)
    )
    return knots.mapped(matrix, kept.shape) - asked_c[kept]
