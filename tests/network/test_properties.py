"""Invariants on random meshed networks whose flows stop, reverse and are shut off."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary
from tests.network.building import assert_energy_balances, run
from tests.network.friction import drop_kpa

AMBIENT_C, SUPPLY_C = (-5, 15), (50, 110)


def random_network(rng, nodes, loops, sources, walls):
    ends = [(node, rng.integers(node)) for node in range(1, nodes)]
    ends += [rng.choice(nodes, 2, replace=False) for _ in range(loops)]
    ends = rng.permuted(np.array(ends), axis=1)
    kinds = ["source"] * sources + ["load", *rng.choice(["load", "junction"], nodes - sources - 1)]
    pipes = {
        "id": [f"p{i}" for i in range(len(ends))],
        "from": ends[:, 0],
        "to": ends[:, 1],
        "length_m": 10 ** rng.uniform(-1, 3.5, len(ends)),
        "diameter_m": 10 ** rng.uniform(-1.8, 0, len(ends)),
        "loss_w_per_m_k": rng.choice([0, 0.2, 0.5, 20], len(ends)),
        "roughness_mm": rng.choice([0, 0.1, 1], len(ends)),
        "wall_j_per_m_k": walls * rng.choice([0, 500, 20_000], len(ends)),
    }
    node_table = pd.DataFrame({"id": range(nodes), "kind": rng.permutation(kinds)})
    return Network.from_tables(node_table, pd.DataFrame(pipes))


def random_row(rng, net):
    loads, sources = len(net.load_ids), len(net.source_ids)
    load_kg_s = rng.uniform(0, 3, loads) * rng.choice([1, 1, 1e-2, 1e-6, 0], loads)
    load_kg_s *= rng.choice([1, 1, 1, 0.03, 0])
    source_kg_s = load_kg_s.sum() * rng.dirichlet([0.3] * sources)
    source_kg_s[0] = np.nan
    return Boundary(
        rng.uniform(*SUPPLY_C, sources),
        source_kg_s,
        load_kg_s,
        rng.uniform(*AMBIENT_C),
        load_heat_kw=rng.choice([np.nan, 0, 20, 500], loads),
        load_return_c=rng.choice([np.nan, np.nan, 35], loads),
        closed=rng.random(len(net.pipe_ids)) < rng.choice([0, 0, 0.2]),
    )


@st.composite
def runs(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sizes = (draw(st.integers(*span)) for span in ((4, 30), (0, 12), (1, 3)))
    net = random_network(rng, *sizes, walls=draw(st.booleans()))
    rows = [row for _ in range(12) for row in [random_row(rng, net)] * rng.integers(1, 4)]
    step_s = draw(st.sampled_from([1, 60, 900, 86_400]))
    method = draw(st.sampled_from(["exact", "exact", "paper"]))
    initial_c = draw(st.sampled_from([None, 20, 90]))
    return net, rows, run(net, step_s, rows, method=method, initial_c=initial_c)


@settings(max_examples=60)
@given(runs())
def test_energy_balances(case):
    assert_energy_balances(case[2])


@given(runs())
def test_mass_balances_at_every_node(case):
    net, _, got = case
    gain_kg_s = np.zeros_like(got.supply_c.T)
    np.add.at(gain_kg_s, net.pipe_to, got.pipe_flow_kg_s.T)
    np.subtract.at(gain_kg_s, net.pipe_from, got.pipe_flow_kg_s.T)
    gain_kg_s[net.source_nodes] += got.source_flow_kg_s.T
    gain_kg_s[net.load_nodes] -= got.load_flow_kg_s.T
    assert (np.abs(gain_kg_s) <= 1e-12 * got.load_flow_kg_s.sum(axis=1)).all()
    assert (got.source_flow_kg_s >= 0).all()


@given(runs())
def test_pressures_balance_round_every_loop(case):
    net, rows, got = case
    for row, flow_kg_s, node_kpa in zip(rows, got.pipe_flow_kg_s, got.supply_drop_kpa, strict=True):
        miss_kpa = node_kpa[net.pipe_to] - node_kpa[net.pipe_from] - drop_kpa(net, flow_kg_s)
        assert_allclose(miss_kpa[~row.closed], 0, atol=1e-9 * (1 + np.abs(node_kpa).max()))
        assert not flow_kg_s[row.closed].any()


@settings(max_examples=60)
@given(runs())
def test_no_temperature_leaves_the_range_of_the_inputs(case):
    _, rows, got = case
    coldest_c = np.minimum.accumulate([row.ambient_c for row in rows])[:, None]
    hottest_c = np.maximum.accumulate([max(90, *row.supply_c) for row in rows])[:, None]
    for side_c in (got.supply_c, got.return_c):
        assert ((side_c >= coldest_c - 1e-9) & (side_c <= hottest_c + 1e-9)).all()
