"""From a case to its cheapest schedule, or to the reason why it has none."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agm_twin.agm.derive import derive_model
from agm_twin.arrays import Mask
from agm_twin.control.dispatch.case import WATER, Case, District
from agm_twin.control.dispatch.diagnosis import explain
from agm_twin.control.dispatch.formulation import Formulation
from agm_twin.control.dispatch.search import Outcome, search
from agm_twin.control.dispatch.transport import Aggregate, NodeMethod, Transport
from agm_twin.control.qp import Solution
from agm_twin.errors import RunError


@dataclass(frozen=True)
class Effort:
    gap: float = 1e-3
    time_limit_s: float = 300.0


@dataclass(frozen=True)
class Optimum:
    formulation: Formulation
    outcome: Outcome
    solution: Solution
    proven: bool  # within the gap that was asked for
    setup_s: float  # finding the lines to watch, and building the program
    rigid: Outcome | None  # without the storage of pipes and buildings


def aggregate(case: Case, district: District) -> Aggregate:
    """The district's AGM, from its file or else from its pipes, cut to the scenario's order."""
    taps = district.taps
    if taps is None:
        assert district.pipes is not None
        flows = (district.flow_kg_s, district.set_flow_kg_s)
        taps = derive_model(district.pipes, *flows, case.step_s, water=WATER).linear()
    return Aggregate(taps.truncated(case.file.dispatch.order))


def optimise(case: Case, models: Sequence[Aggregate], heat_model: str, effort: Effort) -> Optimum:
    """Raises `RunError` if there is no schedule, or if the solver finds none."""
    started = time.perf_counter()
    rigid = watched = None
    if case.districts:
        # Small, and it loads nearly the same lines, which saves solving the large program twice.
        rigid, watched = without_pipe_storage(case, models, effort, flexible=False)
    transports: Sequence[Transport] = models
    if heat_model == "node":
        transports = [NodeMethod(district, case.step_s) for district in case.districts]
    formulation = Formulation(case, transports, watched=watched)
    setup_s = time.perf_counter() - started
    outcome = _search(formulation, effort)
    if outcome.best is None:
        raise RunError(explain(case, transports, formulation.flow.watched, outcome))
    return Optimum(formulation, outcome, outcome.best, outcome.gap <= effort.gap, setup_s, rigid)


def without_pipe_storage(
    case: Case,
    models: Sequence[Aggregate],
    effort: Effort,
    *,
    flexible: bool,
    watched: Mask | None = None,
) -> tuple[Outcome, Mask]:
    """The dispatch for pipes that deliver at once, and the lines that it loads heavily."""
    transports = [model.without_delay() for model in models]
    formulation = Formulation(case, transports, flexible=flexible, watched=watched)
    outcome, flow = _search(formulation, effort), formulation.flow
    near = False if outcome.best is None else flow.near_limit(outcome.best)
    return outcome, np.logical_or(flow.watched, near)


def _search(formulation: Formulation, effort: Effort) -> Outcome:
    modes = formulation.modes()
    return search(formulation.solve, modes, gap=effort.gap, time_limit_s=effort.time_limit_s)
