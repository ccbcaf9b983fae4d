from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from agm_twin.cli.options import MappingFile, OutputFile, ReadSettings, Timezone, reading
from agm_twin.cli.terminal import print_table, progress_bar
from agm_twin.core.water import WATER


class TransportMethod(StrEnum):
    exact = "exact"
    paper = "paper"


def command(
    network: Annotated[Path, typer.Argument(help="A folder with nodes.csv and pipes.csv.")],
    series: Annotated[Path, typer.Argument(help="Supply temperatures, flows and demands.")],
    output: OutputFile,
    initial_c: Annotated[
        float | None, Option(help="Start at this temperature, not in the first row's steady state.")
    ] = None,
    density: Annotated[float, Option(help="Of the water, in kg/m³.")] = WATER.density_kg_m3,
    heat_capacity: Annotated[
        float, Option(help="Of the water, in J/(kg K).")
    ] = WATER.heat_capacity_j_kg_k,
    viscosity: Annotated[float, Option(help="Of the water, in Pa s.")] = WATER.viscosity_pa_s,
    method: Annotated[
        TransportMethod, Option(help="paper is the classic node method.")
    ] = TransportMethod.exact,
    min_return_c: Annotated[
        float, Option(help="The coldest return of a load that asks for heat_kw.")
    ] = 30,
    pressures: Annotated[
        bool, Option("--pressures", help="Also write pressures and pump power.")
    ] = False,
    min_differential_kpa: Annotated[
        float, Option(help="What the pumps keep at the worst load.")
    ] = 100,
    static_kpa: Annotated[float, Option(help="The return pressure at the balancing source.")] = 300,
    mapping: MappingFile = None,
    timezone: Timezone = None,
    read: ReadSettings = None,
) -> None:
    """Simulate a network alone: temperatures, flows, losses and pressures."""
    from agm_twin.api.simulate import Options, Simulation

    options = Options(
        initial_c, density, heat_capacity, viscosity, method.value, min_return_c,
        pressures, min_differential_kpa, static_kpa,
    )  # fmt: skip
    simulation = Simulation(network, series, output, options, reading(mapping, timezone, read))
    with progress_bar("Simulating") as progress:
        simulation.write(output, progress)
    print(f"Wrote {simulation.rows:,} rows to {output}")
    totals = {name: f"{kwh:,.1f} kWh" for name, kwh in simulation.totals_kwh.items()}
    width = max(map(len, totals.values()))
    print_table((f"Heat {name}", text.rjust(width)) for name, text in totals.items())
