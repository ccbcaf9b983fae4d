"""Small networks and constant-flow inputs for them."""

import numpy as np
import pandas as pd

from benchmarks.case_one import wandering


def tables(kinds, pipes, wall=0.0):
    """`pipes` are (from, to, length_m, diameter_m)."""
    nodes = pd.DataFrame({"id": list(kinds), "kind": list(kinds.values())})
    pipes = pd.DataFrame(pipes, columns=["from", "to", "length_m", "diameter_m"])
    names = [f"pipe{number}" for number in range(len(pipes))]
    return nodes, pipes.assign(id=names, loss_w_per_m_k=0.3, wall_j_per_m_k=wall)


def pipe_p(wall=0.0):
    return tables({"s": "source", "a": "load"}, [("s", "a", 1000, 0.1)], wall)


def two_sources(*more_pipes, wall=0.0):
    """Load a has only the water of s1, and sits at an inner node; b has both; c only s2's."""
    kinds = {"s1": "source", "s2": "source", "j": "junction", "k": "junction"}
    pipes = [
        ("s1", "a", 900, 0.125),
        ("j", "a", 610, 0.1),
        ("s2", "k", 750, 0.1),
        ("k", "j", 420, 0.08),
        ("j", "b", 530, 0.1),
        ("k", "c", 380, 0.065),
        *more_pipes,
    ]
    return tables(kinds | dict.fromkeys("abc", "load"), pipes, wall)


TWO_SOURCE_FLOWS = {"a": 2.0, "b": 3.0, "c": 1.0, "s2": 2.2}


def grid(size):
    """A square mesh, fed at one corner and drawn at the opposite one and in the middle."""
    rng = np.random.default_rng(size)
    kinds = {f"n{x}_{y}": "junction" for x in range(size) for y in range(size)}
    far, middle = f"n{size - 1}_{size - 1}", f"n{size // 2}_{size // 2}"
    kinds |= {"n0_0": "source", far: "load", middle: "load"}
    pipes = [
        (f"n{x}_{y}", f"n{x + dx}_{y + dy}", rng.uniform(50, 150), 0.08)
        for x in range(size)
        for y in range(size)
        for dx, dy in ((0, 1), (1, 0))
        if max(x + dx, y + dy) < size
    ]
    return tables(kinds, pipes), {far: 6.0, middle: 1.0}


def inputs(network, flows_kg_s, *, rows=300, step_s=900.0, memory=0.5, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"time_s": np.arange(rows) * step_s, "ambient_c": 10.0}
    for node, kind in zip(network[0]["id"], network[0]["kind"], strict=True):
        if kind == "source":
            columns[f"{node}.supply_c"] = wandering(rng, rows, 1, 80, 5, memory)[:, 0]
        elif kind == "load":
            columns[f"{node}.return_c"] = wandering(rng, rows, 1, 45, 3, memory)[:, 0]
    return pd.DataFrame(columns | {f"{node}.flow_kg_s": flow for node, flow in flows_kg_s.items()})


def worst_k(predicted, truth):
    """The largest difference in any predicted column; NaN if any value is missing."""
    columns = predicted.columns[1:]
    return np.abs(predicted[columns].to_numpy() - truth[columns].to_numpy()).max()
