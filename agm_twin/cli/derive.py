from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli import options
from agm_twin.core.water import WATER


def command(
    network: Annotated[Path, Argument(help="A folder with nodes.csv and pipes.csv.")],
    series: Annotated[Path, Argument(help="A series with the flows, which sets the step.")],
    output: options.OutputFile,
    method: Annotated[
        str, Option(metavar="exact|paper", help="The transport that the model follows.")
    ] = "exact",
    density: options.Density = WATER.density_kg_m3,
    heat_capacity: options.HeatCapacity = WATER.heat_capacity_j_kg_k,
    viscosity: options.Viscosity = WATER.viscosity_pa_s,
    mapping: options.MappingFile = None,
    timezone: options.Timezone = None,
    read: options.ReadSettings = None,
) -> None:
    """Derive the aggregate model from a network's pipes and mean flows."""
    from agm_twin.api.derive import derive
    from agm_twin.cli.model_summary import print_model

    model = derive(
        network,
        series,
        output,
        method=method,
        density=density,
        heat_capacity=heat_capacity,
        viscosity=viscosity,
        mapping=options.reading(mapping, timezone, read),
    )
    print_model(model)
    print(f"Wrote {output}")
