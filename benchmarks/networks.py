"""Generated networks of any size, and inputs that change at every load in every step."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary

STEP_S = 900.0
_DESIGN_KG_S = 0.3  # of one load
_STEEL_J_M3_K = 3.6e6


def _parents(pipes: int, streets: bool, rng: np.random.Generator) -> np.ndarray:
    """The parent of nodes 1 to `pipes`. Node 0 is the source."""
    nodes = np.arange(1, pipes + 1)
    if not streets:
        return nodes // 2
    # Odd nodes form streets, and each has a house. One in ten starts a side street.
    earlier = 2 * (rng.random(pipes) * (nodes // 2)).astype(int) + 1
    along = np.where(rng.random(pipes) < 0.1, earlier, nodes - 2)
    return np.where(nodes == 1, 0, np.where(nodes % 2, along, nodes - 1))


def tree(
    pipes: int, *, loops: int = 0, streets: bool = False, walls: bool = False, seed: int = 0
) -> Network:
    """A binary tree or a deeper one of streets, with a load at each leaf, plus `loops` pipes."""
    rng = np.random.default_rng(seed)
    start, end = _parents(pipes, streets, rng), np.arange(1, pipes + 1)
    is_load = ~np.isin(np.arange(pipes + 1), start)
    design_kg_s = _DESIGN_KG_S * is_load
    for parent, child in zip(start[::-1], end[::-1], strict=True):
        design_kg_s[parent] += design_kg_s[child]
    diameter_m = np.minimum(0.05 * design_kg_s[1:] ** 0.4, 2.5)
    if loops:
        # Each joins two junctions that are a few pipes apart, as a cross street would.
        junctions = np.flatnonzero(~is_load)
        one = rng.choice(np.arange(4, len(junctions) - 8), loops, replace=False)
        other = one + rng.integers(2, 8, loops)
        start, end = np.append(start, junctions[one]), np.append(end, junctions[other])
        diameter_m = np.append(diameter_m, diameter_m[junctions[other] - 1])
    names = np.array([f"n{node}" for node in range(pipes + 1)])
    kinds = ["source", *np.where(is_load[1:], "load", "junction")]
    table = {
        "id": [f"p{pipe}" for pipe in range(len(start))],
        "from": names[start],
        "to": names[end],
        "length_m": rng.uniform(50, 150, len(start)),
        "diameter_m": diameter_m,
        "loss_w_per_m_k": 0.15 + diameter_m,
        "wall_j_per_m_k": walls * _STEEL_J_M3_K * np.pi * diameter_m * (0.0025 + 0.01 * diameter_m),
    }
    return Network.from_tables(pd.DataFrame({"id": names, "kind": kinds}), pd.DataFrame(table))


def inputs(network: Network, steps: int, *, seed: int = 0) -> Iterator[Boundary]:
    """A daily cycle with a set-point step every four hours, and noise of 20 % on each load."""
    rng = np.random.default_rng(seed)
    for step in range(steps):
        day = np.sin(2 * np.pi * step * STEP_S / 86_400)
        noise = rng.uniform(0.8, 1.2, len(network.load_ids))
        flow_kg_s = _DESIGN_KG_S * (0.8 + 0.2 * day) * noise
        yield Boundary(
            supply_c=np.array([80 + 5 * day + 10 * (step // 16 % 2)]),
            source_flow_kg_s=np.array([np.nan]),
            load_flow_kg_s=flow_kg_s,
            ambient_c=10.0,
            load_heat_kw=flow_kg_s * 4.18 * rng.uniform(27, 33, len(flow_kg_s)),
        )
