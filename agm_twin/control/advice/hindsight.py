"""What the advice would have saved over a recording.

The adviser plans the whole recording with hindsight of its flows. What the model leaves over of
each reading stays as it was, so only the effect of the change comes from the model. What a
recording cannot show is varied, which gives the range: the margin that the forecasts would have
needed, how the returns answer a cooler supply, and how well the sensors show the pipes' loss.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from agm_twin.agm.flow_form import DEFAULT_AMBIENT_C, with_stand_ins
from agm_twin.agm.model import AggregateModel
from agm_twin.assets.substation import ROOM_C
from agm_twin.control.advice.adviser import OUT_OF_REACH, advice_from
from agm_twin.control.advice.limits import PlantLimits
from agm_twin.control.advice.planner import sent_kg_s
from agm_twin.control.advice.wording import beyond_k
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import RunError
from agm_twin.core.water import WATER
from agm_twin.forecasting import physics
from agm_twin.forecasting.clock import DAY_S, HOUR_S
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.outlook import Outlook
from agm_twin.forecasting.physics import ModelInputs
from agm_twin.metering.flows import flows_of, held, standing
from agm_twin.metering.readings import Readings

_BLOCK_S, _OVERLAP_S = 7 * DAY_S, DAY_S / 2  # planned at once, and on either side of that
_ROUNDS = 5
_VALVE_SWING = 0.03  # a flow that varies by less, beyond its noise, is set by a pump
_USUAL_RISE = 0.35  # of a return for a supply that is 1 K cooler, at 80 °C and 42 °C
_ERROR_PER_K = 0.1  # of the model for each kelvin beyond the supply seen
_LEAST_ALLOWANCE_K = 0.5  # for plans that are made hour by hour, however good the forecasts


class Assumptions(NamedTuple):
    margins: float  # times that of the forecasts' errors
    radiators: float  # how fully returns rise by the radiators' law
    valves: float  # the share of a flow that answers; the rest is bypasses
    loss: float  # times the pipes' loss as the sensors show it


LIKELY = Assumptions(margins=1, radiators=0.5, valves=0.9, loss=1)
BEST = Assumptions(margins=0, radiators=0, valves=0.6, loss=1.25)
WORST = Assumptions(margins=2, radiators=1, valves=1, loss=0.75)


class Estimate(NamedTuple):
    likely: float
    low: float
    high: float


@dataclass(frozen=True)
class Hindsight:
    recorded_c: Array  # rows by sources, NaN where a source was not read or stood still
    plans_c: Array  # the same for the likely, the best and the worst case
    short: Mask  # rows by loads: even the likely plan is not safely at the minimum
    cooler_k: Estimate
    saved_loss_mwh: Estimate | None  # these two need flows
    extra_flow: Estimate | None  # as a share of the recorded flow


def hindsight(
    model: AggregateModel,
    screened: Readings,
    minimum_c: Array,
    plant: PlantLimits,
    confidence: float,
    below_k: Array,
    seen_c: Array,
) -> Hindsight:
    """`below_k` is by load: the reach of a 90 % interval at the lead of its delay."""
    record = _Record(model, screened)
    likely = record.planned(LIKELY, minimum_c, plant, confidence, below_k)
    unseen_k = _ERROR_PER_K * beyond_k(likely.plan_c, seen_c).mean() + _LEAST_ALLOWANCE_K
    best = record.planned(BEST, minimum_c, plant, confidence, below_k)
    worst = record.planned(WORST, minimum_c + unseen_k, plant, confidence, below_k)
    plans = likely, best, worst
    cooler_k = [record.cooler_k(plan) for plan in plans]
    saved = extra = None
    if record.loss_mwh_per_k > 0:
        saved = _spread([
            case.loss * record.loss_mwh_per_k * k * (1 - record.mean_rise(case))
            for case in (LIKELY, BEST, WORST) for k in cooler_k
        ])  # fmt: skip
        extra = _spread([
            record.extra_flow(plan.plan_c, case)
            for case in (LIKELY, BEST, WORST) for plan in plans
        ])  # fmt: skip
    plans_c = np.array([np.where(np.isnan(record.read_c), np.nan, plan.plan_c) for plan in plans])
    return Hindsight(record.read_c, plans_c, likely.short, _spread(cooler_k), saved, extra)


def _spread(values: list[float]) -> Estimate:
    return Estimate(float(values[0]), float(min(values)), float(max(values)))


class _Planned(NamedTuple):
    plan_c: Array
    short: Mask


class _Record:
    """A recording without gaps, as the model takes it."""

    def __init__(self, model: AggregateModel, screened: Readings) -> None:
        count, still = len(model.sources), standing(screened)
        supply_c, flow_kg_s = np.where(still, np.nan, screened.supply_c), flows_of(screened)
        self._model, self.read_c, self._draws = model, supply_c[:, :count], ~still[:, count:]
        self._inputs = inputs = ModelInputs(
            with_stand_ins(held(screened.supply_c[:, :count])),
            np.nan_to_num(held(screened.ambient_c), nan=DEFAULT_AMBIENT_C),
            held(flow_kg_s),
            held(screened.return_c[:, count:]),
        )
        modelled_c = physics.run(model, inputs, len(screened)).supply_c
        hour = 2 * round(HOUR_S / model.step_s / 2) + 1  # its median leaves the sensors' noise out
        residual_k = pd.DataFrame(supply_c[:, count:] - modelled_c)
        smooth_k = residual_k.rolling(hour, center=True, min_periods=1).median().to_numpy()
        self._residual_k = np.nan_to_num(held(smooth_k))
        self._return_c = np.array(pd.DataFrame(inputs.load_return_c).median())
        mean_c = np.array(pd.DataFrame(supply_c[:, count:]).mean())
        # The radiators' law: (supply − room) · (return − room) is the same for the same heat.
        rise = (self._return_c - ROOM_C) / np.maximum(mean_c - ROOM_C, 1)
        self._rise = np.nan_to_num(rise, nan=_USUAL_RISE).clip(0, 1)
        running = pd.DataFrame(np.where(still, np.nan, flow_kg_s)[:, count:])
        running = running.rolling(hour, center=True, min_periods=1).median()
        self._valves = np.array(running.std() > _VALVE_SWING * running.mean())
        self._load_kg_s = np.nan_to_num(inputs.flow_kg_s[:, count:].mean(axis=0))
        self._sent_kg_s = sent_kg_s(inputs.flow_kg_s, count)
        self._counted = np.isfinite(self.read_c).any(axis=1)
        self.loss_mwh_per_k = self._loss_mwh_per_k(modelled_c + self._residual_k)

    def _loss_mwh_per_k(self, arriving_c: Array) -> float:
        """Of the supply pipes over the recording, for each kelvin above their surroundings."""
        inputs, count, at = self._inputs, len(self._model.sources), self._counted
        sent_c = _mixed(inputs.source_c[at], inputs.flow_kg_s[at, :count])
        drop_k = sent_c - _mixed(arriving_c[at], inputs.flow_kg_s[at, count:])
        loss_kwh = (
            WATER.heat_capacity_kj_kg_k * self._sent_kg_s[at].sum() * self._model.step_s / HOUR_S
        )
        return float(loss_kwh * drop_k / max(sent_c - inputs.ambient_c[at].mean(), 1) / 1000)

    def mean_rise(self, case: Assumptions) -> float:
        """Of the returns for a supply that is 1 K cooler. At constant flow they fall with it."""
        rise = np.where(self._valves, case.radiators * self._rise, -1.0)
        return float(np.average(rise, weights=self._load_kg_s + 1e-9))

    def cooler_k(self, planned: _Planned) -> float:
        return float(np.nanmean(self.read_c - planned.plan_c))

    def extra_flow(self, plan_c: Array, case: Assumptions) -> float:
        flow_kg_s = self._outlook(np.s_[:], case, np.zeros(1)).flows_under(plan_c)
        sent = sent_kg_s(flow_kg_s, len(self._model.sources))
        return float(sent[self._counted].sum() / self._sent_kg_s[self._counted].sum() - 1)

    def planned(
        self,
        case: Assumptions,
        minimum_c: Array,
        plant: PlantLimits,
        confidence: float,
        below_k: Array,
    ) -> _Planned:
        block, overlap = (max(round(s / self._model.step_s), 1) for s in (_BLOCK_S, _OVERLAP_S))
        plan_c, short = self._inputs.source_c.copy(), np.zeros_like(self._draws)
        counted = np.asarray(self._counted)
        for first in range(0, len(plan_c), block):
            begin, own = max(first - overlap, 0), np.s_[first : first + block]
            if not counted[own].any():
                continue
            rows = np.s_[begin : first + block + overlap]
            outlook = self._outlook(rows, case, case.margins * below_k)
            if not (advice := advice_from(outlook, minimum_c, plant, confidence, rounds=_ROUNDS)):
                raise RunError("The solver found no plan for the estimate of the saving.")
            plan_c[own] = advice.plan_c[first - begin :][:block]
            for load, start, end, _, cause in advice.shortfalls:
                if cause == OUT_OF_REACH:
                    short[max(begin + start, first) : min(begin + end, first + block), load] = True
        return _Planned(plan_c, short & counted[:, None])

    def _outlook(self, rows: slice, case: Assumptions, below_k: Array) -> Outlook:
        """As if these rows had been forecast without error."""
        model, count = self._model, len(self._model.sources)
        plan_c, ambient_c, flow_kg_s, _ = (part[rows] for part in self._inputs)
        past = ModelInputs(plan_c[:1], ambient_c[:1], flow_kg_s[:1], self._return_c[None])
        modelled_c = physics.run(model, past.then(plan_c, ambient_c, flow_kg_s), len(plan_c))
        forecast_c = np.hstack([modelled_c.supply_c + self._residual_k[rows], plan_c])
        lower_c = forecast_c.copy()
        lower_c[:, :-count] -= below_k
        gain = self._valves * case.valves * (1 + case.radiators * self._rise)
        gain = np.r_[[np.average(gain, weights=self._load_kg_s + 1e-9)] * count, gain]
        return Outlook(
            model=model,
            forecast=Forecast(forecast_c, lower_c, forecast_c),
            plan_c=plan_c,
            flow_kg_s=flow_kg_s,
            ambient_c=ambient_c,
            past=past,
            correction_k=self._residual_k[rows],
            flow_gain=np.broadcast_to(gain, flow_kg_s.shape),
            return_gain=np.zeros_like(plan_c),
            draw_probability=np.hstack([self._draws[rows], np.ones_like(plan_c)]),
        )


def _mixed(water_c: Array, flow_kg_s: Array) -> float:
    """The mean temperature by flow, or the plain one where no flow is measured."""
    return float(np.average(water_c, weights=np.nan_to_num(flow_kg_s) + 1e-9))
