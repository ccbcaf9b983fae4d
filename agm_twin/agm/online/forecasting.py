"""From the latest row to the hours ahead: inputs, then physics, then what physics leaves over."""

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.agm.online import physics
from agm_twin.agm.online.clock import HOUR_S, Clock, Stateful
from agm_twin.agm.online.intervals import Intervals
from agm_twin.agm.online.meters import Meters
from agm_twin.agm.online.outlook import Forecast, Outlook, thirst
from agm_twin.agm.online.physics import Inputs, Outputs
from agm_twin.agm.online.signals import Extra, Signals
from agm_twin.agm.online.tracker import FAST, LAST, MID, ODD_MID, SLOW, SWING, Tracker
from agm_twin.arrays import Array, Mask, State

_Z90 = 1.645
_WATER_RANGE_C = (0.0, 200.0)
_STEADY_FLOW, _VARIABLE_FLOW = 0.015, 0.05  # mean relative swings

# The outside features of each group, in the order in which they are passed.
_OF_SUPPLY = (Extra(doubt=0.5), Extra(), Extra(), Extra())
_OF_FLOW = (Extra(0.8, 0.4), Extra(doubt=0.05), Extra(), Extra(doubt=0.01))
_OF_RESIDUAL = (
    Extra(doubt=0.3),
    Extra(doubt=0.2),
    Extra(),
    Extra(),
    Extra(),
    Extra(),
    Extra(),
    Extra(doubt=0.2),
)
_OF_RETURN = (Extra(doubt=0.3), Extra(), Extra(0.7), Extra(), Extra())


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
        self._sensor_nodes = self.sensors % self._nodes
        self._supply = Signals(clock, sources + 1, _OF_SUPPLY, 0.8)  # the last one is the ambient
        self._flows = Signals(clock, self._nodes, _OF_FLOW, 1.0, 6)  # as logarithms
        self._residuals = Signals(clock, loads, _OF_RESIDUAL, 0.4, 6)
        self._returns = Signals(clock, sources, _OF_RETURN, 0.5)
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
        standing = meters.standing
        running_c = np.where(np.tile(standing, 2), np.nan, meters.water_c)
        for intervals in self._intervals.values():
            intervals.learn(meters.water_c[self.sensors], standing[self._sensor_nodes])
        self._standstill.observe(np.where(np.isnan(meters.flow_kg_s), np.nan, standing)[None])
        self._flows.observe(np.log(np.where(standing, np.nan, meters.flow_kg_s)), meters.restarting)
        self._returns.observe(running_c[nodes : nodes + count])
        self._observe_supply(running_c[:count])
        past = meters.past()
        self._residual_k = np.full(nodes - count, np.nan)
        if model is not None:
            self._residual_k = meters.water_c[count:nodes] - physics.run(model, past, 1).supply_c[0]
        residual_k = np.where(standing[count:], np.nan, self._residual_k)
        self._residuals.observe(residual_k, meters.restarting[count:])
        return np.where(meters.restarting[count:], np.nan, residual_k)

    def _observe_supply(self, source_c: Array) -> None:
        meters = self._meters
        self._supply.observe(np.append(source_c, meters.ambient_c))
        now = self._supply.tracker.now
        standing = np.append(meters.standing[: self._sources], False)
        reading_k = np.append(meters.last_c[: self._sources], np.nan) - now[SLOW]
        extras = [
            1.0,
            now[LAST, -1] - now[MID, -1],
            now[ODD_MID, -1],
            np.nan_to_num(reading_k) * standing,
        ]
        plan_c = self._supply.forecast(extras, standing, issue=True)
        past = meters.past()
        held_c = np.append(past.source_c[-1], past.ambient_c[-1])
        self._own_plan_c = np.where(self._supply.seen, plan_c, held_c)

    def change_model(self, residuals_k: Array, first: bool) -> None:
        stale = np.isnan(residuals_k)
        residuals_k = residuals_k.copy()
        residuals_k[1:][stale[:-1]] = np.nan
        residuals_k[2:][stale[:-2]] = np.nan
        self._residuals.retrace(residuals_k)
        if first:
            for intervals in self._intervals.values():
                intervals.loosen()

    def look(self, model: AggregateModel | None, plan_c: Array | None, issue: bool) -> Outlook:
        """The outlook for a plan, which may have gaps. What is issued will be learned from."""
        clock, meters, count = self._clock, self._meters, self._sources
        past, planned = meters.past(), plan_c is not None
        plan_c, blind = self.completed(plan_c)
        ambient_c = self._own_plan_c[:, -1]
        forecast_c = np.tile(meters.last_c[self.sensors], (clock.steps, 1))
        correction_k = np.zeros((clock.steps, self._nodes - count))
        if not np.isfinite(plan_c).all() or not np.isfinite(past.source_c[-1:]).any():
            model = None
        flow_kg_s, variable = self._flows_ahead(model, past, plan_c, issue, planned)
        will_stand = self._will_stand()
        if model is not None:
            inputs = past.then(plan_c, ambient_c, flow_kg_s)
            ahead = physics.run(
                model, inputs, min(clock.steps + 2, len(inputs.ambient_c)), returns=True
            )
            ahead = Outputs(
                *(part[np.maximum(np.arange(-clock.steps - 2, 0), -len(part))] for part in ahead)
            )
            correction_k = self._correction_k(ahead, past, will_stand, issue, planned)
            return_c = self._return_c(ahead, past, plan_c, issue, planned)
            modelled_c = np.hstack([ahead.supply_c[2:] + correction_k, return_c])
            forecast_c = np.where(
                np.isnan(modelled_c), forecast_c, modelled_c.clip(*_WATER_RANGE_C)
            )
        forecast = self._with_interval(forecast_c, will_stand[1:], blind, issue, planned)
        gains = np.zeros_like(flow_kg_s), np.zeros_like(plan_c)
        if not issue:
            past = Inputs(*(part.copy() for part in past))
            flow_gain = variable * self._flows.weight_of(0, planned).clip(0, 1.5)
            gains = flow_gain, self._returns.weight_of(1, planned).clip(-1, 1)
        return Outlook(model, forecast, plan_c, flow_kg_s, ambient_c, past, correction_k, *gains)

    def completed(self, plan_c: Array | None) -> tuple[Array, np.ndarray]:
        """The plan without gaps, and for how many rows each value goes back to no knowledge."""
        clock, own_c = self._clock, self.own_plan_c
        silent = self._meters.silent[: self._sources]
        if plan_c is None:
            return own_c.copy(), np.broadcast_to(silent, own_c.shape)
        known = np.isfinite(plan_c)
        if known.all():
            return plan_c, np.zeros(plan_c.shape, dtype=np.int64)
        leads = clock.leads[:, None]
        latest = np.maximum.accumulate(np.where(known, leads, 0), axis=0)
        ahead_k = np.take_along_axis(plan_c - own_c, np.maximum(latest - 1, 0), axis=0)
        ahead_k *= np.exp((latest - leads) / clock.rows(6 * HOUR_S, 8))
        return own_c + np.where(latest > 0, ahead_k, 0), np.where(
            latest > 0, -latest, silent
        ) + leads

    def _flows_ahead(
        self, model: AggregateModel | None, past: Inputs, plan_c: Array, issue: bool, planned: bool
    ) -> tuple[Array, Array]:
        """Steps by nodes, and by node how far its flow is a variable one, from 0 to 1."""
        flows = self._flows
        now = flows.tracker.now
        variable = ((now[SWING] - _STEADY_FLOW) / (_VARIABLE_FLOW - _STEADY_FLOW)).clip(0, 1)
        if not flows.seen.any():
            return np.full((self._clock.steps, self._nodes), np.nan), variable
        cooler = 0.0 if model is None else variable * thirst(model, past, plan_c)
        weather = self._supply.tracker.now[:, -1]
        extras = [
            cooler,
            1.0,
            _of_others(now[LAST] - now[SLOW], flows.age == 0),
            weather[FAST] - weather[SLOW],
        ]
        ahead = flows.forecast(extras, self._meters.restarting, issue, planned)
        ahead = ahead.clip(
            np.minimum(now[SLOW], now[LAST]) - 2, np.maximum(now[SLOW], now[LAST]) + 2
        )
        return np.where(flows.seen, np.exp(ahead), np.nan), variable

    def _will_stand(self) -> Array:
        """Now and at each lead, by nodes: the chance of standing still."""
        leads = np.arange(self._clock.steps + 1)
        if not self._standstill.now[SLOW].any():
            return np.zeros((len(leads), self._nodes))
        usual = self._standstill.course(leads)
        fading = np.exp(-leads / self._clock.rows(6 * HOUR_S, 8))[:, None]
        return (usual + (self._meters.standing - usual[0]) * fading).clip(0, 1)

    def _correction_k(
        self, ahead: Outputs, past: Inputs, will_stand: Array, issue: bool, planned: bool
    ) -> Array:
        """What to add to the modelled supply. No feature holds the level of the plan, only its
        slope, so that a lasting change of plan arrives as the physics says."""
        now = self._residuals.tracker.now
        standing = self._meters.restarting[self._sources :]
        supply_c = np.nan_to_num(ahead.supply_c)
        slope_k = np.diff(supply_c, axis=0)
        excess_k = past.source_c[-1].mean() - past.ambient_c[-1]
        cold_k = np.nan_to_num(self._residual_k) + supply_c[1] - supply_c[2:]
        extras = [
            1.0,
            np.nan_to_num(ahead.kept[2:] - ahead.kept[1]) * excess_k,
            _of_others(now[LAST] - now[SLOW], self._residuals.age == 0),
            slope_k[1:],
            np.abs(slope_k[1:]),
            slope_k[:-1],
            slope_k[1:] * will_stand[:-1, self._sources :],
            cold_k * standing,
        ]
        return self._residuals.forecast(extras, standing, issue, planned) * self._residuals.seen

    def _return_c(
        self, ahead: Outputs, past: Inputs, plan_c: Array, issue: bool, planned: bool
    ) -> Array:
        supply_c = np.vstack([past.source_c[-1], plan_c])
        standing = self._meters.standing[: self._sources]
        reading_k = (
            self._meters.last_c[self.sensors[-self._sources :]] - self._returns.tracker.now[SLOW]
        )
        extras = [
            1.0,
            plan_c - supply_c[0],
            np.nan_to_num(ahead.return_c[2:] - ahead.return_c[1]),
            np.diff(supply_c, axis=0),
            np.nan_to_num(reading_k) * standing,
        ]
        return_c = self._returns.forecast(extras, standing, issue, planned)
        return np.where(self._returns.seen, return_c, ahead.return_c[2:])

    def _with_interval(
        self, forecast_c: Array, will_stand: Array, blind: np.ndarray, issue: bool, planned: bool
    ) -> Forecast:
        meters, nodes = self._meters, self._sensor_nodes
        intervals, standing = self._intervals_for(planned, issue), meters.standing[nodes]
        stale = meters.silent[self.sensors] * np.isfinite(meters.last_c[self.sensors])
        below_k, above_k = intervals.margins(standing, will_stand[:, nodes], stale)
        learned_c = forecast_c
        if blind.any():
            more_k = _Z90 * self._supply_doubt_k(blind)
            below_k, above_k = np.hypot(below_k, more_k), np.hypot(above_k, more_k)
            learned_c = np.where(more_k > 0, np.nan, forecast_c)
        forecast = Forecast(forecast_c, forecast_c - below_k, forecast_c + above_k)
        if issue:
            intervals.issue(np.where(stale > 0, np.nan, learned_c), *forecast[1:], standing)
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
            supply_k = self._supply.regression().error()[self._clock.anchors - 1, :-1]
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


def _of_others(values: Array, fresh: Mask) -> Array:
    """For each signal, the mean of the other fresh ones."""
    mine = values * fresh
    return (mine.sum() - mine) / np.maximum(fresh.sum() - fresh, 1)
