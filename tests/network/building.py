"""Small networks and a short way to run them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary, NetworkModel, NetworkStep

# Pipe P, on which the closed forms are stated.
P = {"length_m": 1000.0, "diameter_m": 0.1, "loss_w_per_m_k": 0.3}
MASS_KG = 1000 * np.pi / 4 * 0.1**2 * 1000
TAU_S = MASS_KG * 4180 / (0.3 * 1000)
AMBIENT_C = 10.0


def tables(*pipes, **common):
    """Pipes as "a-b" or ("a-b", attributes). A name that starts with s is a source, l a load."""
    rows = []
    for pipe in pipes:
        name, own = (pipe, {}) if isinstance(pipe, str) else pipe
        start, end = name.split("-")
        rows.append({"id": name, "from": start, "to": end, **P, **common, **own})
    names = sorted({row[end] for row in rows for end in ("from", "to")})
    kinds = [{"s": "source", "l": "load"}.get(name[0], "junction") for name in names]
    return pd.DataFrame({"id": names, "kind": kinds}), pd.DataFrame(rows)


def network(*pipes, **common):
    return Network.from_tables(*tables(*pipes, **common))


def cut_pipe(parts=1, **common):
    """P from s to l, in equal parts."""
    names = ["s", *(f"j{i}" for i in range(parts - 1)), "l"]
    pipes = [f"{names[i]}-{names[i + 1]}" for i in range(parts)]
    return network(*pipes, length_m=1000 / parts, **common)


def boundary(supply_c, load_kg_s, source_kg_s=np.nan, ambient_c=AMBIENT_C, **more):
    arrays = (np.atleast_1d(np.array(x, float)) for x in (supply_c, source_kg_s, load_kg_s))
    return Boundary(*arrays, ambient_c, **more)


def run(net, step_s, rows, *, before=None, initial_c=None, **options):
    """Every result with a row for each step. It starts in the steady state of `before` or row 0."""
    model = NetworkModel(net, **options)
    model.start(before or rows[0], initial_c, step_s=step_s)
    start_kwh = model.stored_kwh
    steps = [model.step(step_s, row) for row in rows]
    got = SimpleNamespace(
        **{
            name: np.array([getattr(step, name) for step in steps])
            for name in NetworkStep.__slots__
        }
    )
    got.supply = dict(zip(net.node_ids, got.supply_c.T, strict=True))
    got.back = dict(zip(net.node_ids, got.return_c.T, strict=True))
    got.flow = dict(zip(net.pipe_ids, got.pipe_flow_kg_s.T, strict=True))
    got.model, got.start_kwh, got.hours = model, start_kwh, step_s / 3600
    return got


def assert_energy_balances(got):
    """Heat in = delivered + lost + change in store, to 1e-9 of the heat in, after every step."""
    net_kw = got.source_heat_kw.sum(axis=1) - got.load_heat_kw.sum(axis=1) - got.loss_kw
    miss_kwh = np.cumsum(net_kw) * got.hours - (got.stored_kwh - got.start_kwh)
    heat_in_kwh = np.abs(got.source_heat_kw).sum() * got.hours
    rounding_kwh = 1e-13 * np.abs(got.stored_kwh).max()
    assert np.abs(miss_kwh).max() <= 1e-9 * heat_in_kwh + rounding_kwh


def follow_the_water(step_s, flow_kg_s, inlet_c, ambient_c, samples=2000):
    """P's mean outlet in each row, from single drops traced back in time. Row 0 has always held.

    It shares no code with the model. Rows without flow are NaN.
    """
    past_s = 2 * MASS_KG / flow_kg_s[0]
    edges_s = np.concatenate([[-past_s], np.arange(len(flow_kg_s) + 1) * step_s])
    flow, inlet, ambient = (np.concatenate([x[:1], x]) for x in (flow_kg_s, inlet_c, ambient_c))
    passed_kg = np.concatenate([[0], np.cumsum(flow * np.diff(edges_s))])
    means = np.full(len(flow_kg_s), np.nan)
    for row in np.flatnonzero(flow_kg_s) + 1:
        out_s = edges_s[row] + step_s * (np.arange(samples) + 0.5) / samples
        in_kg = np.interp(out_s, edges_s, passed_kg) - MASS_KG
        entered = np.searchsorted(passed_kg, in_kg, side="right") - 1
        in_s = edges_s[entered] + (in_kg - passed_kg[entered]) / flow[entered]
        drop_c = inlet[entered]
        for k in range(entered.min(), row + 1):
            inside_s = np.minimum(out_s, edges_s[k + 1]) - np.maximum(in_s, edges_s[k])
            drop_c = ambient[k] + (drop_c - ambient[k]) * np.exp(-inside_s.clip(0) / TAU_S)
        means[row - 1] = drop_c.mean()
    return means
