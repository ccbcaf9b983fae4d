"""From the latest screened row to the hours ahead, stage by stage.

1. `stages.supply`: the ambient, and the sources' supply where no plan gives it.
2. `stages.flow`: the flows under that supply. `stages.draws`: the chance that they run at all.
3. `physics`: the aggregate model carries the past and future supply through those flows.
4. `stages.correction`: what the model leaves over at the loads, given `stages.situation`.
5. `stages.source_return`: the return at the sources.
6. `stages.intervals`: how far off all this is likely to be.

Where a load forecast is given, `stages.load` bends 2 and 5 towards it.
Rows come from `history`, and the model from `refitting`. A new stage is made in `__init__`, fed in
`learn`, asked in `look`, and named in `stored` and `added`.
"""

import math

import numpy as np

from agm_twin.agm.flow_form import Z90
from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.history import History
from agm_twin.forecasting.outlook import Outlook
from agm_twin.forecasting.physics import HORIZON, ModelInputs, around_horizon
from agm_twin.forecasting.row_screen import HOTTEST_C
from agm_twin.forecasting.signals import Occasion, within
from agm_twin.forecasting.stages.correction import CorrectionStage
from agm_twin.forecasting.stages.draws import DrawStage
from agm_twin.forecasting.stages.flow import FlowStage
from agm_twin.forecasting.stages.intervals import Intervals
from agm_twin.forecasting.stages.situation import Situation, situation_of
from agm_twin.forecasting.stages.source_return import ReturnStage
from agm_twin.forecasting.stages.supply import AMBIENT, SupplyStage
from agm_twin.forecasting.state import AS_NEW, ByPlan, Learning

_OPEN_K = 0.01  # keeps an interval open below a forecast of 0 °C


