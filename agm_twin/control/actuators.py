"""From a controller's wishes to set-points that the equipment can follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agm_twin.control.interface import Action, Site
from agm_twin.core.arrays import Array
from agm_twin.core.errors import did_you_mean


class BadAction(ValueError):
    """An action that no limit could make sense of."""


@dataclass(frozen=True)
class HeldAction(Action):
    """Of a built-in controller that has itself held its supply to a limit, so that this counts."""


@dataclass(frozen=True)
class Setpoints:
    supply_c: Array
    differential_kpa: float
    unit_heat_kw: Array  # NaN is automatic; the plants hold these to their limits of the moment
    indoor_offset_k: Array
    plan_c: Array | None
    clipped: list[str]


class Actuators:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._units = [unit.name for plant in site.plants for unit in plant.units]
        self._lowest_c = np.array([plant.min_supply_c for plant in site.plants])
        self._highest_c = np.array([plant.max_supply_c for plant in site.plants])
        self._reach_k = np.array([plant.ramp_k_per_h * site.step_s / 3600 for plant in site.plants])

    def limit(self, action: Action, before_c: Array | None, operator_kpa: float) -> Setpoints:
        """`before_c` are the supply set-points of the step before."""
        site, clipped = self._site, []
        if not isinstance(action, Action):
            raise BadAction(f"returned {type(action).__name__}, not an Action")

        def held(name: str, wanted: Array, low: Any, high: Any) -> Array:
            allowed = np.minimum(np.maximum(wanted, low), high)
            if np.abs(allowed - wanted).max() > 1e-6:
                clipped.append(name)
            return allowed

        supply_c = _numbers("supply_c", action.supply_c, len(site.sources))
        supply_c = held("supply_c", supply_c, self._lowest_c, self._highest_c)
        if isinstance(action, HeldAction) and not clipped:
            clipped.append("supply_c")
        if before_c is not None:
            low_c, high_c = before_c - self._reach_k, before_c + self._reach_k
            supply_c = held("supply_ramp", supply_c, low_c, high_c)
        differential_kpa = operator_kpa
        if action.differential_kpa is not None:
            wanted = _numbers("differential_kpa", action.differential_kpa, 1)
            differential_kpa = held("differential_kpa", wanted, *site.differential_range_kpa)[0]
        offset_k = _numbers("indoor_offset_k", action.indoor_offset_k, len(site.loads))
        offset_k = held("indoor_offset_k", offset_k, -site.max_offset_k, site.max_offset_k)
        return Setpoints(
            supply_c,
            float(differential_kpa),
            self._unit_kw(action),
            offset_k,
            self._plan_c(action),
            clipped,
        )

    def _unit_kw(self, action: Action) -> Array:
        heat_kw = np.full(len(self._units), np.nan)
        if not hasattr(action.unit_heat_kw, "items"):
            raise BadAction("unit_heat_kw must be a dict from a unit's name to its heat")
        for name, wanted in action.unit_heat_kw.items():
            if name not in self._units:
                hint = did_you_mean(name, self._units)
                raise BadAction(f"unit_heat_kw names {name!r}, which is no unit.{hint}")
            heat_kw[self._units.index(name)] = _numbers(f"unit_heat_kw[{name!r}]", wanted, 1)[0]
        return heat_kw

    def _plan_c(self, action: Action) -> Array | None:
        if action.plan_c is None:
            return None
        plan_c, sources = _finite("plan_c", action.plan_c), len(self._site.sources)
        if plan_c.ndim not in (1, 2) or not plan_c.size or plan_c.shape[1:] not in ((), (sources,)):
            raise BadAction(f"plan_c has shape {plan_c.shape}, not (rows,) or (rows, {sources})")
        plan_c = plan_c.reshape(len(plan_c), -1)
        return np.minimum(np.maximum(plan_c, self._lowest_c), self._highest_c)


def _finite(name: str, given: Any) -> Array:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise BadAction(f"{name} is {given!r}, which is not numbers") from None
    if not np.isfinite(values).all():
        raise BadAction(f"{name} holds NaN or infinity")
    return values


def _numbers(name: str, given: Any, count: int) -> Array:
    values = _finite(name, given)
    if values.shape not in ((), (1,), (count,)):
        raise BadAction(f"{name} has shape {values.shape}; give one number or shape ({count},)")
    return np.full(count, values)
