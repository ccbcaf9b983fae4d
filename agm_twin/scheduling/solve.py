"""From a case to its cheapest schedule, or to the reason why it has none."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from agm_twin.core.errors import RunError
from agm_twin.optimise.qp import Solution
from agm_twin.scheduling.case import DispatchCase
from agm_twin.scheduling.diagnosis import explain
from agm_twin.scheduling.formulation import Formulation
from agm_twin.scheduling.line_screening import loaded_lines
from agm_twin.scheduling.search import SearchOutcome, search
from agm_twin.scheduling.transport import Aggregate, HeatTransport, NodeMethod


@dataclass(frozen=True)
class Effort:
    gap: float = 1e-3
    time_limit_s: float = 300.0


@dataclass(frozen=True)
class Optimum:
    formulation: Formulation
    outcome: SearchOutcome
    solution: Solution
    proven: bool  # within the gap that was asked for
    setup_s: float  # finding the lines to watch, and building the program


@dataclass(frozen=True)
class Baselines:
    """What the period costs if pipes deliver at once. None where no schedule was proven."""

    rigid_eur: float | None = None  # and rooms stay at their starting temperature
    buildings_only_eur: float | None = None


def optimise(
    case: DispatchCase, models: Sequence[Aggregate], heat_model: str, effort: Effort
) -> Optimum:
    """Raises `RunError` if there is no schedule, or if the solver finds none."""
    started = time.perf_counter()
    watched = loaded_lines(case, models) if case.districts else None
    transports: Sequence[HeatTransport] = models
    if heat_model == "node":
        transports = [NodeMethod(district, case.step_s) for district in case.districts]
    formulation = Formulation(case, transports, watched=watched)
    setup_s = time.perf_counter() - started
    outcome = _search(formulation, effort)
    if outcome.best is None:
        raise RunError(explain(case, transports, formulation.flow.watched, outcome))
    return Optimum(formulation, outcome, outcome.best, outcome.gap <= effort.gap, setup_s)


def baselines(optimum: Optimum, models: Sequence[Aggregate], effort: Effort) -> Baselines:
    case, watched = optimum.formulation.case, optimum.formulation.flow.watched
    at_once, costs_eur = [model.without_delay() for model in models], []
    for flexible in (False, True):
        formulation = Formulation(case, at_once, flexible=flexible, watched=watched)
        outcome = _search(formulation, effort)
        # An unproven baseline would overstate the saving.
        costs_eur.append(outcome.best.cost if outcome.best and outcome.gap <= effort.gap else None)
        watched = formulation.flow.watched
    return Baselines(*costs_eur)


def _search(formulation: Formulation, effort: Effort) -> SearchOutcome:
    modes = formulation.modes()
    return search(formulation.solve, modes, gap=effort.gap, time_limit_s=effort.time_limit_s)
