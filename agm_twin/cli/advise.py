from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli import advice_options as advice
from agm_twin.cli.options import MappingFile, OutputFile, ReadSettings, Timezone, reading
from agm_twin.cli.replay import Holidays
from agm_twin.cli.terminal import print_table

_MOST_LINES = 48


def command(
    model: Annotated[Path, Argument(help="A model from fit, derive or replay.")],
    series: Annotated[Path, Argument(help="The readings so far.")],
    output: OutputFile,
    min_supply_c: Annotated[str, Option(help=advice.MINIMUM_HELP, metavar="T|FILE|seen")],
    horizon: Annotated[str, Option(help="How far ahead to plan.")] = "24h",
    weather: Annotated[Path | None, Option(help="A weather forecast with outdoor_c.")] = None,
    confidence: advice.Confidence = None,
    plant_min_c: advice.PlantMin = None,
    plant_max_c: advice.PlantMax = None,
    ramp_k_per_h: advice.Ramp = None,
    max_flow_kg_s: advice.MaxFlow = None,
    holidays: Holidays = None,
    mapping: MappingFile = None,
    timezone: Timezone = None,
    read: ReadSettings = None,
) -> None:
    """Plan the coolest supply that keeps every substation at its minimum."""
    from agm_twin.api.advise import advise
    from agm_twin.report import words

    result = advise(
        model,
        series,
        output,
        min_supply_c=min_supply_c,
        horizon=horizon,
        weather=weather,
        holidays=holidays,
        mapping=reading(mapping, timezone, read),
        **advice.limits(confidence, plant_min_c, plant_max_c, ramp_k_per_h, max_flow_kg_s),
    )
    plan = result.plan
    supply = [name for name in plan.columns if name.endswith(".supply_c")]
    limit = plan["limited_by"].where(plan["limited_by"] != "substation", plan["substation"])
    lines = [
        [
            words.moment(spell.iloc[0, 0]),
            *(f"{spell[name].min():.1f} to {spell[name].max():.1f}" for name in supply),
            limit[spell.index[0]],
        ]
        for _, spell in plan.groupby((limit != limit.shift()).cumsum())
    ]
    print("The coolest safe supply, in °C:")
    print_table(lines[:_MOST_LINES], ["from", *supply, "limited by"])
    if len(short := result.shortfalls):
        print(f"It falls short for {words.count(short['substation'].nunique(), 'substation')}:")
        spells = [
            [name, words.moment(start), words.moment(end), f"{short_k:.1f}", cause]
            for name, start, end, short_k, cause in short[:_MOST_LINES].itertuples(index=False)
        ]
        print_table(spells, ["substation", "from", "to", "K", "cause"])
        if len(short) > _MOST_LINES:
            print(f"  and {words.count(len(short) - _MOST_LINES, 'lesser spell')}")
    print(f"Wrote {len(plan):,} rows to {output}")
