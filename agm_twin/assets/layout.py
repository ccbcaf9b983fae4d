"""Generated heating networks: a seeded tree of streets, with pipes of standard sizes."""

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import InputError
from agm_twin.core.water import WATER

# Pre-insulated steel pipes from DN20 to DN1200: outer diameter, wall and casing diameter in mm.
_CATALOGUE_MM = np.array([
    (26.9, 2.6, 110), (33.7, 2.6, 110), (42.4, 2.6, 125), (48.3, 2.6, 125), (60.3, 2.9, 140),
    (76.1, 2.9, 160), (88.9, 3.2, 180), (114.3, 3.6, 225), (139.7, 3.6, 250), (168.3, 4.0, 280),
    (219.1, 4.5, 355), (273.0, 5.0, 450), (323.9, 5.6, 500), (355.6, 5.6, 560), (406.4, 6.3, 630),
    (457.0, 6.3, 710), (508.0, 6.3, 800), (610.0, 7.1, 900), (711.0, 8.0, 1000),
    (813.0, 8.8, 1100), (914.0, 10.0, 1200), (1016.0, 11.0, 1300), (1219.0, 12.5, 1500),
])  # fmt: skip
_FOAM_W_PER_M_K, _SOIL_W_PER_M_K, _COVER_M = 0.027, 1.5, 0.8
_STEEL_J_PER_M3_K = 7850 * 480
_ROUGHNESS_M = 1e-4
_MOST_M_S, _MOST_STREET_PA_PER_M, _MOST_SERVICE_PA_PER_M = 2.5, 90.0, 200.0

_Corner = tuple[int, int]


def grow_network(
    loads: int,
    nodes: int,
    *,
    seed: int,
    mean_load_kw: float,
    spread_k: float = 35.0,
    spacing_m: float = 220.0,
    trunk_m: float = 1100.0,
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, float]]:
    """The nodes table, the pipes table and each load's design heat in kW.

    A trunk of `trunk_m` leads from the source `plant` to a town whose junctions lie about
    `spacing_m` apart. Pipes are sized for every load's design heat at a drop of `spread_k`.
    Each pipe points away from the plant and is named after the node that it feeds.
    """
    if loads < 1 or nodes < loads + 2:
        raise InputError(
            f"a network of {nodes} nodes cannot hold {loads} loads: it needs at least one load, "
            "and a node each for the plant and one junction"
        )
    if not all(0 < value < np.inf for value in (mean_load_kw, spread_k, spacing_m, trunk_m)):
        raise InputError("a generated network's load, spread and lengths must be above 0")
    rng = np.random.default_rng(seed)
    junctions = nodes - loads - 1
    corners, upstream = _streets(junctions, loads, rng)
    served_from, plots = _plots(corners, upstream, loads, rng)
    blocks = np.vstack([[-trunk_m / spacing_m, 0.0], corners, plots])
    place_m = _on_the_map(blocks, rng) * spacing_m
    parent = np.concatenate([upstream, served_from]) + 1

    design_kw = rng.lognormal(0.0, 0.55, loads)
    design_kw *= mean_load_kw / design_kw.mean()
    flow_kg_s = np.zeros(nodes)
    flow_kg_s[-loads:] = design_kw / (WATER.heat_capacity_kj_kg_k * spread_k)
    for node in range(nodes - 1, 0, -1):
        flow_kg_s[parent[node - 1]] += flow_kg_s[node]

    ids = np.array(["plant", *_numbered("j", junctions), *_numbered("s", loads)])
    kinds = np.repeat(["source", "junction", "load"], [1, junctions, loads])
    x_m, y_m = (place_m - place_m[0]).round(1).T
    node_table = pd.DataFrame(
        {"id": ids, "kind": kinds, "x_m": x_m, "y_m": y_m, "elevation_m": _terrain(place_m, rng)}
    )
    length_m = np.hypot(*(place_m[1:] - place_m[parent]).T)
    most_pa_per_m = np.where(kinds[1:] == "load", _MOST_SERVICE_PA_PER_M, _MOST_STREET_PA_PER_M)
    pipe_table = pd.DataFrame(
        {
            "id": [f"to-{name}" for name in ids[1:]],
            "from": ids[parent],
            "to": ids[1:],
            "length_m": np.maximum(length_m, 1.0).round(1),
            **_sized(flow_kg_s[1:], most_pa_per_m),
        }
    )
    load_kw = dict(zip(_numbered("s", loads), design_kw.tolist(), strict=True))
    return node_table, pipe_table, load_kw


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number:0{max(2, len(str(count)))}}" for number in range(1, count + 1)]


