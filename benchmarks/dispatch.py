"""Dispatch with the AGM beside the node method, on six-bus and on the large case.

Run: python -m benchmarks.dispatch [MATPOWER_FILE] [--networks 20]

Without a file, the Polish grid is looked for under AGM_TWIN_DATA. Both heat models get the same
solver, tolerances and screened lines. Times are CPU seconds, and each row has its own process.
"""

import argparse
import os
import resource
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import agm_twin
from agm_twin.api.dispatch import played_back
from agm_twin.io.bundled import bundled
from agm_twin.scenario.scheduling.load import load_dispatch
from agm_twin.scheduling.models import aggregate
from agm_twin.scheduling.results import collect
from agm_twin.scheduling.solve import Baselines, Effort, optimise
from benchmarks.dispatch_fitted import with_fitted_models

POLISH = "polish-grid/pglib_opf_case2383wp_k.m"
COLUMNS = (
    "Model", "Cost (€)", "off by ‰", "Heat fed (MWh)", "off by %", "CHP heat (MWh)", "off by %",
    "Rooms past limits (K)", "Variables", "Tank conflicts", "Gap", "Set-up (s)", "Relaxed (s)",
    "With binaries (s)", "Speed-up", "Memory (GB)",
)  # fmt: skip


def measure(scenario: Path, heat_model: str, repeats: int) -> dict:
    case = load_dispatch(scenario)
    models = [aggregate(case, district) for district in case.districts]
    with mock.patch("time.perf_counter", time.process_time):
        runs = [optimise(case, models, heat_model, Effort()) for _ in range(repeats)]
    optimum = min(runs, key=lambda run: run.setup_s + run.outcome.total_s)
    kpis = collect(optimum, heat_model, played_back(optimum), Baselines()).kpis
    memory_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return kpis | {"setup_s": optimum.setup_s, "memory_gb": memory_gb}


def apart(function, *arguments):
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(function, *arguments).result()


def row(name: str, kpis: dict, node: dict) -> str:
    def beside(key: str, scale: float, decimals: int) -> tuple[str, str]:
        return f"{kpis[key]:,.{decimals}f}", f"{scale * (kpis[key] / node[key] - 1):+.2f}"

    cells = (
        name,
        *beside("cost_eur", 1000, 0),
        *beside("heat_fed_mwh", 100, 1),
        *beside("chp_heat_mwh", 100, 1),
        f"{kpis['comfort_violation_k']:.3f}",
        f"{kpis['variables']:,}",
        str(kpis["relaxed_tank_conflicts"]),
        f"{kpis['gap']:.0e}",
        *(f"{kpis[key]:.3g}" for key in ("setup_s", "relaxed_solve_s", "solve_s")),
        f"{node['solve_s'] / kpis['solve_s']:.2f}",
        f"{kpis['memory_gb']:.2f}",
    )
    return f"| {' | '.join(cells)} |"


def table(title: str, scenario: Path, *, fitted: bool = True, repeats: int = 1) -> None:
    print(f"\n{title}\n\n| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|", flush=True)
    node = apart(measure, scenario, "node", repeats)
    print(row("Node method", node, node), flush=True)
    print(row("AGM, derived", apart(measure, scenario, "agm", repeats), node), flush=True)
    if fitted:
        scenario = apart(with_fitted_models, scenario)
        print(row("AGM, fitted", apart(measure, scenario, "agm", repeats), node), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = Path(os.environ.get("AGM_TWIN_DATA", "."))
    parser.add_argument("grid", nargs="?", type=Path, default=data / POLISH)
    parser.add_argument("--networks", type=int, default=20)
    cases = ("six-bus", "large", "negative-prices")
    parser.add_argument("--only", choices=cases, action="append", help="May repeat.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only or cases:
            folder = Path(scratch, name)
            if name == "six-bus":
                table(name, shutil.copytree(bundled()[name], folder) / "scenario.toml", repeats=5)
            elif options.grid.is_file():
                scenario = agm_twin.dispatch_case(
                    options.grid, folder, networks=options.networks, negative_prices=name != "large"
                )
                table(name, scenario, fitted=name == "large")
            else:
                print(f"\n{name}: left out, since there is no grid file {options.grid}")


if __name__ == "__main__":
    main()
