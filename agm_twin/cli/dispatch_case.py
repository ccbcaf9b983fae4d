from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli.options import OutputFolder


def command(
    grid: Annotated[Path, Argument(help="A MATPOWER case file.")],
    output: OutputFolder,
    networks: Annotated[int, Option(help="How many heating networks to attach.")] = 20,
    seed: Annotated[int, Option(help="Another seed gives other networks.")] = 0,
    negative_prices: Annotated[
        bool, Option("--negative-prices", help="A mild, stormy day on which it pays to waste heat.")
    ] = False,
) -> None:
    """Build a large dispatch scenario: your grid, with generated heating networks of 223 nodes."""
    from agm_twin.api.dispatch_case import dispatch_case

    path = dispatch_case(
        grid, output, networks=networks, seed=seed, negative_prices=negative_prices
    )
    print(f"Wrote {path} and the files beside it.")
