"""Time and memory of the network from 1,000 to 100,000 pipes, each size in a fresh process.

Run with `python -m benchmarks.network_scaling`. Memory is the peak of all that building and
stepping the model allocate; the compiled kernels allocate nothing themselves.
"""

import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

from agm_twin.network.graph import Network
from agm_twin.network.model import NetworkModel
from benchmarks.networks import STEP_S, inputs, tree

SIZES = (1_000, 10_000, 100_000)
STEPS = 48


def _run(tables: tuple, rows: list) -> tuple[float, float]:
    began = time.process_time()
    model = NetworkModel(Network.from_tables(*tables))
    model.start(rows[0])
    started = time.process_time()
    for row in rows:
        model.step(STEP_S, row)
    return started - began, (time.process_time() - started) / len(rows)


def measure(pipes: int, meshed: bool) -> tuple[float, float, float]:
    """Seconds to set up, milliseconds a step, and megabytes."""
    small = tree(100, loops=2)
    _run(small.to_tables(), list(inputs(small, 2)))  # load the compiled code
    network = tree(pipes, loops=meshed * pipes // 50)
    tables, rows = network.to_tables(), list(inputs(network, STEPS))
    set_up_s, step_s = map(min, zip(*(_run(tables, rows) for _ in range(2)), strict=True))
    tracemalloc.start()
    _run(tables, rows)
    return set_up_s, 1e3 * step_s, tracemalloc.get_traced_memory()[1] / 1e6


def main() -> None:
    print("| Pipe pairs | Loops | Set-up, s | Step, ms | Memory, MB |\n|--:|--:|--:|--:|--:|")
    for meshed in (False, True):
        before = None
        for pipes in SIZES:
            with ProcessPoolExecutor(1) as pool:
                found = pool.submit(measure, pipes, meshed).result()
            cells = [f"{value:.3g}" for value in found]
            if before:
                ratios = (now / then for now, then in zip(found, before, strict=True))
                cells = [f"{c} (×{r:.1f})" for c, r in zip(cells, ratios, strict=True)]
            print(f"| {pipes:,} | {meshed * pipes // 50:,} | {' | '.join(cells)} |", flush=True)
            before = found


if __name__ == "__main__":
    main()
