"""From the predictor's outlook to an advice: margins, the plan, and what sets its limit."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.control.advice.limits import PlantLimits
from agm_twin.control.advice.planner import Needs, Outcome, coolest, hardest, sent_kg_s
from agm_twin.control.mpc.horizon import Horizon
from agm_twin.control.network_ahead import MOST_MARGIN_K, interval_below_k, supply_function
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.forecasting.clock import DAY_S, HOUR_S
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.outlook import BY_STEP, Outlook

ROUNDS = 8  # from any first guess; each leaves a third of the error at most
SUBSTATION, FLOW, LOWEST, RAMP = "substation", "flow", "lowest", "ramp"
ON_ITS_WAY, OUT_OF_REACH, DOUBT = "on its way", "out of reach", "doubt"
_LEAST_DRAW = 0.1  # a substation that is less likely to draw asks for nothing
_TAIL = 1.5  # times the longest delay at the mean flow, which leaves room for a slow night
# For a renewed advice: it is followed for up to an hour, and the slowest water is on its way for
# longer than the mean delay. The interval at that delay shows neither.
_HELD_K = 0.3
_BINDS_K = 0.3  # a need with less to spare sets the limit
_MISSED_K = 0.2  # less than this is within a sensor's accuracy


class Shortfall(NamedTuple):
    """A spell of rows in which a load is not safely at its minimum."""

    load: int
    first_row: int
    end_row: int  # the one after its last
    short_k: float  # at worst, with the margin unless the water is on its way
    cause: str


@dataclass(frozen=True)
class Advice:
    """By row of the plan. What sets the limit is the same in all rows of an hour."""

    plan_c: Array  # rows by sources
    limited_by: list[str]
    tightest: Indices  # the load with the least to spare of the hour's water, or -1
    spare_k: Array  # what that has beyond its minimum and its margin
    flow_kg_s: Array  # of all sources; NaN if no flow is measured
    shortfalls: list[Shortfall]  # these go on until the plan's last water has arrived
    onward_c: Array  # the plan up to then


def advice_from(
    outlook: Outlook,
    minimum_c: Array,
    plant: PlantLimits,
    confidence: float,
    *,
    renewed: bool = False,
    present_c: Array | None = None,
    rounds: int = ROUNDS,
) -> Advice | None:
    """The coolest plan over the outlook's steps, or None if there is no model or no solution.

    `minimum_c` is by load or steps by loads. An advice that is `renewed` is soon replaced by the
    next, and not followed to its end. `present_c` is the sources' last reading by default.
    """
    if (model := outlook.model) is None:
        return None
    steps, step_s, loads = len(outlook.plan_c), model.step_s, len(model.loads)
    delay_rows = delays_s(model, outlook.flow_kg_s) / step_s
    per = max(round(HOUR_S / step_s), 1)
    tail_rows = min(_TAIL * delay_rows.max(), DAY_S / step_s) + per
    horizon = Horizon(math.ceil((steps + tail_rows) / per), per, step_s)
    leads = np.minimum(np.arange(horizon.rows), steps - 1)
    longer = _carried_on(outlook, leads)
    minimum_c = np.broadcast_to(minimum_c, (steps, loads))[leads]
    minimum_c = np.where(longer.draw_probability[:, :loads] < _LEAST_DRAW, np.nan, minimum_c)
    if renewed:
        # A load's water is decided for good when it leaves the plant. Beyond that lead, the
        # forecasts' errors are mostly those of a supply that was not known yet.
        leads = np.minimum(leads[:, None], (delay_rows - 1).clip(0).astype(np.int64))
    margin_k = widening(confidence) * interval_below_k(outlook, leads) + renewed * _HELD_K
    needs = Needs(
        flows=longer.flows_under,
        supply=supply_function(longer, horizon.rows),
        need_c=minimum_c + np.fmin(margin_k, MOST_MARGIN_K),
        plant=plant,
        present_c=outlook.past.source_c[-1] if present_c is None else present_c,
    )
    if (outcome := coolest(needs, horizon, longer.plan_c, rounds)) is None:
        return None
    limited_by, tightest, spare_k = _limits(outcome, horizon, plant, steps)
    flow_kg_s = sent_kg_s(outcome.flow_kg_s[:steps], len(model.sources))
    return Advice(
        plan_c=outcome.plan_c[:steps],
        limited_by=limited_by,
        tightest=tightest,
        spare_k=spare_k,
        flow_kg_s=np.where(flow_kg_s > 0, flow_kg_s, np.nan),
        shortfalls=_shortfalls(outcome, minimum_c, margin_k, steps),
        onward_c=outcome.plan_c,
    )


def widening(confidence: float) -> float:
    """From the lower bound of a 90 % interval to one that holds with this confidence.

    Errors are taken to be logistic, whose tails lie between the normal's and Laplace's.
    """
    return math.log(confidence / (1 - confidence)) / math.log(0.95 / 0.05)


def delays_s(model: AggregateModel, flow_kg_s: Array) -> Array:
    """By load: the travel time at the mean of these flows, which are rows by nodes."""
    if model.flow is None:
        return np.nan_to_num(np.fmax.reduce(model.delay_s, axis=1)).clip(0)
    return (model.flow.delay_at(flow_kg_s.mean(axis=0)) * model.flow.share).sum(axis=1)


def _carried_on(outlook: Outlook, steps: Indices) -> Outlook:
    """The plan's last water arrives after the forecast has ended, so its last step holds on."""
    forecast = Forecast(*(values[steps] for values in outlook.forecast))
    arrays = {name: getattr(outlook, name)[steps] for name in BY_STEP}
    return replace(outlook, forecast=forecast, **arrays)


