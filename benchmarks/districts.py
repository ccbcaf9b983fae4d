"""Made-up districts whose truth is known: a drawing that is wrong, and meters that are not whole.

The truth loses a third more than the drawing, with scatter from pipe to pipe, and one pipe in four
is a size off. One house in five has no meter. The meters have noise, offsets, outliers and gaps.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary, NetworkModel

STEP_S = 900.0
DAY = 96
SIZES_M = np.array([22, 29, 37, 43, 55, 70, 83, 107, 133, 160, 210, 263, 313, 394, 495, 596]) / 1e3


@dataclass
class District:
    drawn: Network
    truth: Network  # its street ends are loads where they have a bypass
    meters: pd.DataFrame
    inputs: pd.DataFrame  # the true flows and temperatures, as `simulate` takes them
    supply_c: pd.DataFrame  # true, by load
    loss_kw: np.ndarray
    unmetered: list[str]
    faults: dict[str, list[str]]  # by kind of finding


def _drawing(houses, loops, rng):
    """Streets with a house at each junction. Returns the tables and each house's design flow."""
    design_kg_s = 0.25 * rng.lognormal(0, 0.5, houses)
    parent = [i - 1 if i < 2 or rng.random() > 0.25 else rng.integers(i) for i in range(houses)]
    carried = design_kg_s.copy()
    for i in range(houses - 1, 0, -1):
        carried[parent[i]] += carried[i]
    rows = [
        (f"main{i}", f"j{parent[i]}" if i else "plant", f"j{i}", rng.uniform(40, 160), carried[i])
        for i in range(houses)
    ]
    rows += [
        (f"service{i}", f"j{i}", f"h{i}", rng.uniform(10, 60), design_kg_s[i])
        for i in range(houses)
    ]
    for i in range(loops):
        one, other = rng.choice(houses, 2, replace=False)
        flow_kg_s = max(min(carried[one], carried[other]), 1.0)
        rows.append((f"link{i}", f"j{one}", f"j{other}", rng.uniform(100, 250), flow_kg_s))
    pipes = pd.DataFrame(rows, columns=["id", "from", "to", "length_m", "flow"])
    bore_m = np.sqrt(4e-3 * pipes.pop("flow") / np.pi / 0.8)  # at 0.8 m/s
    pipes["diameter_m"] = SIZES_M[np.minimum(np.searchsorted(SIZES_M, bore_m), len(SIZES_M) - 1)]
    pipes["loss_w_per_m_k"] = 0.14 + 1.1 * pipes["diameter_m"]
    names = ["plant", *(f"{letter}{i}" for letter in "jh" for i in range(houses))]
    kinds = ["source"] + ["junction"] * houses + ["load"] * houses
    ends = [f"j{i}" for i in range(houses) if i not in parent]
    return pd.DataFrame({"id": names, "kind": kinds}), pipes, design_kg_s, ends


def _wander(rng, shape, rows):
    """Noise of unit size that lasts for about so many rows."""
    keep = np.exp(-1 / rows)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(shape), axis=0)


def _as_read(values, noise, rng):
    read = values + noise * rng.standard_normal(values.shape)
    wild = rng.random(values.shape)
    read *= np.where(wild < 0.001, 0.3, np.where(wild > 0.999, 3.0, 1.0))
    silent = lfilter(np.ones(8), 1, rng.random(values.shape) < 0.002, axis=0) > 0.5
    return np.where(silent, np.nan, read)


