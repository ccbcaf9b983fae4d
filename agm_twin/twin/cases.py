"""The cases of a comparison: every controller with every swept value and every seed."""

import itertools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agm_twin.control.interface import Action
from agm_twin.control.kpis import mean_indoor_c
from agm_twin.control.savings import BEST_PLAN
from agm_twin.core.errors import InputError, RunError
from agm_twin.guests.guest import GuestSpec
from agm_twin.io.output import plain
from agm_twin.scenario.controllers import short_name
from agm_twin.scenario.model import Scenario
from agm_twin.twin.best_plan import NO_BOUND, PlanSearch
from agm_twin.twin.part import Part
from agm_twin.twin.seats.cast import Cast
from agm_twin.twin.stepper import Twin

VERSION = 1
MOST_CASES = 10_000
MOST_TRACE_POINTS = 700


@dataclass(frozen=True)
class Case:
    scenario: str
    controller: str
    swept: dict[str, Any]  # under the keys that the user wrote
    seed: int
    settings: dict[str, Any]  # all that is set over the scenario's file, the two above included
    stand_ins: Mapping[str, GuestSpec] = field(default_factory=dict)

    @property
    def own_controller(self) -> str | None:
        """None if `controller` only names the stand-in that takes its place."""
        if self.controller == BEST_PLAN:
            return "heating-curve"  # from whose run it sets out
        return None if "controller" in self.stand_ins else self.controller

    @property
    def label(self) -> str:
        """What the cases that differ only in their seed share."""
        own = short_name(self.controller)
        owner = own.rpartition(":")[2] + "."
        values = (f"{key.removeprefix(owner)}={value}" for key, value in self.swept.items())
        return ", ".join([own, *values])


def list_cases(
    scenario: str,
    controllers: Sequence[str],
    sweep: Mapping[str, Sequence[Any]],
    seeds: Sequence[int],
    settings: Mapping[str, Any],
    stand_ins: Mapping[str, GuestSpec],
) -> list[Case]:
    """A swept key that begins with a controller's name or class is an option of it alone.

    A stand-in for the controller is one more controller. Any other is part of every case.
    """
    shared = {part: spec for part, spec in stand_ins.items() if part != "controller"}
    foreign = [spec.where for part, spec in stand_ins.items() if part == "controller"]
    controllers = [*controllers, *foreign]
    names = {controller: controller.rpartition(":")[2] for controller in controllers}
    if len({short_name(controller) for controller in controllers}) < len(controllers):
        raise InputError("two of the controllers have the same name")
    if shared and BEST_PLAN in controllers:
        raise InputError(f"{BEST_PLAN} must know every model, so it takes no stand-in")

    def cases(controller: str) -> Iterator[Case]:
        keys = {}
        for key in sweep:
            owner, _, option = key.partition(".")
            if owner not in names.values():
                keys[key] = key
            elif owner == names[controller]:
                keys[key] = f"controller.options.{option}"
        if math.prod(len(sweep[key]) for key in keys) * len(seeds) * len(controllers) > MOST_CASES:
            raise InputError(f"this comparison is over the limit of {MOST_CASES:,} cases")
        for values, seed in itertools.product(
            itertools.product(*(sweep[key] for key in keys)), seeds
        ):
            own = {**settings, **dict(zip(keys.values(), values, strict=True)), "seed": seed}
            swept, cast = (
                dict(zip(keys, values, strict=True)),
                stand_ins if controller in foreign else shared,
            )
            yield Case(scenario, controller, swept, seed, own, cast)

    return [case for controller in controllers for case in cases(controller)]


class _TwinOfCase(Twin):
    def __init__(self, case: Case, closing: ExitStack) -> None:
        self._case, self._closing = case, closing
        super().__init__(case.scenario, controller=case.own_controller, settings=case.settings)

    def _seated(self, scenario: Scenario) -> tuple[Scenario, Mapping[type[Part], Part]]:
        self.cast = Cast(scenario, self._case.stand_ins, self._closing)
        return self.cast.scenario, self.cast.seats


def run_case(case: Case) -> dict[str, Any]:
    """The case's KPIs and a few traces, or why it failed."""
    with ExitStack() as closing:
        return _run_case(case, closing)


def _run_case(case: Case, closing: ExitStack) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        twin, actions, notes = _prepare(case, closing)
        planning_s = (time.perf_counter() - began) * (case.controller == BEST_PLAN)
        site, rows = twin.now.site, []
        while not twin.done:
            now, row = twin.step(next(actions, None)), twin.row
            if now.time_s <= site.warm_up_s:
                continue
            indoor_c = np.array([row.get(f"{load}.indoor_c", np.nan) for load in site.loads])
            rows.append(
                {
                    "time_s": now.time_s - site.row_s,
                    "supply_c": row[f"{site.sources[0]}.supply_c"],
                    "indoor_c": mean_indoor_c(indoor_c, site.design_kw),
                    "tank_mwh": sum(now.tank_kwh.values()) / 1000,
                    "price_eur_mwh": row["price_eur_mwh"],
                    "cost_eur": twin.kpis()["cost_eur"],
                }
            )
    except (InputError, RunError) as error:
        return {"failure": str(error)}
    rows = rows[:: -math.ceil(len(rows) / MOST_TRACE_POINTS)][::-1]
    timing = {
        "controller_time_s": twin.controller_time_s + planning_s,
        "run_time_s": time.perf_counter() - began,
    }
    traces = {key: [row[key] for row in rows] for key in rows[0]}
    result = {"version": VERSION, "kpis": twin.kpis() | timing, "traces": traces}
    return plain(result | ({"notes": notes} if notes else {}))


def _prepare(case: Case, closing: ExitStack) -> tuple[Twin, Iterator[Action | None], list[str]]:
    """The twin, the actions that take its controller's place, and notes for the user."""
    if case.controller != BEST_PLAN:
        twin = _TwinOfCase(case, closing)
        return twin, iter(()), twin.cast.notes if case.stand_ins else []
    settings = {k: v for k, v in case.settings.items() if not k.startswith("controller.options")}
    settings["controller.options"] = {}
    search = PlanSearch(case.scenario, controller=case.own_controller, settings=settings)
    return search, iter(search.best_plan()), [NO_BOUND]
