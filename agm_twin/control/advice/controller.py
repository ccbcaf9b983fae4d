"""The adviser in closed loop: it advises every hour, and the plants follow."""

import copy
import math
from datetime import UTC, timedelta

import numpy as np
from pydantic import validate_call

from agm_twin.control.advice.adviser import OUT_OF_REACH, ROUNDS, advice_from
from agm_twin.control.advice.limits import Confidence, PlantLimits
from agm_twin.control.design import most_flow_kg_s, substations, supply_range_c
from agm_twin.control.interface import Action, Controller, Observation, Site
from agm_twin.control.probing import probe_k
from agm_twin.control.rules import curve_plan_c
from agm_twin.core.arrays import Array, State
from agm_twin.core.quantities import METERED
from agm_twin.core.settings import WaterC
from agm_twin.forecasting.clock import DAY_S, HOUR_S
from agm_twin.forecasting.heat.forecaster import HeatForecaster
from agm_twin.forecasting.heat.readings import heat_from
from agm_twin.forecasting.predictor import MOST_STEPS, Predictor

_AHEAD_S = 12 * HOUR_S  # more than the delays and a ramp; only the first hour is acted on
_WARM_ROUNDS = 2  # the last plan is a close guess, and the next hour's goes on from this one
_LEARNING_S = DAY_S  # the first models have not seen a night and a day
_UNKNOWN_LOSS_K = 10.0  # allowed for on the way to the substations, until it has been learned
_FIRST_PROBE_K = 4.0
_VALVE_SHARE = 0.9  # of a valve's flow is planned for, as each building departs from the design
LEARNING = "advice follows the heating curve: the AGM is still learning"
NO_PLAN = "advice follows the heating curve: the solver found no plan"
SHORT = "advice cannot keep every substation safely at its minimum"


class FollowAdvice(Controller):
    """Supplies the coolest water that keeps every substation at `min_supply_c` with `confidence`.

    Without `min_supply_c`, a substation needs water hot enough for its taps, and for its forecast
    heat by the design data. As in the live service, a predictor of its own gets the load forecast.
    """

    @validate_call
    def __init__(
        self, *, min_supply_c: WaterC | None = None, confidence: Confidence = 0.99
    ) -> None:
        self.min_supply_c, self.confidence = min_supply_c, confidence
        self._models: tuple[Predictor, HeatForecaster] | None = None
        # The plan by step from now on, its note, the last set-points, and the models to restore.
        self._kept: State = dict.fromkeys(("plan_c", "note", "sent_c", "models"))

    def act(self, now: Observation) -> Action:
        kept, site, rows = self._kept, now.site, round(now.site.step_s / now.site.row_s)
        predictor, heat = self._models = self._models or self._new_models(now)
        if kept["plan_c"] is None or kept["note"] in (LEARNING, NO_PLAN):
            kept.update(plan_c=self._curve_c(now)[::rows], note=kept["note"] or LEARNING)
        if now.agm is not None:
            read = {name: getattr(now, name) for name in METERED}
            heat.update(heat_from(**read), now.outdoor_c[0], now.solar_w_m2[0])
            heat_kw = heat.forecast(now.outdoor_c[::rows], now.solar_w_m2[::rows]).forecast_kw
            predictor.update(ambient_c=now.agm.past.ambient_c[-1], **read)
            predictor.forecast(_from(kept["plan_c"], 0, predictor.steps + 1), heat_kw=heat_kw)
            period_s = math.ceil(HOUR_S / site.step_s) * site.step_s
            if now.time_s % period_s == 0 and now.time_s >= _LEARNING_S and predictor.model:
                self._advise(now, predictor, heat_kw[:, len(site.sources) :])
        plan_c = kept["plan_c"]
        kept.update(sent_c=plan_c[0], plan_c=_from(plan_c, 1, len(plan_c)))
        return Action(plan_c[0], plan_c=plan_c.repeat(rows, axis=0), note=kept["note"])

    def _new_models(self, now: Observation) -> tuple[Predictor, HeatForecaster]:
        site, zone = now.site, now.time.tzinfo
        # A difference of local times would skip a change of the clocks.
        start = (now.time.astimezone(UTC) if zone else now.time) - timedelta(seconds=now.time_s)
        ahead_s = min(_AHEAD_S, MOST_STEPS * site.step_s)
        predictor = Predictor(site.sources, site.loads, site.step_s, horizon_s=ahead_s)
        heat = HeatForecaster(
            [f"{node}.heat_kw" for node in (*site.sources, *site.loads)],
            site.step_s,
            horizon_s=ahead_s,
            start=start.astimezone(zone) if zone else start,
        )
        if (states := self._kept["models"]) is not None:
            predictor.restore(states[0])
            heat.restore(states[1])
        return predictor, heat

    def _advise(self, now: Observation, model: Predictor, heat_kw: Array) -> None:
        kept = self._kept
        advice = advice_from(
            model.outlook(),
            self._minimum_c(now, heat_kw),
            _plant_limits(now.site),
            self.confidence,
            renewed=True,
            present_c=kept["sent_c"],
            rounds=ROUNDS if kept["note"] in (LEARNING, NO_PLAN) else _WARM_ROUNDS,
        )
        if advice is None:
            kept["note"] = NO_PLAN
        else:
            short = any(spell.cause == OUT_OF_REACH for spell in advice.shortfalls)
            kept.update(plan_c=advice.onward_c, note=SHORT if short else None)

    def _minimum_c(self, now: Observation, heat_kw: Array) -> Array:
        site = now.site
        if self.min_supply_c is not None:
            return np.full(heat_kw.shape, self.min_supply_c)
        flow_kg_s = _VALVE_SHARE * most_flow_kg_s(site, now.differential_kpa)
        needed_c = substations(site).needed_supply_c(heat_kw, flow_kg_s)
        return np.fmax(needed_c, site.buildings.hot_water_supply_c)

    def _curve_c(self, now: Observation) -> Array:
        """Upwards from the curve, with a wobble to learn from."""
        least_c = self.min_supply_c or now.site.buildings.hot_water_supply_c
        plan_c = np.maximum(curve_plan_c(now), least_c + _UNKNOWN_LOSS_K)
        plan_c += np.abs(probe_k(now, _FIRST_PROBE_K, len(plan_c)))
        return np.clip(plan_c, *supply_range_c(now.site))

    def snapshot(self) -> State:
        state = copy.deepcopy(self._kept)
        return state | {"models": [m.snapshot() for m in self._models]} if self._models else state

    def restore(self, state: State) -> None:
        self._kept, self._models = copy.deepcopy(state), None

    def __getstate__(self) -> State:
        """The models hold views, which no copy of their attributes would keep."""
        return vars(self) | {"_kept": self.snapshot(), "_models": None}


def _from(plan_c: Array, first: int, steps: int) -> Array:
    return plan_c[np.minimum(first + np.arange(steps), len(plan_c) - 1)]


def _plant_limits(site: Site) -> PlantLimits:
    """Where one plant's pump is at its limit, the others make up for it."""
    most_kg_s = sum(plant.max_flow_kg_s or math.inf for plant in site.plants)
    ramp_k_per_h = np.array([plant.ramp_k_per_h for plant in site.plants])
    return PlantLimits(
        *supply_range_c(site), ramp_k_per_h, most_kg_s if math.isfinite(most_kg_s) else None
    )
