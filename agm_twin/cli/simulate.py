from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from agm_twin.cli import options
from agm_twin.cli.terminal import print_table, progress_bar
from agm_twin.core.water import WATER


def command(
    network: Annotated[Path, Argument(help="A folder with nodes.csv and pipes.csv.")],
    series: Annotated[Path, Argument(help="Supply temperatures, flows and demands.")],
    output: options.OutputFile,
    initial_c: Annotated[
        float | None, Option(help="Start at this temperature, not in the first row's steady state.")
    ] = None,
    density: options.Density = WATER.density_kg_m3,
    heat_capacity: options.HeatCapacity = WATER.heat_capacity_j_kg_k,
    viscosity: options.Viscosity = WATER.viscosity_pa_s,
    method: Annotated[
        Literal["exact", "paper"], Option(help="paper is the classic node method.")
    ] = "exact",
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
    water_c: Annotated[
        float | None, Option(help="Take the density and viscosity of water at this temperature.")
    ] = None,
    mapping: options.MappingFile = None,
    timezone: options.Timezone = None,
    read: options.ReadSettings = None,
) -> None:
    """Simulate a network alone: temperatures, flows, losses and pressures."""
    from agm_twin.api.simulate import Options, Simulation

    chosen = Options(
        initial_c, density, heat_capacity, viscosity, method, min_return_c,
        pressures, min_differential_kpa, static_kpa, water_c,
    )  # fmt: skip
    how = options.reading(mapping, timezone, read)
    simulation = Simulation(network, series, output, chosen, how)
    with progress_bar("Simulating") as progress:
        simulation.write(output, progress)
    print(f"Wrote {simulation.rows:,} rows to {output}")
    totals = {name: f"{kwh:,.1f} kWh" for name, kwh in simulation.totals_kwh.items()}
    width = max(map(len, totals.values()))
    print_table((f"Heat {name}", text.rjust(width)) for name, text in totals.items())
