"""`dispatch-case`: a large dispatch scenario around a grid of the user's."""

import shutil
from pathlib import Path

from agm_twin.core.errors import Problems, bad_input
from agm_twin.io.bundled import SCENARIO_FILE
from agm_twin.io.matpower import read_matpower
from agm_twin.io.output import staged_folder
from agm_twin.io.tables.write import write_table
from agm_twin.scenario.scheduling.large import GRID_FILE, LEAST_LOAD_MW, large_case

MOST_NETWORKS = 200


def dispatch_case(
    grid: str | Path,
    output: str | Path,
    *,
    networks: int = 20,
    seed: int = 0,
    negative_prices: bool = False,
) -> Path:
    """Write a large dispatch scenario around your grid, overwriting nothing.

    Each heating network has 223 nodes, 112 substations, a CHP unit, a boiler, a heat pump and a
    tank.

    Args:
        grid: A MATPOWER case file, which is copied into the scenario.
        output: The folder to write.
        networks: How many heating networks to attach, from 0 to 200.
        seed: Another seed gives other networks.
        negative_prices: Make it a mild, stormy day on which it pays to waste heat.

    Returns:
        The scenario's TOML file.

    Raises:
        InputError: The grid or an option cannot be used, or a file is in the way.
    """
    problems, folder = Problems(), Path(output)
    if not 0 <= networks <= MOST_NETWORKS:
        problems.add("networks", f"is {networks}, but must be from 0 to {MOST_NETWORKS}")
    if seed < 0:
        problems.add("seed", f"is {seed}, but must be 0 or more")
    with problems.collecting():
        dc_grid = read_matpower(grid)
        if not dc_grid.generators or dc_grid.load_mw.sum() < LEAST_LOAD_MW:
            raise bad_input(grid, "", f"needs generators and at least {LEAST_LOAD_MW:g} MW of load")
    problems.raise_if_any()
    text, tables = large_case(dc_grid, networks, seed, negative_prices)
    own_grid = (folder / GRID_FILE).resolve() == Path(grid).resolve()
    for name in (SCENARIO_FILE, *([] if own_grid else [GRID_FILE]), *tables):
        if (folder / name).exists():
            raise bad_input(folder / name, "", "is there already; choose another folder")
    with staged_folder(folder) as scratch:
        (scratch / SCENARIO_FILE).write_text(text, encoding="utf-8")
        shutil.copyfile(grid, scratch / GRID_FILE)
        for name, table in tables.items():
            write_table(table, scratch / name)
    return folder / SCENARIO_FILE