def _streets(count: int, most_ends: int, rng: np.random.Generator) -> tuple[Array, Indices]:
    """Corners on a square lattice, and the corner that feeds each (-1 for the first).

    A high street comes first. Side streets then branch off at right angles.
    """
    high_street = min(count, round(1.9 * count**0.5))
    corners: list[_Corner] = [(x, 0) for x in range(high_street)]
    upstream = list(range(-1, high_street - 1))
    heading = [(1, 0)] * high_street
    rank = [0] * high_street
    taken, ends = set(corners), {high_street - 1}
    while len(corners) < count:
        weight = 0.3 ** np.array(rank)
        weight[high_street - 1] = 0
        at = int(rng.choice(len(weight), p=weight / weight.sum()))
        side = int(rng.choice([-1, 1]))
        step = (-side * heading[at][1], side * heading[at][0])
        length = int(rng.integers(2, 3 + 0.75 * count**0.5 / (1 + rank[at])))
        last_x = high_street - 1
        if len(ends) >= most_ends:
            # Every dead end needs a load, so from here on only the high street may grow.
            at, step, length, last_x = high_street - 1, (1, 0), count, count
        street_rank = rank[at] + 1
        for _ in range(min(length, count - len(corners))):
            ahead = (corners[at][0] + step[0], corners[at][1] + step[1])
            if ahead in taken or not 0 <= ahead[0] <= last_x:
                break
            ends = ends - {at} | {len(corners)}
            taken.add(ahead)
            upstream.append(at)
            at = len(corners)
            corners.append(ahead)
            heading.append(step)
            rank.append(street_rank)
    return np.array(corners, dtype=float), np.array(upstream)


def _plots(
    corners: Array, upstream: Indices, loads: int, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """The corner that serves each load, and the load's place inside an adjoining block."""
    branches = np.bincount(upstream[1:], minlength=len(corners))
    # Dead ends get a load first, then plain stretches of street, then crossings.
    turns = np.lexsort((rng.random(len(corners)), branches))
    served_from = np.sort(np.resize(turns, loads))
    nth = np.arange(loads) - np.searchsorted(served_from, served_from)
    quadrant = rng.integers(4, size=len(corners))[served_from] + nth
    angle = (quadrant + rng.uniform(0.3, 0.7, loads)) * np.pi / 2
    reach = rng.uniform(0.25, 0.42, (loads, 1))
    return served_from, corners[served_from] + reach * np.c_[np.cos(angle), np.sin(angle)]


def _on_the_map(blocks: Array, rng: np.random.Generator) -> Array:
    """Bend and turn the lattice, gently enough that no two pipes cross."""
    x, y = blocks.T
    phase = rng.uniform(0, 2 * np.pi, 4)
    x = x + 0.2 * np.sin(1.3 * x + phase[0])
    y = y + 0.2 * np.sin(1.1 * y + phase[1])
    x = x + 0.6 * np.sin(0.4 * y + phase[2])
    y = y + 1.1 * np.sin(0.3 * x + phase[3])
    turn = rng.uniform(-0.35, 0.35)
    return np.c_[x * np.cos(turn) - y * np.sin(turn), x * np.sin(turn) + y * np.cos(turn)]


def _terrain(place_m: Array, rng: np.random.Generator) -> Array:
    hills = np.sin(place_m / (900.0, 650.0) + rng.uniform(0, 2 * np.pi, 2))
    return (50 + hills @ (6.0, 4.0)).round(1)


def _sized(flow_kg_s: Array, most_pa_per_m: Array) -> dict[str, Array]:
    """The smallest standard pipe for each flow within the limits of gradient and velocity."""
    outer_m, wall_m, casing_m = _CATALOGUE_MM.T / 1000
    inner_m = outer_m - 2 * wall_m
    velocity_m_s = flow_kg_s[:, None] / (WATER.density_kg_m3 * np.pi / 4 * inner_m**2)
    reynolds = np.maximum(WATER.density_kg_m3 * velocity_m_s * inner_m / WATER.viscosity_pa_s, 2300)
    friction = 0.25 / np.log10(_ROUGHNESS_M / (3.7 * inner_m) + 5.74 / reynolds**0.9) ** 2
    gradient_pa_per_m = friction / inner_m * WATER.density_kg_m3 / 2 * velocity_m_s**2
    fits = (gradient_pa_per_m <= most_pa_per_m[:, None]) & (velocity_m_s <= _MOST_M_S)
    if not fits[:, -1].all():
        raise InputError(
            f"a generated network's design flow of {flow_kg_s.max():.0f} kg/s is more than "
            "the largest standard pipe (DN1200) carries; lower the load"
        )
    size = fits.argmax(axis=1)
    foam = np.log(casing_m / outer_m) / _FOAM_W_PER_M_K
    soil = np.arccosh(1 + 2 * _COVER_M / casing_m) / _SOIL_W_PER_M_K
    steel_m2 = np.pi / 4 * (outer_m**2 - inner_m**2)
    return {
        "diameter_m": inner_m[size].round(4),
        "loss_w_per_m_k": (2 * np.pi / (foam + soil))[size].round(3),
        "wall_j_per_m_k": (_STEEL_J_PER_M3_K * steel_m2)[size].round(),
    }
