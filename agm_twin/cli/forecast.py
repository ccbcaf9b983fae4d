from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli.options import MappingFile, OutputFile, ReadSettings, Timezone, reading


def command(
    model: Annotated[Path, Argument(help="A model from fit, derive or replay.")],
    series: Annotated[Path, Argument(help="The readings so far; up to three weeks are used.")],
    output: OutputFile,
    horizon: Annotated[str, Option(help="How far ahead to forecast.")] = "6h",
    plan: Annotated[
        Path | None, Option(help="A series with the sources' planned supply_c.")
    ] = None,
    mapping: MappingFile = None,
    timezone: Timezone = None,
    read: ReadSettings = None,
) -> None:
    """Forecast the hours after a series' last row, with 90 % intervals."""
    from agm_twin.api.forecast import forecast

    how = reading(mapping, timezone, read)
    table = forecast(model, series, output, horizon=horizon, plan=plan, mapping=how)
    times = table.iloc[:, 0]
    print(f"Forecast {table['sensor'].nunique():,} sensors from {times.min()} to {times.max()}")
    print(f"Wrote {len(table):,} rows to {output}")
