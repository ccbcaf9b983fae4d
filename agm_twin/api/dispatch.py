"""`dispatch`: the cheapest schedule of heat and power, checked in the network simulator."""

import math
from collections.abc import Callable
from pathlib import Path

from agm_twin.api.earlier_results import earlier_tables, spare_inputs
from agm_twin.core.errors import Problems
from agm_twin.io.bundled import find_scenario
from agm_twin.io.output import staged_folder, write_json
from agm_twin.io.tables.write import check_format, write_table
from agm_twin.report.dispatch import write_dispatch_report
from agm_twin.scenario.scheduling.load import load_dispatch
from agm_twin.scheduling.case import DispatchCase
from agm_twin.scheduling.models import aggregate
from agm_twin.scheduling.playback import Playback, play
from agm_twin.scheduling.results import TABLES, DispatchResult, collect
from agm_twin.scheduling.solve import Baselines, Effort, Optimum, baselines, optimise

_STAGES = 4


def dispatch(
    scenario: str | Path,
    output: str | Path | None = None,
    *,
    heat_model: str = "agm",
    gap: float = Effort.gap,
    time_limit_s: float = Effort.time_limit_s,
    format: str = "parquet",
    progress: Callable[[int, int], None] | None = None,
) -> DispatchResult:
    """Schedule heat and power at least cost, using the heating networks as storage.

    Args:
        scenario: A dispatch scenario's file, or the bundled name "six-bus".
        output: A folder for the tables, `kpis.json` and the report.
        heat_model: "agm" takes each network as its aggregate model, and "node" pipe by pipe.
        gap: The relative gap to the optimum that is to be proven; 0.001 is 0.1 %.
        time_limit_s: When to give up proving it, in s.
        format: The format of the tables, "parquet" or "csv".
        progress: Called as `progress(done, total)` with a count of stages.

    Returns:
        The schedule and its KPIs. `kpis["status"]` is "optimal" only if `gap` was proven, and
        "feasible" if the search ended sooner.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
        RunError: No schedule was found. The message says why.
    """
    problems = Problems()
    if heat_model not in ("agm", "node"):
        problems.add("heat_model", f"is {heat_model!r}, but must be agm or node")
    with problems.collecting():
        check_format(format)
    if not 1e-6 <= gap < 1:
        problems.add("gap", f"is {gap}, but must be at least 1e-6 and below 1 (0.001 is 0.1 %)")
    if not 0 < time_limit_s < math.inf:
        problems.add("time limit", f"is {time_limit_s} s, but must be above 0 and finite")
    with problems.collecting():
        case = load_dispatch(scenario)
        for district in case.districts:
            if heat_model == "node" and district.pipes is None:
                place = f"network {district.settings.id!r}"
                problems.add(place, "has no path to its pipes, which the node method needs")
    problems.raise_if_any()
    effort, tell = Effort(gap, time_limit_s), progress or (lambda done, total: None)
    if output is None:
        return solve_case(case, heat_model, effort, tell)
    earlier = earlier_tables(Path(output), TABLES, "schedule")
    spare_inputs(
        Path(output),
        [*(f"{table}.{format}" for table in TABLES), *earlier],
        find_scenario(scenario),
        [
            case.file.dispatch.profiles,
            *(name for n in case.file.networks for name in (n.buildings, n.heat_forecast)),
        ],
    )
    with staged_folder(output, supersedes=earlier) as folder:
        result = solve_case(case, heat_model, effort, tell)
        for table in TABLES:
            write_table(getattr(result, table), folder / f"{table}.{format}")
        write_json({**result.kpis, "notes": result.notes}, folder / "kpis.json")
        write_dispatch_report(case, result, folder / "report.html")
    return result


def solve_case(
    case: DispatchCase, heat_model: str, effort: Effort, progress: Callable[[int, int], None]
) -> DispatchResult:
    models = [aggregate(case, district) for district in case.districts]
    progress(1, _STAGES)
    optimum = optimise(case, models, heat_model, effort)
    progress(2, _STAGES)
    without_storage = baselines(optimum, models, effort) if case.districts else Baselines()
    progress(3, _STAGES)
    playbacks = played_back(optimum)
    progress(4, _STAGES)
    return collect(optimum, heat_model, playbacks, without_storage)


def played_back(optimum: Optimum) -> list[Playback | None]:
    """Each district in the simulator, or None for one whose pipes are not known."""
    formulation, value = optimum.formulation, optimum.solution.value
    case = formulation.case
    return [
        play(case, district, value(rows.source_c), value(rows.load_mw)) if district.pipes else None
        for district, rows in zip(case.districts, formulation.districts, strict=True)
    ]