class Pipeline(Learning):
    stored = {
        "supply": "supply",
        "own_plan_c": "supply.ahead_c",
        "flows": "_flow",
        "standstill": "_draws",
        "residuals": "_correction",
        "residual_k": "_correction.residual_k",
        "returns": "_return",
        "intervals": "_intervals",
        "load": "load",
    }
    added = {"load": AS_NEW}

    def __init__(self, history: History) -> None:
        self._history, self._clock = history, history.clock
        self.supply, self._flow = SupplyStage(history), FlowStage(history)
        self.load = self._flow.load
        self._correction, self._return = CorrectionStage(history), ReturnStage(history)
        self._draws = DrawStage(history.clock, history.sensor_nodes)
        self._intervals = ByPlan(self._new_intervals)

    def learn(self, model: AggregateModel | None) -> Array:
        """Learn from the latest row. Returns the residuals of the loads that run steadily."""
        history, sensors = self._history, self._history.sensors
        running_c = np.where(
            history.standing[history.sensor_nodes], np.nan, history.water_c[sensors]
        )
        for intervals in self._intervals.values():
            intervals.learn(running_c)
        self._draws.learn(history.standing, np.isfinite(history.flow_kg_s))
        self._flow.learn()
        self._return.learn()
        residual_k = self._correction.learn(model)
        self.supply.learn(surprise_k=residual_k - self._correction.now.slow)
        return np.where(history.restarting[len(history.sources) :], np.nan, residual_k)

    def change_model(self, residuals_k: Array, first: bool) -> None:
        """Take the new model's residuals in the window, NaN where a load stood or was not read."""
        self._correction.change_model(residuals_k)
        if first:  # the errors so far are those of persistence
            self._intervals.clear()

    def look(self, model: AggregateModel | None, given_c: Array | None, issue: bool) -> Outlook:
        """The outlook for a plan, which may have gaps. What is issued will be learned from.

        The plan has one row more than the horizon. Without a model, the latest readings stay.
        """
        steps, history, past = self._clock.steps, self._history, self._history.past
        occasion, weather = Occasion(issued=issue, planned=given_c is not None), self.supply.now
        plan_c, blind = self.supply.completed(given_c)
        ambient_c = self.supply.ahead_c[:, AMBIENT]
        if not math.isfinite(plan_c.sum() + past.source_c[-1].sum()):
            model = None
        warmer_k = weather.fast[AMBIENT] - weather.slow[AMBIENT]
        flow_kg_s, flow_gain = self._flow.ahead(model, plan_c, warmer_k, occasion)
        draws = self._draws.ahead(history.standing)
        inputs = past.then(*(np.concatenate([x, x[-1:]]) for x in (plan_c, ambient_c, flow_kg_s)))
        forecast_c = history.last_c[None, history.sensors].repeat(steps, axis=0)
        correction_k = np.zeros((steps, len(history.loads)))
        hottest_c = np.full(history.nodes, np.inf)
        if model is None:
            situation = situation_of(history, inputs.source_c, None, draws)
        else:
            if given_c is not None:
                np.copyto(inputs.source_c[-1], given_c[-1], where=np.isfinite(given_c[-1]))
            modelled = around_horizon(model, inputs, steps)
            situation = situation_of(history, inputs.source_c, modelled.supply_c, draws)
            correction_k = self._correction.ahead_k(modelled, situation, occasion)
            return_c = self._return.ahead_c(modelled, plan_c, occasion)
            water_c = np.concatenate([modelled.supply_c[HORIZON] + correction_k, return_c], axis=1)
            np.copyto(forecast_c, within(water_c, 0.0, HOTTEST_C), where=~np.isnan(water_c))
            if given_c is not None:  # no load gets hotter water than a source has given or will
                fed_c = inputs.source_c[-steps - self._clock.fading_rows :].max()
                hottest_c[: len(history.loads)] = np.fmax(modelled.supply_c.max(axis=0), fed_c)
        return Outlook(
            model=model,
            forecast=self._with_interval(forecast_c, situation, hottest_c, blind, occasion),
            plan_c=plan_c,
            flow_kg_s=flow_kg_s,
            ambient_c=ambient_c,
            past=ModelInputs(*(part[: -steps - 1] for part in inputs)),  # a copy: history moves on
            correction_k=correction_k,
            flow_gain=flow_gain,
            return_gain=self._return.gain(occasion.planned),
            draw_probability=draws.probability.astype(float),
        )

    def _with_interval(
        self,
        forecast_c: Array,
        situation: Situation,
        hottest_c: Array,
        blind: Indices,
        occasion: Occasion,
    ) -> Forecast:
        """A stale sensor or a blind supply widens the interval by rule, and teaches it nothing."""
        history, planned = self._history, occasion.planned
        kept = occasion.issued or planned in self._intervals
        intervals = self._intervals[planned] if kept else self._new_intervals(planned)
        stale = history.silent[history.sensors] * np.isfinite(history.last_c[history.sensors])
        below_k, above_k = intervals.margins(situation, np.fmax(hottest_c - forecast_c, 0), stale)
        learned_c = np.where(stale > 0, np.nan, forecast_c)
        if blind.any():
            more_k = Z90 * self.supply.doubt_k(blind)
            below_k, above_k = np.hypot(below_k, more_k), np.hypot(above_k, more_k)
            learned_c = np.where(more_k > 0, np.nan, learned_c)
        below_k = np.minimum(below_k, np.maximum(forecast_c, _OPEN_K))  # water is not below 0 °C
        forecast = Forecast(forecast_c, forecast_c - below_k, forecast_c + above_k)
        if occasion.issued:
            intervals.issue(learned_c, forecast.lower_c, forecast.upper_c)
        return forecast

    def _new_intervals(self, planned: bool) -> Intervals:
        """They begin from those of the other kind. To lose the plan adds the supply's own error."""
        intervals = Intervals(self._clock, len(self._history.sensors))
        if other := self._intervals.get(not planned):
            supply_k = self.supply.error_k()[self._clock.anchor_rows].max(axis=1, keepdims=True)
            intervals.begin_from(other.record, 0.0 if planned else supply_k)
        return intervals
