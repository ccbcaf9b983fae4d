from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from agm_twin.cli.options import MappingFile, OutputFile, ReadSettings, Timezone, reading
from agm_twin.cli.replay import Holidays, Pipes


def command(
    model: Annotated[
        Path, Argument(help="A model from fit, derive or replay. Leave it out for heat alone.")
    ],
    series: Annotated[Path | None, Argument(help="The readings so far.")] = None,
    *,
    output: OutputFile,
    network: Pipes = None,
    horizon: Annotated[str, Option(help="How far ahead to forecast.")] = "6h",
    plan: Annotated[
        Path | None, Option(help="A series with the sources' planned supply_c.")
    ] = None,
    weather: Annotated[
        Path | None, Option(help="A weather forecast with outdoor_c, to forecast the heat too.")
    ] = None,
    heat: Annotated[
        bool, Option("--heat", help="Forecast the heat too, even without a weather forecast.")
    ] = False,
    holidays: Holidays = None,
    chronos: Annotated[
        bool, Option("--chronos", help="Blend in Chronos-2. Needs the extra chronos.")
    ] = False,
    mapping: MappingFile = None,
    timezone: Timezone = None,
    read: ReadSettings = None,
) -> None:
    """Forecast the hours after a series' last row, with 90 % intervals."""
    from agm_twin.api.forecast import forecast

    how = reading(mapping, timezone, read)
    if series is None and model.suffix.lower() == ".json":
        raise BadParameter("give the readings after the model.", param_hint="SERIES")
    table = forecast(
        None if series is None else model,
        series or model,
        output,
        network=network,
        horizon=horizon,
        plan=plan,
        weather=weather,
        heat=heat,
        holidays=holidays,
        chronos=chronos,
        mapping=how,
    )
    times, count = table.iloc[:, 0], table["sensor"].nunique()
    print(f"Forecast {count:,} sensor{'s' * (count > 1)} from {times.min()} to {times.max()}")
    print(f"Wrote {len(table):,} rows to {output}")
