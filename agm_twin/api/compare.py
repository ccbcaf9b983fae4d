"""`compare`: controllers side by side, on the same weather and faults."""

import hashlib
import json
import logging
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence, Sized
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from agm_twin.control.savings import COLUMNS, saving
from agm_twin.core.errors import InputError, Problems, RunError
from agm_twin.guests.guest import TIMEOUT_S
from agm_twin.io.bundled import find_scenario, name_of
from agm_twin.io.output import make_folder, staged_folder, write_json
from agm_twin.io.tables.write import write_table
from agm_twin.report.compare import write_compare_report
from agm_twin.scenario.controllers import choose_controller, short_name
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.load import load_scenario, warm_up_note
from agm_twin.scenario.model import Scenario
from agm_twin.twin.cases import MOST_CASES, VERSION, Case, list_cases
from agm_twin.twin.seats.cast import absolute, choose_stand_ins
from agm_twin.twin.workers import on_cluster, on_local_processes

TABLE = "comparison.csv"
ESTIMATED = (
    "Some cases were stored without the cost of pumping and of the last MWh of heat. Their savings "
    "are split with the mean price of electricity and with prices.heat_value_eur_mwh instead. "
    "Delete the folder cases/ to run them again."
)


def compare(
    scenario: str | Path,
    controllers: Sequence[str],
    output: str | Path | None = None,
    *,
    seeds: int = 1,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    days: float | None = None,
    settings: Mapping[str, Any] | None = None,
    simulators: Mapping[str, str] | None = None,
    fmus: Mapping[str, str | Path] | None = None,
    mappings: Mapping[str, str | Path] | None = None,
    timeout_s: float = TIMEOUT_S,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Run controllers side by side, on the same weather and faults.

    Args:
        scenario: A scenario file, a bundled name such as "town", or a standard case such as
            "town-cold-v1".
        controllers: Built-in names, or "my_file.py:MyController". The first is the reference.
            "best-plan" is the best plan found with knowledge of the true network and the future.
        output: A folder for the table and the report. Cases that it already holds are not run
            again.
        seeds: How many seeds to run, counting on from the scenario's.
        sweep: Values to try for keys of the scenario or for a controller's options, as in
            `{"heating-curve.shift_k": [-4, 0, 4]}`.
        days: How long to run, in days, in place of the scenario's own span.
        settings: Values that replace keys of the scenario, as in `{"sensors.noise_k": 0.5}`.
        simulators: The mosaik simulator that stands in for a load, a source, "buildings", "plants",
            "grid" or "controller", as "my_file.py:Class" or "package.module:Class". One for the
            controller is compared with the others. Any other is part of every case.
        fmus: The file of the FMU that stands in for a part. This needs the extra `fmi`.
        mappings: The file of the table that ties a stand-in's variables and units to ours, by part.
            An FMU's is by default the TOML file of its name beside it.
        timeout_s: How long somebody else's model may take over one step, in s.
        workers: How many local processes to use. The default is one for each core.
        scheduler: The address of a Dask scheduler, whose cluster then runs the cases.
        progress: Called as `progress(done, total)` with a count of cases.

    Returns:
        One row of KPIs for each controller, swept value and seed. It leads with the saving against
        the reference at equal room temperature, and with the causes of the whole saving, in %. A
        case that fails has the `status` "failed", and its cause under `failure`.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
        RunError: The comparison was interrupted. The finished cases stay in `output`.
    """
    controllers = [controllers] if isinstance(controllers, str) else list(controllers)
    _check_arguments(controllers, seeds, sweep or {}, workers)
    settings = {**(settings or {}), **({} if days is None else {"days": days})}
    base = load_scenario(scenario, settings)
    # Workers may have another working folder, and their own copy of the bundled scenarios.
    path = find_scenario(scenario)
    where = str(scenario) if name_of(path) == str(scenario) else str(path.resolve())
    all_seeds = range(base.file.seed, base.file.seed + seeds)
    stand_ins = choose_stand_ins(base, simulators, fmus, mappings, timeout_s)
    for spec in (spec for spec in stand_ins.values() if spec.is_remote):
        raise InputError(f"the simulator at {spec.where} serves one run, so it cannot be compared")
    controllers = [*map(absolute, controllers)]
    cases = list_cases(where, controllers, sweep or {}, all_seeds, settings, stand_ins)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if output is None else output)
        results = _finish(cases, _files(cases, folder / "cases"), workers, scheduler, progress)
    table = pd.DataFrame([_row(*pair) for pair in zip(cases, results, strict=True)])
    notes = list(dict.fromkeys(note for result in results for note in result.get("notes", ())))
    table = _with_savings(table, [_priced(result, base, notes) for result in results])
    if base.file.warm_up:
        notes.append(warm_up_note(base.file))
    for note in notes:
        logging.getLogger(__name__).warning(note)
    if output is not None:
        traces = {
            c.label: r["traces"]
            for c, r in zip(cases, results, strict=True)
            if "traces" in r and c.seed == all_seeds[0]
        }
        with staged_folder(output) as staged:
            write_table(table, staged / TABLE)
            write_compare_report(
                staged / "report.html",
                title=base.name,
                start=base.start,
                table=table,
                traces=traces,
                notes=notes,
            )
    return table


def _check_arguments(
    controllers: list[str], seeds: int, sweep: Mapping[str, Sequence[Any]], workers: int | None
) -> None:
    problems = Problems()
    if not controllers or not all(isinstance(controller, str) for controller in controllers):
        problems.add("controllers", "give one or more names, or my_file.py:MyController")
    if not 1 <= seeds <= MOST_CASES:
        problems.add("seeds", f"is {seeds}, but must be a count from 1 to {MOST_CASES:,}")
    if workers is not None and workers < 1:
        problems.add("workers", f"is {workers}, but must be at least 1")
    for key, values in sweep.items():
        if key == "seed":
            problems.add("sweep", "vary the seed with --seeds")
        elif (
            isinstance(values, str)
            or not isinstance(values, Sized)
            or not 0 < len({*map(str, values)}) == len(values)
        ):
            problems.add(f"sweep {key}", "needs a list of different values")
    problems.raise_if_any()


def _files(cases: list[Case], folder: Path) -> list[Path]:
    """Names that change with anything that changes a result. Every case is checked on the way."""
    problems, prints = Problems(), dict[str, list[str]]()
    for case in cases:
        if case.label not in prints:
            prints[case.label] = []
            with problems.collecting():
                loaded = load_scenario(case.scenario, {**case.settings, "seed": 0})
                choose_controller(loaded, case.own_controller)
                prints[case.label] = [*Fingerprint(loaded, case.controller).digests()]
                if case.stand_ins:
                    models = sorted((part, spec.digest()) for part, spec in case.stand_ins.items())
                    both = repr((prints[case.label][0], models)).encode()
                    prints[case.label] = [hashlib.sha256(both).hexdigest()]
    problems.raise_if_any()
    named = ([folder / f"{d[:20]}-{case.seed}.json" for d in prints[case.label]] for case in cases)
    return [next(filter(Path.exists, files), files[0]) for files in named]


def _finish(
    cases: list[Case],
    files: list[Path],
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> list[dict[str, Any]]:
    """Every case's result: from its file, or else from running it."""
    results = [_stored(file) for file in files]
    left = [index for index, result in enumerate(results) if not result]
    if not left:
        return results
    make_folder(files[0].parent)
    to_run = [cases[index] for index in left]
    finished = on_cluster(to_run, scheduler) if scheduler else on_local_processes(to_run, workers)
    try:
        with closing(finished):  # type: ignore[type-var]
            for count, (position, result) in enumerate(finished, start=1):
                results[left[position]] = result
                if "failure" not in result:
                    write_json(result, files[left[position]])
                if progress:
                    progress(len(cases) - len(left) + count, len(cases))
    except KeyboardInterrupt:
        done = sum(map(bool, results))
        raise RunError(
            f"Interrupted after {done} of {len(cases)} cases. Repeat the command to go on."
        ) from None
    return results


def _stored(file: Path) -> dict[str, Any]:
    """A result that cannot be read is simply made again."""
    try:
        result = json.loads(file.read_bytes())
        whole = result["version"] == VERSION and result["kpis"] and result["traces"]
        return result if whole else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _priced(result: dict[str, Any], scenario: Scenario, notes: list[str]) -> dict[str, Any]:
    """A case's KPIs, with an estimate of those that release 0.1.0 did not store."""
    kpis = {key: math.nan if v is None else v for key, v in result.get("kpis", {}).items()}
    if not kpis or "pump_cost_eur" in kpis:
        return kpis
    if ESTIMATED not in notes:
        notes.append(ESTIMATED)
    tariff, prices = scenario.site.tariff, result["traces"]["price_eur_mwh"]
    return kpis | {
        "pump_cost_eur": kpis["pump_mwh"] * (sum(prices) / len(prices) + tariff.grid_fee_eur_mwh),
        "marginal_heat_eur_mwh": tariff.heat_value_eur_mwh,
    }


def _with_savings(table: pd.DataFrame, kpis: list[dict[str, Any]]) -> pd.DataFrame:
    """Against the first case that has a finished run, on the same seed."""
    runs = list(zip(table["case"], table["seed"], kpis, strict=True))
    first = next((case for case, _, own in runs if own), None)
    reference = {seed: own for case, seed, own in runs if own and case == first}
    rows = [saving(own, reference[s]) if own and s in reference else {} for _, s, own in runs]
    savings = pd.DataFrame(rows, columns=list(COLUMNS), index=table.index, dtype=float)
    after = list(table.columns).index("status") + 1
    return pd.concat([table.iloc[:, :after], savings, table.iloc[:, after:]], axis=1)


def _row(case: Case, result: dict[str, Any]) -> dict[str, Any]:
    kpis = {
        key: math.nan if value is None else value for key, value in result.get("kpis", {}).items()
    }
    return {
        "case": case.label,
        "controller": short_name(case.controller),
        **{
            key: value if isinstance(value, int | float) else str(value)
            for key, value in case.swept.items()
        },
        "seed": case.seed,
        "status": "failed" if "failure" in result else "complete",
        **{
            key: sum(value.values()) if isinstance(value, dict) else value
            for key, value in kpis.items()
        },
        "failure": result.get("failure", ""),
    }
