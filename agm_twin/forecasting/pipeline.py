"""From the latest row to the hours ahead: inputs, then physics, then what physics leaves over."""

import math

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, State
from agm_twin.forecasting import physics
from agm_twin.forecasting.clock import HOUR_S, Clock, Stateful
from agm_twin.forecasting.history import Meters
from agm_twin.forecasting.intervals import Intervals
from agm_twin.forecasting.outlook import Forecast, Outlook, thirst
from agm_twin.forecasting.physics import ModelInputs, Outputs
from agm_twin.forecasting.signals import Extra, Signals
from agm_twin.forecasting.tracker import FAST, LAST, MID, ODD_MID, SLOW, SWING, Tracker

_Z90 = 1.645
_WATER_RANGE_C = (0.0, 200.0)
_STEADY_FLOW, _VARIABLE_FLOW = 0.015, 0.05  # mean relative swings
_NEVER = 1e-3  # a share of rows
_STEEP_K = 10.0  # a row; a larger change to come is a switch, and not felt beforehand
_SURPRISE_K = 10.0  # the most that one load may count
_WILD = 6.0  # times a signal's usual jump

# The outside features of each group, in the order in which they are passed.
_OF_SUPPLY = (
    Extra(doubt=0.5),  # a constant
    Extra(),  # the ambient against its last hours
    Extra(),  # the ambient against its daily course
    Extra(doubt=1.0),  # its reading if it stands still, or else what the loads have seen first
)
_OF_FLOW = (
    Extra(0.8, 0.4),  # the water that makes up for a cooler supply
    Extra(doubt=0.05),  # a constant
    Extra(),  # the other flows
    Extra(doubt=0.01),  # the ambient against its last days
)
_OF_RESIDUAL = (
    Extra(doubt=0.3),  # a constant
    Extra(),  # the modelled change of the loss
    Extra(),  # the other loads' residuals
    Extra(),  # the slope of the modelled supply,
    Extra(),  # its size,
    Extra(),  # the slope a row earlier,
    Extra(),  # a row later, which is large where the source's meter is not upstream of the load,
    Extra(),  # and at a likely restart
    Extra(),  # the reading of a load that stands still
    Extra(at_restart=0.3),  # its residual
)
_OF_RETURN = (
    Extra(doubt=0.3),  # a constant
    Extra(),  # the change of the supply
    Extra(0.7),  # the modelled change of the return
    Extra(),  # the slope of the supply
    Extra(),  # the reading of a source that stands still
)


