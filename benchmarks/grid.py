"""One power flow on an imported grid, beside pandapower's. Run: python -m benchmarks.grid"""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks

from agm_twin.assets.grid import PowerGrid
from agm_twin.io.power_grid import read_grid

GRIDS = {
    "case33bw": pandapower.networks.case33bw,
    "CIGRE MV": partial(pandapower.networks.create_cigre_network_mv, with_der="all"),
    "Oberrhein MV": pandapower.networks.mv_oberrhein,
}


def cpu_ms(solve: Callable[[], object], repeats: int) -> float:
    solve()
    start = time.process_time()
    for _ in range(repeats):
        solve()
    return 1e3 * (time.process_time() - start) / repeats


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Grid | Buses | Largest difference (p.u.) | Ours (ms) | pandapower (ms) | Ratio |")
    print("|---|---|---|---|---|---|")
    for name, make in GRIDS.items():
        net = make()
        with tempfile.TemporaryDirectory() as folder:
            pandapower.to_json(net, str(Path(folder, "grid.json")))
            data = read_grid(Path(folder, "grid.json"))
        solve = partial(PowerGrid(data).solve, 1, 1, np.zeros(len(data.bus_ids)))
        ours, theirs = cpu_ms(solve, 2000), cpu_ms(partial(pandapower.runpp, net), 30)
        off_pu = np.abs(solve().voltage_pu - net.res_bus.vm_pu.to_numpy()).max()
        figures = f"{off_pu:.0e} | {ours:.2f} | {theirs:.1f} | {theirs / ours:.0f}"
        print(f"| {name} | {len(data.bus_ids)} | {figures} |")


if __name__ == "__main__":
    main()
