from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from agm_twin.cli import advice_options as advice
from agm_twin.cli import options
from agm_twin.cli.terminal import print_table, progress_bar

if TYPE_CHECKING:
    from agm_twin.api.replay import ReplayResult

_MOST_SENSORS_SHOWN = 12
Holidays = Annotated[
    str | None, Option(help="Whose public holidays the heat follows, such as DK or DE-SH, or none.")
]
Pipes = Annotated[
    Path | None, Option(help="The pipes, as drawn or calibrated, to blend the simulator in.")
]


def command(
    series: Annotated[Path, Argument(help="Recorded meter readings.")],
    source: Annotated[list[str], Option(help="A node that feeds the network. Repeat for more.")],
    output: options.OutputFolder,
    network: Pipes = None,
    horizon: Annotated[str, Option(help="How far ahead to forecast.")] = "6h",
    known_supply: Annotated[
        bool, Option("--known-supply", help="Take the sources' recorded supply as their plan.")
    ] = False,
    known_weather: Annotated[
        bool, Option("--known-weather", help="Take the recorded weather as its forecast.")
    ] = False,
    holidays: Holidays = None,
    format: options.TableFormat = "parquet",
    window: Annotated[str, Option(help="How much of the past a fit uses.")] = "7d",
    refit: Annotated[str, Option(help="How often to fit again, or never.")] = "1d",
    form: Annotated[str, Option(help="auto, flow or paper.")] = "auto",
    frozen: Annotated[
        bool, Option("--frozen", help="Also score a model that is never refitted.")
    ] = False,
    chronos: Annotated[
        bool, Option("--chronos", help="Score Chronos-2 and blend it in. Needs the extra chronos.")
    ] = False,
    chronos_every: Annotated[
        int, Option(help="Ask Chronos-2 every so many rows; an answer takes about a second.")
    ] = 1,
    all_leads: Annotated[
        bool, Option("--all-leads", help="Write every lead, however long the table gets.")
    ] = False,
    min_supply_c: Annotated[
        str | None,
        Option(
            help=f"Estimate what advice would have saved. {advice.MINIMUM_HELP}",
            metavar="T|FILE|seen",
        ),
    ] = None,
    confidence: advice.Confidence = None,
    plant_min_c: advice.PlantMin = None,
    plant_max_c: advice.PlantMax = None,
    ramp_k_per_h: advice.Ramp = None,
    max_flow_kg_s: advice.MaxFlow = None,
    mapping: options.MappingFile = None,
    timezone: options.Timezone = None,
    read: options.ReadSettings = None,
) -> None:
    """Stream a recording through the online predictor, then score and report it."""
    from agm_twin.api.replay import replay
    from agm_twin.report.heat import heat_verdict
    from agm_twin.report.saving import saving_verdict

    with progress_bar("Replaying") as progress:
        result = replay(
            series,
            source,
            output,
            network=network,
            horizon=horizon,
            known_supply=known_supply,
            known_weather=known_weather,
            holidays=holidays,
            format=format,
            window=window,
            refit=refit,
            form=form,
            frozen=frozen,
            chronos=chronos,
            chronos_every=chronos_every,
            all_leads=all_leads,
            min_supply_c=min_supply_c,
            advice=advice.limits(confidence, plant_min_c, plant_max_c, ramp_k_per_h, max_flow_kg_s),
            mapping=options.reading(mapping, timezone, read),
            progress=progress,
        )
    if "forecast_lead_s" in result.kpis:
        print(f"{result.kpis['rows']:,} rows replayed; {result.kpis['refits']} models took over.")
        _print_scores(result)
    else:
        print(f"{result.kpis['rows']:,} rows of heat replayed.")
    if result.heat_scores is not None:
        print(heat_verdict(result.kpis))
    if result.advised_supply is not None:
        print(saving_verdict(result.kpis))
    for note in result.notes:
        print(f"Note: {note}")
    print(f"Open {output / 'report.html'}")


def _print_scores(result: "ReplayResult") -> None:
    from agm_twin.report.accuracy import METHODS, rival_names

    lead_s, scores = result.kpis["forecast_lead_s"], result.scores
    scores = scores[scores["lead"] == round(lead_s / result.kpis["step_s"])]
    if scores.empty:
        return
    worst = ", for the worst sensors" if len(scores) > _MOST_SENSORS_SHOWN else ""
    print(f"RMSE in K, {lead_s / 60:g} min ahead{worst}:")
    scores = scores.nlargest(_MOST_SENSORS_SHOWN, "rmse_k").sort_index()
    rivals = rival_names(scores)
    errors = [name for name in METHODS if name in scores]
    lines = [
        [row["sensor"], *(f"{row[name]:.2f}" for name in errors), f"{row['coverage']:.0%}"]
        for row in scores.to_dict("records")
    ]
    models = [name.removesuffix("rmse_k")[:-1] or "forecast" for name in errors]
    print_table(lines, ["sensor", *models, "in interval"])
    for name in rivals:
        rows, theirs_k, ours_k = (
            result.kpis[f"forecast_{name}_{score}"] for score in ("rows", "rmse_k", "ours_rmse_k")
        )
        if rows:
            print(f"On {rows:,} supply readings: {name} {theirs_k:.2f}, forecast {ours_k:.2f}")