def district(
    seed: int,
    *,
    houses: int = 32,
    days: int = 14,
    faulty: bool = False,
    other_form: bool = False,
    loops: int = 0,
    roughness: float = 0.0,
) -> District:
    """With `other_form`, the truth has walls and bypasses of which the drawing knows nothing.

    With `roughness`, the pipes are so many times as rough as drawn, and pressures are measured.
    """
    rng = np.random.default_rng(seed)
    nodes, pipes, design_kg_s, ends = _drawing(houses, loops, rng)
    drawn, count, rows = Network.from_tables(nodes, pipes), len(pipes), days * DAY
    pipes["loss_w_per_m_k"] *= 4 / 3 * rng.lognormal(0, 0.15, count)
    size = np.searchsorted(SIZES_M, pipes["diameter_m"]) + rng.choice([-1, *[0] * 6, 1], count)
    pipes["diameter_m"] = SIZES_M[np.clip(size, 0, len(SIZES_M) - 1)]
    pipes["roughness_mm"] = 0.1 * (roughness or 1)
    loads = list(drawn.load_ids)
    hidden = rng.permutation(houses) < round(houses / 5)
    offset_k, design_return_c = rng.normal(0, 0.15, houses), rng.normal(42, 2.5, houses)
    faults = {}
    if faulty:
        off, poor = rng.choice(np.flatnonzero(~hidden), 2, replace=False)
        offset_k[off] = rng.choice([-2.5, 2.5])
        design_return_c[poor] += 15
        wet = _wet_stretch(pipes, hidden, rng)
        pipes.loc[pipes["id"].isin(wet), "loss_w_per_m_k"] *= 4
        faults = {
            "pipe_loss": wet,
            "sensor_offset": [f"h{off}.supply_c"],
            "poor_cooling": [f"h{poor}"],
        }

    hour = np.arange(rows) * STEP_S / 3600
    outdoor_c = 2 + 4 * _wander(rng, rows, 2 * DAY) - 3 * np.cos(2 * np.pi * (hour - 3) / 24)
    feed_c = 80 - 0.9 * lfilter([0.1], [1, -0.9], outdoor_c) - 4 * (hour % 24 < 5)
    feed_c += 0.7 * _wander(rng, rows, 4)
    habit = np.cos(2 * np.pi * (hour[:, None] - rng.normal(11, 3, houses)) / 24)
    demand = ((18 - outdoor_c) / 30)[:, None] * (1 + 0.25 * habit)
    demand *= np.exp(0.2 * _wander(rng, (rows, houses), 6))
    return_c = design_return_c + 6 * (demand - 0.5) + 0.7 * _wander(rng, (rows, houses), 8)
    flow_kg_s = design_kg_s * np.maximum(demand, 0.05) * 40 / (feed_c[:, None] - 2 - return_c)
    bypass_kg_s = dict.fromkeys(loads, 0.0)
    if other_form:
        pipes["wall_j_per_m_k"] = 3.7e6 * np.pi * pipes["diameter_m"] * rng.uniform(0.002, 0.005)
        bypass_kg_s |= {end: rng.uniform(0.01, 0.04) for end in ends if rng.random() < 0.5}
        bypass_kg_s |= {load: rng.uniform(0, 0.015) for load in loads if rng.random() < 0.3}
        nodes.loc[nodes["id"].isin(list(bypass_kg_s)), "kind"] = "load"
    truth = Network.from_tables(nodes, pipes)
    passing_kg_s = np.tile([bypass_kg_s[load] for load in truth.load_ids], (rows, 1))
    mixed_c = np.full(passing_kg_s.shape, np.nan)
    bypassed = passing_kg_s[:, -houses:] / (passing_kg_s[:, -houses:] + flow_kg_s)
    mixed_c[:, -houses:] = return_c + bypassed * (feed_c[:, None] - 3 - return_c)
    passing_kg_s[:, -houses:] += flow_kg_s
    model, steps = NetworkModel(truth), []
    for row in range(rows):
        boundary = Boundary(
            feed_c[[row]], np.array([np.nan]), passing_kg_s[row], 8.0, load_return_c=mixed_c[row]
        )
        if row == 0:
            model.start(boundary)
        steps.append(model.step(STEP_S, boundary))

    supply_c = np.array([step.supply_c[-houses:] for step in steps])
    names = ["plant", *np.array(loads)[~hidden]]

    def with_plant(plant, values):
        return np.column_stack([plant, values[:, ~hidden]])

    true = {
        "supply_c": with_plant(feed_c, supply_c),
        "return_c": with_plant([step.source_return_c[0] for step in steps], return_c),
        "flow_kg_s": with_plant(passing_kg_s.sum(axis=1), flow_kg_s),
    }
    true["heat_kw"] = 4.18 * true["flow_kg_s"] * (true["supply_c"] - true["return_c"])
    true["supply_c"] = true["supply_c"] + np.append(rng.normal(0, 0.1), offset_k[~hidden])
    if roughness:
        differential_kpa = np.array([step.differential_kpa for step in steps])
        true["differential_kpa"] = with_plant(differential_kpa[:, 0], differential_kpa[:, -houses:])
    start = {"time": pd.date_range("2026-01-12", periods=rows, freq="15min"), "ambient_c": 8.0}
    meters = start | {"outdoor_c": outdoor_c}
    for quantity, values in true.items():
        read = _as_read(values, 0.15 if quantity.endswith("_c") else 0.01 * values, rng)
        meters |= {f"{name}.{quantity}": column for name, column in zip(names, read.T, strict=True)}
    inputs = start | {"plant.supply_c": feed_c}
    for at, load in enumerate(loads, -houses):
        inputs |= {f"{load}.flow_kg_s": passing_kg_s[:, at], f"{load}.return_c": mixed_c[:, at]}
    return District(
        drawn,
        truth,
        pd.DataFrame(meters),
        pd.DataFrame(inputs),
        pd.DataFrame(supply_c, columns=loads),
        np.array([step.loss_kw for step in steps]),
        list(np.array(loads)[hidden]),
        faults,
    )


def _wet_stretch(pipes, hidden, rng):
    """One to three mains in a row, of which the last leads to a house with a meter."""
    feeding = dict(zip(pipes["to"][::-1], pipes.index[::-1], strict=True))
    node, wet = f"j{rng.choice(np.flatnonzero(~hidden))}", []
    for _ in range(rng.integers(1, 4)):
        if node in feeding:
            wet.append(pipes["id"][feeding[node]])
            node = pipes["from"][feeding[node]]
    return wet
