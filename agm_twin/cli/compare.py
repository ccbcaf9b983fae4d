from typing import Annotated

from typer import Option

from agm_twin.cli.options import (
    Days,
    Fmus,
    OutputFolder,
    ScenarioName,
    Settings,
    Simulators,
    StandInMappings,
    TimeoutS,
    stand_in_arguments,
)
from agm_twin.cli.terminal import print_table, progress_bar
from agm_twin.core.errors import RunError


def command(
    scenario: ScenarioName,
    controller: Annotated[
        list[str],
        Option(
            help="A built-in name, best-plan or my_file.py:MyClass. The first is the reference."
        ),
    ],
    output: OutputFolder,
    seeds: Annotated[int, Option(help="How many seeds, from the scenario's on.")] = 1,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="Values for a scenario key, or for CONTROLLER.option."),
    ] = None,
    days: Days = None,
    settings: Settings = None,
    simulator: Simulators = None,
    fmu: Fmus = None,
    mapping: StandInMappings = None,
    timeout: TimeoutS = 60.0,
    workers: Annotated[int | None, Option(help="Local processes; by default one a core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
) -> None:
    """Run controllers side by side, on the same weather and faults."""
    from agm_twin.api.compare import compare
    from agm_twin.report.compare import savings_table, service_table, verdict
    from agm_twin.scenario.overrides import parse_settings, parse_sweep

    with progress_bar("Comparing") as progress:
        table = compare(
            scenario,
            controller,
            output,
            seeds=seeds,
            sweep=parse_sweep(sweep or []),
            days=days,
            settings=parse_settings(settings or []),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            timeout_s=timeout,
            **stand_in_arguments(simulator, fmu, mapping),
        )
    failed = table[table.status == "failed"]
    if len(failed) < len(table):
        print(verdict(table))
        for brief in (savings_table(table), service_table(table)):
            if len(brief):
                print()
                print_table(brief.to_numpy().tolist(), list(brief.columns))
        print()
    print(f"Open {output / 'report.html'}")
    if len(failed):
        first = failed.iloc[0]
        raise RunError(
            f"{len(failed)} of {len(table)} cases failed; the others are kept. "
            f"The first was {first['case']} with seed {first.seed}: {first.failure}"
        )