class Forecaster(Stateful):
    _STATE = (
        *("_supply", "_flows", "_residuals", "_returns", "_standstill"),
        *("_own_plan_c", "_residual_k"),
    )

    def __init__(self, clock: Clock, meters: Meters, sources: int, loads: int) -> None:
        self._clock, self._meters = clock, meters
        self._sources, self._nodes = sources, sources + loads
        # Where the sensors are among the meters' temperatures, and their nodes.
        self.sensors = np.r_[sources : self._nodes + sources]
        self.sensor_nodes = self.sensors % self._nodes
        self._supply = Signals(clock, sources + 1, _OF_SUPPLY, 0.8)  # the last one is the ambient
        self._flows = Signals(clock, self._nodes, _OF_FLOW, 1.0, _WILD)  # as logarithms
        self._residuals = Signals(clock, loads, _OF_RESIDUAL, 0.4, _WILD)
        self._returns = Signals(clock, sources, _OF_RETURN, 0.5)
        self._fading = np.exp(-np.arange(clock.steps + 1) / clock.rows(6 * HOUR_S, 8))[:, None]
        self._standstill = Tracker(clock, self._nodes)
        self._intervals: dict[bool, Intervals] = {}
        self._own_plan_c = np.full((clock.steps, sources + 1), np.nan)
        self._residual_k = np.full(loads, np.nan)

    @property
    def own_plan_c(self) -> Array:
        """Steps by sources: the supply temperatures to expect if there is no plan."""
        return self._own_plan_c[:, :-1]

    def observe(self, model: AggregateModel | None) -> Array:
        """Learn from the meters' latest row. Returns the residuals of the loads that run."""
        meters, count, nodes = self._meters, self._sources, self._nodes
        standing, restarting = meters.standing, meters.restarting
        read_c, past = meters.water_c[count : nodes + count], meters.past()
        for intervals in self._intervals.values():
            intervals.learn(read_c, standing[self.sensor_nodes])
        self._standstill.observe(standing + 0 * meters.flow_kg_s)
        self._flows.observe(np.log(np.where(standing, np.nan, meters.flow_kg_s)), restarting)
        self._returns.observe(np.where(standing[:count], np.nan, read_c[-count:]))
        modelled_c = np.nan if model is None else physics.run(model, past, 1).supply_c[0]
        self._residual_k = read_c[:-count] - modelled_c
        residual_k = np.where(standing[count:], np.nan, self._residual_k)
        self._residuals.observe(residual_k, restarting[count:])
        self._observe_supply(past, residual_k - self._residuals.tracker.now[SLOW])
        return np.where(restarting[count:], np.nan, residual_k)

    def _observe_supply(self, past: ModelInputs, surprise_k: Array) -> None:
        """Where a source's meter is not upstream of all loads, their surprise foretells it."""
        meters, count = self._meters, self._sources
        standing = np.concatenate([meters.standing[:count], [False]])
        read_c = np.concatenate([meters.water_c[:count], meters.ambient_c])
        self._supply.observe(np.where(standing, np.nan, read_c))
        now = self._supply.tracker.now
        foretold_k = _within(_known(surprise_k), -_SURPRISE_K, _SURPRISE_K).sum() / len(surprise_k)
        hint_k = np.where(standing, _known(meters.last_c[: count + 1] - now[SLOW]), foretold_k)
        hint_k[-1] = 0
        extras = [1.0, now[LAST, -1] - now[MID, -1], now[ODD_MID, -1], hint_k]
        plan_c = self._supply.forecast(extras, standing, issue=True)
        held_c = np.concatenate([past.source_c[-1], past.ambient_c[-1:]])
        self._own_plan_c = np.where(self._supply.seen, plan_c, held_c)

    def change_model(self, residuals_k: Array, first: bool) -> None:
        """Take the new model's residuals in the window, NaN where a load stood or was not read."""
        settled_k = residuals_k.copy()
        for rows in range(1, min(self._meters.restart_rows, 8) + 1):
            settled_k[rows:][np.isnan(residuals_k[:-rows])] = np.nan
        self._residuals.retrace(settled_k)
        if first:
            for intervals in self._intervals.values():
                intervals.loosen()

    def look(self, model: AggregateModel | None, given_c: Array | None, issue: bool) -> Outlook:
        """The outlook for a plan, which may have gaps. What is issued will be learned from.

        The plan has one row more than the horizon.
        """
        steps, meters, count = self._clock.steps, self._meters, self._sources
        past, planned = meters.past(), given_c is not None
        plan_c, blind = self.completed(given_c)
        ambient_c = self._own_plan_c[:, -1]
        forecast_c = meters.last_c[None, count : self._nodes + count].repeat(steps, axis=0)
        correction_k = np.zeros((steps, self._nodes - count))
        if not math.isfinite(plan_c.sum() + past.source_c[-1].sum()):
            model = None
        flow_kg_s, variable = self._flows_ahead(model, past, plan_c, issue, planned)
        will_stand = self._will_stand()
        inputs = past.then(*(np.concatenate([x, x[-1:]]) for x in (plan_c, ambient_c, flow_kg_s)))
        if model is not None:
            if given_c is not None:
                np.copyto(inputs.source_c[-1], given_c[-1], where=np.isfinite(given_c[-1]))
            ahead = _around_horizon(model, inputs, steps)
            correction_k = self._correction_k(ahead, past, will_stand, issue, planned)
            return_c = self._return_c(ahead, past, plan_c, issue, planned)
            modelled_c = np.concatenate([ahead.supply_c[2:-1] + correction_k, return_c], axis=1)
            np.copyto(
                forecast_c, _within(modelled_c, *_WATER_RANGE_C), where=modelled_c == modelled_c
            )
        return Outlook(
            model,
            self._with_interval(forecast_c, will_stand, blind, issue, planned),
            plan_c,
            flow_kg_s,
            ambient_c,
            ModelInputs(*(part[: -steps - 1] for part in inputs)),  # a copy, as the meters move on
            correction_k,
            variable * _within(self._flows.weight_of(0, planned), 0, 1.5),
            _within(self._returns.weight_of(1, planned), -1, 1),
        )

    def completed(self, plan_c: Array | None) -> tuple[Array, np.ndarray]:
        """The plan without gaps, and for how many rows each value goes back to no knowledge."""
        clock, own_c = self._clock, self.own_plan_c
        silent = self._meters.silent[: self._sources]
        if plan_c is None:
            return own_c.copy(), silent[None].repeat(clock.steps, axis=0)
        plan_c = plan_c[: clock.steps]
        known = np.isfinite(plan_c)
        if known.all():
            return plan_c, np.zeros(plan_c.shape, dtype=np.int64)
        leads = clock.leads[:, None]
        latest = np.maximum.accumulate(np.where(known, leads, 0), axis=0)
        ahead_k = np.take_along_axis(plan_c - own_c, np.maximum(latest - 1, 0), axis=0)
        ahead_k *= np.exp((latest - leads) / clock.rows(6 * HOUR_S, 8))
        blind = np.where(latest > 0, -latest, silent) + leads
        return own_c + np.where(latest > 0, ahead_k, 0), blind

    def _flows_ahead(
        self,
        model: AggregateModel | None,
        past: ModelInputs,
        plan_c: Array,
        issue: bool,
        planned: bool,
    ) -> tuple[Array, Array]:
        """Steps by nodes, and by node how far its flow is a variable one, from 0 to 1."""
        flows = self._flows
        now = flows.tracker.now
        variable = _within((now[SWING] - _STEADY_FLOW) / (_VARIABLE_FLOW - _STEADY_FLOW), 0, 1)
        if not flows.seen.any():
            return np.full((self._clock.steps, self._nodes), np.nan), variable
        cooler = 0.0 if model is None else variable * thirst(model, past, plan_c)
        weather = self._supply.tracker.now[:, -1]
        extras = [
            cooler,
            1.0,
            flows.of_others(),
            weather[FAST] - weather[SLOW],
        ]
        ahead = flows.forecast(extras, self._meters.restarting, issue, planned)
        lowest, highest = np.minimum(now[SLOW], now[LAST]), np.maximum(now[SLOW], now[LAST])
        ahead = _within(ahead, np.where(flows.seen, lowest - 2, np.nan), highest + 2)
        return np.exp(ahead), variable

    def _will_stand(self) -> Array | None:
        """Now and at each lead, by nodes: the chance of standing still. None if no node has."""
        if not self._standstill.now[SLOW].max() > _NEVER:
            return None
        usual = self._standstill.course()
        return _within(usual + (self._meters.standing - usual[0]) * self._fading, 0, 1)

    def _correction_k(
        self,
        ahead: Outputs,
        past: ModelInputs,
        will_stand: Array | None,
        issue: bool,
        planned: bool,
    ) -> Array:
        """What to add to the modelled supply.

        While a load runs, no feature holds the level of the plan, only its slope, so that a
        lasting change of plan arrives as the physics says.
        """
        count, supply_c = self._sources, ahead.supply_c
        standing = self._meters.restarting[count:]
        slope_k = supply_c[1:] - supply_c[:-1]
        excess_k = past.source_c[-1].sum() / count - past.ambient_c[-1]
        stale_k = _known(self._residual_k) * standing
        extras = [
            1.0,
            (ahead.kept[2:-1] - ahead.kept[1]) * excess_k,
            self._residuals.of_others(),
            slope_k[1:-1],
            np.abs(slope_k[1:-1]),
            slope_k[:-2],
            _within(slope_k[2:], -_STEEP_K, _STEEP_K),
            0.0 if will_stand is None else slope_k[1:-1] * will_stand[:-1, count:],
            stale_k + (supply_c[1] - supply_c[2:-1]) * standing if standing.any() else 0.0,
            stale_k,
        ]
        return self._residuals.forecast(extras, standing, issue, planned) * self._residuals.seen

    def _return_c(
        self, ahead: Outputs, past: ModelInputs, plan_c: Array, issue: bool, planned: bool
    ) -> Array:
        count, returns = self._sources, self._returns
        supply_c = np.concatenate([past.source_c[-1:], plan_c])
        standing = self._meters.standing[:count]
        read_c = self._meters.last_c[self._nodes : self._nodes + count]
        extras = [
            1.0,
            plan_c - supply_c[0],
            _known(ahead.return_c[2:-1] - ahead.return_c[1]),
            plan_c - supply_c[:-1],
            _known(read_c - returns.tracker.now[SLOW]) * standing,
        ]
        return_c = returns.forecast(extras, standing, issue, planned)
        return np.where(returns.seen, return_c, ahead.return_c[2:-1])

    def _with_interval(
        self,
        forecast_c: Array,
        will_stand: Array | None,
        blind: np.ndarray,
        issue: bool,
        planned: bool,
    ) -> Forecast:
        meters, nodes = self._meters, self.sensor_nodes
        intervals, standing = self._intervals_for(planned, issue), meters.standing[nodes]
        stale = meters.silent[self.sensors] * np.isfinite(meters.last_c[self.sensors])
        will_stand = None if will_stand is None else will_stand[1:].take(nodes, axis=1)
        below_k, above_k = intervals.margins(standing, will_stand, stale)
        learned_c = forecast_c + np.where(stale > 0, np.nan, 0.0)
        if blind.any():
            more_k = _Z90 * self._supply_doubt_k(blind)
            below_k, above_k = np.hypot(below_k, more_k), np.hypot(above_k, more_k)
            learned_c = np.where(more_k > 0, np.nan, learned_c)
        forecast = Forecast(forecast_c, forecast_c - below_k, forecast_c + above_k)
        if issue:
            intervals.issue(learned_c, *forecast[1:], standing)
        return forecast

    def _supply_doubt_k(self, blind: np.ndarray) -> Array:
        """Steps by one: the error of a supply temperature that is neither measured nor planned."""
        error_k = self._supply.regression().error()[:, :-1]
        error_k = np.take_along_axis(error_k, blind.clip(1, self._clock.steps) - 1, axis=0)
        unforeseen_k = 0.5 * np.sqrt(np.minimum(blind * self._clock.step_s / HOUR_S, 48))
        doubt_k = np.hypot(error_k, unforeseen_k) * (blind > 0) * self._supply.seen[:-1]
        return doubt_k.max(axis=1, keepdims=True)

    def _intervals_for(self, planned: bool, keep: bool) -> Intervals:
        if planned in self._intervals:
            return self._intervals[planned]
        intervals = Intervals(self._clock, len(self.sensors))
        if other := self._intervals.get(not planned):
            supply_k = self._supply.regression().error()[self._clock.anchor_rows, :-1]
            intervals.begin_from(other, 0.0 if planned else supply_k.max(axis=1, keepdims=True))
        if keep:
            self._intervals[planned] = intervals
        return intervals

    def snapshot(self) -> State:
        kinds = [[planned, learned.snapshot()] for planned, learned in self._intervals.items()]
        return {**super().snapshot(), "intervals": kinds}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._intervals = {}
        for planned, learned in state["intervals"]:
            self._intervals_for(planned, keep=True).restore(learned)


def _around_horizon(model: AggregateModel, inputs: ModelInputs, steps: int) -> Outputs:
    """The row before the latest, the latest, the horizon and the row after it."""
    if len(inputs.ambient_c) < steps + 3:
        inputs = ModelInputs(*(np.concatenate([part[:1], part]) for part in inputs))
    return physics.run(model, inputs, steps + 3, returns=True)


# These two run many times a row, where `nan_to_num` and `clip` take five times as long.
def _known(values: Array) -> Array:
    return np.where(values == values, values, 0.0)


def _within(values: Array, lowest: Array | float, highest: Array | float) -> Array:
    return np.minimum(np.maximum(values, lowest), highest)
