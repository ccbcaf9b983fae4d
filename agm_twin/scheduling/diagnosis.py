"""Why a dispatch has no schedule: the limits that must give way, when, and by how much."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Mask
from agm_twin.scheduling.case import DispatchCase
from agm_twin.scheduling.formulation import Formulation
from agm_twin.scheduling.limits import Breach
from agm_twin.scheduling.search import NOTHING, SearchOutcome
from agm_twin.scheduling.transport import HeatTransport

_MOST_OF_A_KIND = 6
_MOST_SPANS = 4


def explain(
    case: DispatchCase, transports: Sequence[HeatTransport], watched: Mask, outcome: SearchOutcome
) -> str:
    """The message for a search that ended without a schedule."""
    relaxable = outcome.relaxed.status == "optimal"
    breaches = _breaches(Formulation(case, transports, elastic=True, watched=watched))
    if not breaches and outcome.bound == np.inf:
        return (
            f"{case.name} is infeasible, but the solver could not single out the limits at fault."
        )
    if not breaches or (relaxable and outcome.bound < np.inf):
        cause = "; allow more time" if relaxable else " in the relaxed problem"
        return f"{case.name}: the solver stopped before it found a schedule{cause}."
    lines = [f"{case.name} is infeasible. The schedule that comes nearest breaks these limits:"]
    for text in dict.fromkeys(breach.text for breach in breaches):
        alike = sorted((b for b in breaches if b.text == text), key=lambda b: -b.by_step.max())
        lines += [f"  {_sentence(case, breach)}" for breach in alike[:_MOST_OF_A_KIND]]
        if len(alike) > _MOST_OF_A_KIND:
            lines.append(f"  and {len(alike) - _MOST_OF_A_KIND} more of this kind")
    if relaxable:
        lines.append("They would hold only if a tank could charge and discharge at once.")
    return "\n".join(lines)


def _breaches(elastic: Formulation) -> list[Breach]:
    solution, modes = elastic.solve(NOTHING), elastic.modes()
    if solution.status == "optimal" and modes.overlap_mw(solution).any():
        solution = elastic.solve(modes.rounded(solution))
    return elastic.limits.breaches(solution) if solution.status == "optimal" else []


def _sentence(case: DispatchCase, breach: Breach) -> str:
    edges = np.flatnonzero(np.diff(breach.by_step > 0, prepend=False, append=False))
    spans = [f"{_clock(case, a)} to {_clock(case, b)}" for a, b in edges.reshape(-1, 2)]
    if len(spans) > _MOST_SPANS:
        spans[_MOST_SPANS:] = [f"{len(spans) - _MOST_SPANS} more"]
    most = breach.by_step.max()
    worst = f"{most:{',.1f' if most >= 1 else '.2g'}} {breach.unit}"
    return f"{breach.name}: {breach.text} by up to {worst}, from {', '.join(spans)}"


def _clock(case: DispatchCase, step: int) -> str:
    elapsed = pd.Timedelta(seconds=step * case.step_s)
    if not isinstance(case.times, pd.DatetimeIndex):
        return "{:02}:{:02}".format(*divmod(elapsed // pd.Timedelta(minutes=1), 60))
    one_day = case.times[0].date() == case.times[-1].date()
    moment = case.times[0] + elapsed
    if one_day and moment.date() > case.times[0].date() and moment == moment.normalize():
        return "24:00"
    return f"{moment:%H:%M}" if one_day else f"{moment:%Y-%m-%d %H:%M}"
