"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

OutputFile = Annotated[Path, Option("--output", "-o", help="The file to write.")]
OutputFolder = Annotated[Path, Option("--output", "-o", help="The folder for the results.")]
TableFormat = Annotated[Literal["parquet", "csv"], Option(help="The result tables' format.")]
Density = Annotated[float, Option(help="Of the water, in kg/m³.")]
HeatCapacity = Annotated[float, Option(help="Of the water, in J/(kg K).")]
Viscosity = Annotated[float, Option(help="Of the water, in Pa s.")]
ScenarioName = Annotated[str, Argument(help="A scenario file, or a bundled name such as town.")]
Days = Annotated[float | None, Option(help="Run this many days, not the scenario's own.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Replace a key of the scenario, such as seed=2."),
]
MappingFile = Annotated[
    Path | None,
    Option("--mapping", help="A TOML file that ties your columns to nodes and units."),
]
Timezone = Annotated[
    str | None, Option(help="The zone of times without an offset, such as Europe/Berlin.")
]
ReadSettings = Annotated[
    list[str] | None,
    Option("--read", metavar="KEY=VALUE", help="Settle an ambiguous file, as a mapping would."),
]


def reading(mapping: Path | None, timezone: str | None, read: list[str] | None) -> Any:
    """The `mapping` argument of the Python functions, from the three options that make it up."""
    from agm_twin.io.meters.mapping import from_options

    return from_options(mapping, timezone, read or [])


Simulators = Annotated[
    list[str] | None,
    Option(
        "--simulator",
        metavar="PART=FILE.py:CLASS",
        help="A mosaik simulator in place of a load, a source, buildings, plants, grid or "
        "controller.",
    ),
]
Fmus = Annotated[
    list[str] | None,
    Option("--fmu", metavar="PART=FILE.fmu", help="An FMU in place of a load or a source."),
]
StandInMappings = Annotated[
    list[str] | None,
    Option(
        "--mapping", metavar="PART=FILE.toml", help="Ties a stand-in's variables and units to ours."
    ),
]
TimeoutS = Annotated[
    float,
    Option(metavar="SECONDS", help="How long somebody else's model may take over one step."),
]


def stand_in_arguments(
    simulators: list[str] | None, fmus: list[str] | None, mappings: list[str] | None
) -> dict[str, Any]:
    from agm_twin.scenario.overrides import split_pairs

    return {
        "simulators": split_pairs(simulators or [], "--simulator", "PART=my_file.py:Class"),
        "fmus": split_pairs(fmus or [], "--fmu", "PART=house.fmu"),
        "mappings": split_pairs(mappings or [], "--mapping", "PART=table.toml"),
    }
