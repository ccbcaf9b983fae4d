from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from agm_twin.cli.options import Days, OutputFolder, ScenarioName, Settings, TableFormat
from agm_twin.cli.terminal import print_table, progress_bar
from agm_twin.core.errors import RunError


def command(
    scenario: ScenarioName,
    output: OutputFolder,
    format: TableFormat = "parquet",
    days: Days = None,
    controller: Annotated[
        str | None, typer.Option(help="A built-in name, or my_file.py:MyController.")
    ] = None,
    settings: Settings = None,
    connect: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HOST:PORT", help="Use a simulator started with `agm-twin sim`."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint.")
    ] = False,
) -> None:
    """Co-simulate a scenario: network, buildings, plants, power grid and online AGM."""
    from agm_twin.api.run import run
    from agm_twin.scenario.overrides import parse_settings, split_pairs

    with _interruption_as_failure(), progress_bar(f"Running {scenario}") as progress:
        result = run(
            scenario,
            output,
            format=format,
            days=days,
            controller=controller,
            settings=parse_settings(settings or []),
            connect=split_pairs(connect or [], "--connect", "NAME=HOST:PORT"),
            resume=resume,
            progress=progress,
        )
    print(
        f"{result.kpis['scenario']}, {result.kpis['hours']:g} h under {result.kpis['controller']}"
    )
    print_table(_summary(result.kpis))
    print(f"Open {output / 'report.html'}")


@contextmanager
def _interruption_as_failure() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interruption:
        raise RunError(str(interruption) or "The run was interrupted.") from None


def _summary(kpis: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        ("Cost", "{cost_eur:,.0f} EUR"),
        (
            "Heat",
            "{heat_delivered_mwh:,.1f} MWh delivered, {heat_loss_mwh:,.1f} lost, "
            "{unmet_heat_mwh:,.2f} unmet",
        ),
        ("Discomfort", "{discomfort_kh:,.2f} K h"),
        ("Grid limits", "broken for {grid_violation_h:g} h"),
    ]
    if kpis["forecast_rmse_k"] is not None:
        rows.append(
            (
                "Forecasts",
                "{forecast_rmse_k:.2f} K off, "
                "persistence {forecast_persistence_rmse_k:.2f} K; {refits} refits",
            )
        )
    if kpis["clipped_h"]:
        rows.append(("Clipped", "{clipping}"))
    clipping = ", ".join(f"{name} for {hours:g} h" for name, hours in kpis["clipped_h"].items())
    notes = [
        ("Controller", f"{note} ({hours:g} h)")
        for note, hours in kpis["controller_notes_h"].items()
    ]
    return [(label, text.format(**kpis, clipping=clipping)) for label, text in rows] + notes[:5]
