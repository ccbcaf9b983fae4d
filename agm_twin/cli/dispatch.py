import sys
from typing import Annotated, Literal

from typer import Argument, Option

from agm_twin.cli.options import OutputFolder, TableFormat
from agm_twin.cli.terminal import print_table, progress_bar


def command(
    scenario: Annotated[str, Argument(help="A dispatch scenario's file, or six-bus.")],
    output: OutputFolder,
    heat_model: Annotated[
        Literal["agm", "node"], Option(help="Each network as its AGM, or pipe by pipe.")
    ] = "agm",
    gap: Annotated[float, Option(help="The relative gap to prove; 0.001 is 0.1 %.")] = 1e-3,
    time_limit: Annotated[str, Option(help="When to give up proving it, such as 30s.")] = "5min",
    format: TableFormat = "parquet",
) -> None:
    """Schedule heat and power at least cost, using the heating networks as storage."""
    from agm_twin.api.dispatch import dispatch
    from agm_twin.core.settings import duration_s
    from agm_twin.report.dispatch import headline_figures, unproven

    with progress_bar("Dispatching") as progress:
        result = dispatch(
            scenario,
            output,
            heat_model=heat_model,
            gap=gap,
            time_limit_s=duration_s(time_limit),
            format=format,
            progress=progress,
        )
    print_table(
        (card.label, f"{card.value} {card.unit}".strip(), card.note)
        for card in headline_figures(result.kpis)
    )
    for note in filter(None, (unproven(result.kpis), *result.notes)):
        print(note, file=sys.stderr)
    print(f"Wrote the schedule, prices, kpis.json and report.html to {output}.")
