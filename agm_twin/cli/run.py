from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Option

from agm_twin.cli.options import (
    Days,
    Fmus,
    OutputFolder,
    ScenarioName,
    Settings,
    Simulators,
    StandInMappings,
    TableFormat,
    TimeoutS,
    stand_in_arguments,
)
from agm_twin.cli.terminal import print_table, progress_bar
from agm_twin.core.errors import RunError

_LINES = {
    "Cost": "{cost_eur:,.0f} EUR",
    "Heat": "{heat_delivered_mwh:,.1f} MWh delivered, {heat_loss_mwh:,.1f} lost, "
    "{unmet_heat_mwh:,.2f} unmet",
    "Discomfort": "{discomfort_kh:,.2f} K h",
    "Grid limits": "broken for {grid_violation_h:g} h",
}
_FORECASTS = (
    "{forecast_rmse_k:.2f} K off, persistence {forecast_persistence_rmse_k:.2f} K; {refits} refits"
)


def command(
    scenario: ScenarioName,
    output: OutputFolder,
    format: TableFormat = "parquet",
    days: Days = None,
    controller: Annotated[
        str | None, Option(help="A built-in name, or my_file.py:MyController.")
    ] = None,
    settings: Settings = None,
    simulator: Simulators = None,
    fmu: Fmus = None,
    mapping: StandInMappings = None,
    timeout: TimeoutS = 60.0,
    connect: Annotated[
        list[str] | None,
        Option(metavar="NAME=HOST:PORT", help="Use a simulator started with `agm-twin sim`."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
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
            timeout_s=timeout,
            **stand_in_arguments(simulator, fmu, mapping),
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
    unknown = [f"{{{key}:" for key, value in kpis.items() if value is None]  # with a stand-in
    rows = [
        (label, "not known" if any(key in text for key in unknown) else text.format(**kpis))
        for label, text in _LINES.items()
    ]
    if kpis["forecast_rmse_k"] is not None:
        rows.append(("Forecasts", _FORECASTS.format(**kpis)))
    if kpis.get("forecast_plan_rmse_k") is not None:
        rows.append(("", "the plan less the last drop {forecast_plan_rmse_k:.2f} K".format(**kpis)))
    if clipped := [f"{name} for {hours:g} h" for name, hours in kpis["clipped_h"].items()]:
        rows.append(("Clipped", ", ".join(clipped)))
    notes = [f"{note} ({hours:g} h)" for note, hours in kpis["controller_notes_h"].items()]
    return rows + [("Controller", note) for note in notes[:5]]
