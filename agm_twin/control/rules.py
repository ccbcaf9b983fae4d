"""The built-in controllers that set the supply temperature by a rule."""

from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from agm_twin.control.actuators import HeldAction
from agm_twin.control.design import most_flow_kg_s, substations, supply_range_c
from agm_twin.control.interface import Action, Controller, Observation, Site
from agm_twin.control.probing import probe_k
from agm_twin.control.steadying import Steadied
from agm_twin.core.arrays import Array
from agm_twin.core.settings import Positive, WaterC
from agm_twin.core.state import Stateful

Kelvin = Annotated[float, Field(ge=-100, le=100)]
LEARNING_PROBE_K = 4.0  # enough for a first model within hours
_SAME_K = 1e-6
FEEDBACK_HOT = (
    "feedback sets a hotter supply than the scenario shows the network to bear; "
    "set the plant's max_supply_c to what it bears"
)


class Constant(Stateful, Controller):
    """One supply temperature in all weathers: by default, the heating curve's highest."""

    @validate_call
    def __init__(self, *, supply_c: WaterC | None = None) -> None:
        self.supply_c = supply_c

    def act(self, now: Observation) -> Action:
        supply_c = self.supply_c or max(now.site.heating_curve.supply_c)
        return Action(supply_c, plan_c=[supply_c])


class FollowCurve(Stateful, Controller):
    """The scenario's heating curve, moved up by `shift_k`, with a wobble of up to `probe_k`.

    `offset_k` moves every room's set-point.
    """

    @validate_call
    def __init__(
        self, *, shift_k: Kelvin = 0.0, probe_k: Kelvin = 0.0, offset_k: Kelvin = 0.0
    ) -> None:
        self.shift_k, self.probe_k, self.offset_k = shift_k, probe_k, offset_k

    def act(self, now: Observation) -> Action:
        wobble_k = probe_k(now, self.probe_k, len(now.outdoor_c))
        plan_c = curve_plan_c(now, self.shift_k) + wobble_k
        curve_c = now.site.heating_curve(now.outdoor_c[0]) + self.shift_k
        action = _action_for(curve_c, within_range(now.site, curve_c))
        return action(plan_c[0], indoor_offset_k=self.offset_k, plan_c=plan_c)


class Feedback(Stateful, Controller):
    """Trims the heating curve until the worst substation has just `margin_k` more than it needs.

    A substation needs water hot enough for its taps, and for its heat at a valve 90 % open.
    """

    stored = {"shift_k": "shift_k", "recent": "recent"}

    @validate_call
    def __init__(self, *, margin_k: Kelvin = 3.0, reset_h: Positive = 6.0) -> None:
        self.margin_k, self.reset_h = margin_k, reset_h
        self.shift_k = 0.0
        self.recent: list[Array] = []

    def act(self, now: Observation) -> Action:
        site, first = now.site, len(now.site.sources)
        readings = np.stack([now.supply_c[first:], now.heat_kw[first:]])
        supply_c, heat_kw = Steadied(self.recent).add(readings)
        flow_kg_s = 0.9 * most_flow_kg_s(site, now.differential_kpa)
        needed_c = substations(site).needed_supply_c(np.maximum(heat_kw, 0), flow_kg_s)
        spare_k = supply_c - np.maximum(needed_c, site.buildings.hot_water_supply_c)
        if np.isfinite(spare_k).any():
            error_k = np.clip(self.margin_k - np.nanmin(spare_k), -10, 10)
            self.shift_k += error_k * min(site.step_s / 3600 / self.reset_h, 0.5)
        # Held within what the plants can follow, so that the trim does not wind up.
        curve_c = float(site.heating_curve(now.outdoor_c[0]))
        wanted_c = curve_c + self.shift_k
        lowest_c = min(plant.min_supply_c for plant in site.plants)
        highest_c = max(plant.max_supply_c for plant in site.plants)
        self.shift_k = float(np.clip(self.shift_k, lowest_c - curve_c, highest_c - curve_c))
        plan_c = curve_plan_c(now, self.shift_k)
        too_hot = (plan_c[0] > supply_range_c(site)[1] + _SAME_K).any()
        action = _action_for(wanted_c, plan_c[0])
        return action(plan_c[0], plan_c=plan_c, note=FEEDBACK_HOT if too_hot else None)


def _action_for(wanted_c: Array | float, allowed_c: Array) -> type[Action]:
    return HeldAction if np.abs(allowed_c - wanted_c).max() > _SAME_K else Action


def probing_curve(now: Observation, amplitude_k: float = LEARNING_PROBE_K) -> Action:
    """The wobble goes upwards from the curve, or else up to what the network bears."""
    lowest_c, highest_c = supply_range_c(now.site)
    plan_c = np.minimum(curve_plan_c(now), highest_c - amplitude_k)
    plan_c = np.clip(plan_c + np.abs(probe_k(now, amplitude_k, len(plan_c))), lowest_c, highest_c)
    return Action(plan_c[0], plan_c=plan_c)


def curve_plan_c(now: Observation, shift_k: Array | float = 0.0) -> Array:
    """The heating curve over the forecast, rows by sources, within each plant's range."""
    return within_range(now.site, (now.site.heating_curve(now.outdoor_c) + shift_k)[:, None])


def within_range(site: Site, plan_c: Array) -> Array:
    plants = site.plants
    return np.clip(plan_c, [p.min_supply_c for p in plants], [p.max_supply_c for p in plants])
