"""Remake the tables of the bundled town, city and ring: `python -m tools.make_networks`."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.assets.layout import grow_network

SCENARIOS = Path(__file__).parents[1] / "scenarios"
# Pre-insulated steel: inner diameter in m, loss in W/(m K), wall in J/(m K).
DN150, DN65 = (0.1603, 0.37, 7800), (0.0703, 0.26, 2500)


def ring(junctions=12, radius_m=900.0, seed=3):
    """A ring main with a plant on either side and two substations at each junction."""
    random = np.random.default_rng(seed)
    nodes, pipes, design_kw = {}, [], {}

    def place(name, kind, angle, distance_m):
        x_m, y_m = distance_m * np.cos(angle), 0.7 * distance_m * np.sin(angle)
        nodes[name] = (kind, round(x_m), round(y_m), round(20 + x_m / 90, 1))

    def lay(name, start, end, size):
        length_m = 1.15 * np.hypot(*np.subtract(nodes[start][1:3], nodes[end][1:3]))
        pipes.append((name, start, end, round(length_m), *size))

    place("west", "source", np.pi, radius_m + 450)
    place("east", "source", 0, radius_m + 300)
    names = [f"j{n + 1:02}" for n in range(junctions)]
    for n, name in enumerate(names):
        angle = np.pi - 2 * np.pi * n / junctions
        place(name, "junction", angle, radius_m)
        for side in (-1, 1):
            load = f"s{len(design_kw) + 1:02}"
            place(load, "load", angle + 0.16, radius_m + side * random.uniform(120, 260))
            lay(f"to-{load}", name, load, DN65)
            design_kw[load] = round(random.uniform(140, 360), -1)
    for n, name in enumerate(names):
        lay(f"ring{n + 1:02}", name, names[(n + 1) % junctions], DN150)
    lay("from-west", "west", names[0], DN150)
    lay("from-east", "east", names[junctions // 2], DN150)
    rows = [(name, *values) for name, values in nodes.items()]
    columns = ["id", "from", "to", "length_m", "diameter_m", "loss_w_per_m_k", "wall_j_per_m_k"]
    return (
        pd.DataFrame(rows, columns=["id", "kind", "x_m", "y_m", "elevation_m"]),
        pd.DataFrame(pipes, columns=columns),
        design_kw,
    )


if __name__ == "__main__":
    for name, (nodes, pipes, design_kw) in {
        "town": grow_network(40, 80, seed=1, mean_load_kw=250),
        "city": grow_network(112, 223, seed=2, mean_load_kw=300),
        "ring": ring(),
    }.items():
        buildings = pd.DataFrame(design_kw.items(), columns=["id", "design_kw"])
        for table, frame in {"nodes": nodes, "pipes": pipes, "buildings": buildings}.items():
            frame.to_csv(SCENARIOS / name / f"{table}.csv", index=False)