def _limits(
    outcome: Outcome, horizon: Horizon, plant: PlantLimits, steps: int
) -> tuple[list[str], Indices, Array]:
    loads, at = outcome.supply_c.shape[1], outcome.reached
    period = outcome.mean_origin(at).round().astype(np.int64) // horizon.per
    need, spare_k = at.nonzero()[1], outcome.spare_k[at]
    tightest, least_k = np.full(horizon.periods, -1), np.full(horizon.periods, np.nan)
    of_load = np.flatnonzero(need < loads)
    worst = of_load[hardest(period[of_load], -spare_k[of_load])]
    tightest[period[worst]], least_k[period[worst]] = need[worst], spare_k[worst]
    flow_binds = np.isin(np.arange(horizon.periods), period[(need == loads) & (spare_k < _BINDS_K)])
    at_lowest = (horizon.least(outcome.plan_c) < plant.lowest_c + _BINDS_K).all(axis=1)
    kinds = np.select([least_k < _BINDS_K, flow_binds, at_lowest], [SUBSTATION, FLOW, LOWEST], RAMP)
    by_row = np.arange(steps) // horizon.per
    return kinds[by_row].tolist(), tightest[by_row], least_k[by_row]


def _shortfalls(outcome: Outcome, minimum_c: Array, margin_k: Array, steps: int) -> list[Shortfall]:
    rows, loads = minimum_c.shape
    reached, within = outcome.reached[:, :loads], np.arange(rows)[:, None] < steps
    ours = outcome.reached.copy()  # the water that this plan sends, wherever it arrives later
    ours[outcome.reached] = outcome.mean_origin(outcome.reached) < steps
    ours = ours[:, :loads] | within
    below_k = minimum_c - outcome.supply_c
    lacking = reached & (outcome.spare_k[:, :loads] < -_MISSED_K)
    unsafe_k = below_k + np.where(np.isnan(margin_k), MOST_MARGIN_K, margin_k)
    cases = {
        ON_ITS_WAY: (~reached & (below_k > _MISSED_K), below_k),
        OUT_OF_REACH: (lacking, unsafe_k),
        DOUBT: (reached & ~lacking & (unsafe_k > _MISSED_K), unsafe_k),
    }
    found = [
        Shortfall(load, first, end, float(short_k[first:end, load].max()), cause)
        for cause, (short, short_k) in cases.items()
        for load, first, end in _spells(short & ours)
    ]
    return sorted(found, key=lambda spell: -spell.short_k)


def _spells(short: Mask) -> list[list[int]]:
    """The column, the first row and the end of each run of rows."""
    edges = np.diff(short.T.astype(np.int8), axis=1, prepend=0, append=0)
    return np.column_stack([*np.nonzero(edges > 0), np.nonzero(edges < 0)[1]]).tolist()
