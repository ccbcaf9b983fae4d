from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli import options
from agm_twin.cli.terminal import print_table, progress_bar

_MOST_FINDINGS_SHOWN = 5  # of each kind


def command(
    series: Annotated[Path, Argument(help="Recorded meter readings.")],
    source: Annotated[list[str], Option(help="A node that feeds the network. Repeat for more.")],
    output: options.OutputFolder,
    network: Annotated[
        Path | None, Option(help="The pipes as drawn. Without them, the AGM takes their place.")
    ] = None,
    mapping: options.MappingFile = None,
    timezone: options.Timezone = None,
    read: options.ReadSettings = None,
) -> None:
    """Fit the twin of your network to its meters, and list what stands out."""
    from agm_twin.api.calibrate import calibrate
    from agm_twin.report.calibrated_town import scenario_verdict
    from agm_twin.report.calibration import findings_verdict, verdict

    with progress_bar("Calibrating") as progress:
        settings = options.reading(mapping, timezone, read)
        result = calibrate(
            series, source, output, network=network, mapping=settings, progress=progress
        )
    print(verdict(result.kpis))
    print(findings_verdict(result.findings))
    shown = result.findings.groupby("kind", sort=False).head(_MOST_FINDINGS_SHOWN)
    print_table(shown[["kind", "id", "evidence"]].to_numpy().tolist())
    if "scenario_heat_kw" in result.kpis:
        print(scenario_verdict(result.kpis))
    for note in result.notes:
        print(f"Note: {note}")
    print(f"Open {output / 'report.html'}")
