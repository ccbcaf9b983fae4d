"""CPU time per step of the network, hydraulics included, beside pandapipes on the same inputs.

Run with `python -m benchmarks.network_speed`. Both take turns, so they share the machine's mood.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from agm_twin import simulate
from agm_twin.network.graph import Network
from agm_twin.network.model import NetworkModel
from benchmarks.networks import STEP_S, inputs, tree
from benchmarks.pandapipes_peer import Transient

WARM_UP, STEPS, TURN = 16, 96, 16


def race(network: Network) -> str:
    """A table row: both times, and how far the results lie apart."""
    rows = list(inputs(network, WARM_UP + STEPS))
    ours, theirs = NetworkModel(network), Transient(network, rows[0])
    ours.start(rows[0])
    ours_s = theirs_s = 0.0
    apart = []
    for first in range(0, len(rows), TURN):
        timed = first >= WARM_UP
        began = time.process_time()
        steps = [ours.step(STEP_S, row) for row in rows[first : first + TURN]]
        ours_s += timed * (time.process_time() - began)
        for row, step in zip(rows[first : first + TURN], steps, strict=True):
            began = time.process_time()
            theirs.step(STEP_S, row)
            theirs_s += timed * (time.process_time() - began)
            supply_c, return_c, flow_kg_s = theirs.result()
            apart.append(
                (
                    np.abs(supply_c - step.supply_c).mean(),
                    np.abs(return_c - step.return_c).mean(),
                    np.abs(flow_kg_s - step.pipe_flow_kg_s).sum() / np.abs(flow_kg_s).sum(),
                )
            )
    supply_k, return_k, flow = np.mean(apart, axis=0)
    # The supply swings by 20 K. A peer that did not follow it would not be doing the same work.
    if not (supply_k < 1.5 and return_k < 1.5 and flow < 0.01):
        raise SystemExit(f"pandapipes solved another problem: {supply_k=} {return_k=} {flow=}")
    return (
        f"{1e3 * ours_s / STEPS:.3f} | {1e3 * theirs_s / STEPS:.1f} | {theirs_s / ours_s:.0f} | "
        f"{supply_k:.2f} / {return_k:.2f} | {100 * flow:.4f} |"
    )


def cost_of_finding_flows(network: Network) -> float:
    """A step whose loads give heat and return, over a step that is given the flows so found."""
    returns = np.random.default_rng(1).uniform(40, 50, len(network.load_ids))
    rows = [
        replace(row, load_flow_kg_s=np.nan * returns, load_return_c=returns)
        for row in inputs(network, WARM_UP + STEPS)
    ]
    seeking, told = NetworkModel(network), NetworkModel(network)
    seeking.start(rows[0])
    told.restore(seeking.snapshot())
    seeking_s = told_s = 0.0
    for first in range(0, len(rows), TURN):
        turn, timed, began = rows[first : first + TURN], first >= WARM_UP, time.process_time()
        steps = [seeking.step(STEP_S, row) for row in turn]
        seeking_s += timed * (time.process_time() - began)
        given = [
            replace(row, load_flow_kg_s=step.load_flow_kg_s, load_return_c=None)
            for row, step in zip(turn, steps, strict=True)
        ]
        if max(np.abs(step.load_return_c - returns).max() for step in steps) > 0.1:
            raise SystemExit("the flows that were found do not give the loads' returns")
        began = time.process_time()
        for row in given:
            told.step(STEP_S, row)
        told_s += timed * (time.process_time() - began)
    return seeking_s / told_s


def whole_call_ms(network: Network, count: int) -> float:
    """`simulate` per row, with its checks of the input and the building of its table."""
    rows = list(inputs(network, count))
    columns = {"time_s": np.arange(count) * STEP_S, "ambient_c": rows[0].ambient_c}
    for ids, quantity, values in (
        (network.source_ids, "supply_c", [row.supply_c for row in rows]),
        (network.load_ids, "flow_kg_s", [row.load_flow_kg_s for row in rows]),
        (network.load_ids, "heat_kw", [row.load_heat_kw for row in rows]),
    ):
        names = [f"{name}.{quantity}" for name in ids]
        columns |= dict(zip(names, np.transpose(values), strict=True))
    series, began = pd.DataFrame(columns), time.process_time()
    simulate(network, series)
    return 1e3 * (time.process_time() - began) / count


def main() -> None:
    cases = {
        "Binary tree": tree(1023),
        "The same with 20 loops": tree(1023, loops=20),
        "The tree with pipe walls (pandapipes has none)": tree(1023, walls=True),
        "Streets, a deeper tree": tree(1023, streets=True),
    }
    print(
        "| 1,023 pipe pairs | agm-twin, ms | pandapipes, ms | Times faster "
        "| Supply / return apart, K | Flows apart, % | Times as dear by heat |\n"
        "|---|--:|--:|--:|--:|--:|--:|"
    )
    for name, network in cases.items():
        print(f"| {name} | {race(network)} {cost_of_finding_flows(network):.1f} |", flush=True)
    print(f"\nsimulate() on the tree, 30 days: {whole_call_ms(tree(1023), 2880):.2f} ms a row")


if __name__ == "__main__":
    main()
