"""Invariants on random meshed networks whose flows stop, reverse and are shut off."""

from dataclasses import replace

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


def sometimes(rng, values, share=0.3):
    return np.where(rng.random(len(values)) < share, values, np.nan)


def equipped(rng, net):
    """The same network with pump curves, boosters, valves, bypasses, stores and pipes in air."""
    nodes, pipes = net.to_tables()
    source, load, count = nodes["kind"] == "source", nodes["kind"] == "load", len(nodes)
    for table, share in ((nodes, 0.5 * source), (pipes, rng.choice([0, 0.15]))):
        table["pump_head_kpa"] = head_kpa = sometimes(rng, rng.uniform(20, 900, len(table)), share)
        table["pump_flow_kg_s"] = sometimes(rng, head_kpa * 0 + rng.uniform(1, 60, len(table)), 0.8)
    further = source & (nodes.index > net.source_nodes[0])
    nodes["store_m3"] = sometimes(rng, 10 ** rng.uniform(-1, 2, count), 0.4 * further)
    nodes["store_loss_w_per_k"] = nodes["store_m3"]
    nodes["valve_kv_m3_h"] = sometimes(rng, rng.uniform(1, 20, count), rng.choice([0, 0.5]) * load)
    nodes["bypass_kv_m3_h"] = sometimes(rng, rng.uniform(0, 1, count), rng.choice([0, 0.3]) * load)
    nodes["bypass_kg_s"] = sometimes(rng, rng.uniform(0, 0.1, count), 0.2 * load)
    pipes["ambient"] = rng.choice(["air", "", ""], len(pipes))
    return Network.from_tables(nodes, pipes)


def by_heat_and_pressure(rng, net, row):
    """The same row with loads by heat, some of them cooling, and plants by heat or pressure."""
    loads, sources = len(net.load_ids), len(net.source_ids)
    sought, cooling = rng.random((2, loads)) < [[0.7], [0.1]]
    heat_kw = np.where(cooling, -50, 100) * row.load_flow_kg_s
    return_c = sometimes(rng, np.where(cooling, 120, rng.uniform(25, 45, loads)), 0.8)
    store = net.to_tables()[0]["store_m3"].notna().to_numpy()[net.source_nodes]
    flow_kg_s = row.source_flow_kg_s * np.where(store, rng.choice([-1, 1], sources), 1)
    way = rng.choice(["flow", "heat", "pressure"], sources)
    way[0] = rng.choice(["flow", "pressure"])
    return replace(
        row,
        load_flow_kg_s=np.where(sought, np.nan, row.load_flow_kg_s),
        load_heat_kw=np.where(sought, heat_kw, row.load_heat_kw),
        load_return_c=np.where(sought, return_c, row.load_return_c),
        load_drop_k=np.where(sought, 30.0, np.nan),
        source_flow_kg_s=np.where(way == "flow", flow_kg_s, np.nan),
        source_heat_kw=np.where(way == "heat", 100 * flow_kg_s, np.nan),
        source_differential_kpa=np.where(way == "pressure", rng.uniform(50, 600, sources), np.nan),
        outdoor_c=row.ambient_c + 5,
    )


@st.composite
def runs(draw, equipment=False):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sizes = (draw(st.integers(*span)) for span in ((4, 30), (0, 12), (1, 3)))
    net = random_network(rng, *sizes, walls=draw(st.booleans()))
    rows = [row for _ in range(12) for row in [random_row(rng, net)] * rng.integers(1, 4)]
    if equipment:
        net = equipped(rng, net)
        rows = [by_heat_and_pressure(rng, net, row) for row in rows[:4]]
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
    assert_mass_balances(case)


def assert_mass_balances(case):
    net, _, got = case
    gain_kg_s = np.zeros_like(got.supply_c.T)
    np.add.at(gain_kg_s, net.pipe_to, got.pipe_flow_kg_s.T)
    np.subtract.at(gain_kg_s, net.pipe_from, got.pipe_flow_kg_s.T)
    gain_kg_s[net.source_nodes] += got.source_flow_kg_s.T
    gain_kg_s[net.load_nodes] -= got.load_flow_kg_s.T
    assert (np.abs(gain_kg_s) <= 1e-12 * np.maximum(got.source_flow_kg_s, 0).sum(axis=1)).all()
    plants = np.delete(got.source_flow_kg_s, got.model.equipment.store_sources, axis=1)
    assert (plants >= 0).all()


@given(runs())
def test_pressures_balance_round_every_loop(case):
    assert_pressures_balance(case)


def assert_pressures_balance(case):
    net, rows, got = case
    found = zip(rows, got.pipe_flow_kg_s, got.supply_drop_kpa, got.booster_kpa, strict=True)
    for row, flow_kg_s, node_kpa, lift_kpa in found:
        miss_kpa = node_kpa[net.pipe_to] - node_kpa[net.pipe_from] - drop_kpa(net, flow_kg_s)
        miss_kpa[got.model.equipment.boosters] += lift_kpa / 2
        assert_allclose(miss_kpa[~row.closed], 0, atol=1e-9 * (1 + np.abs(node_kpa).max()))
        assert not flow_kg_s[row.closed].any()


@given(runs(equipment=True))
def test_all_balances_hold_with_pumps_valves_stores_and_flows_from_heat(case):
    net, rows, got = case
    assert_energy_balances(got)
    assert_mass_balances(case)
    assert_pressures_balance(case)
    sources = net.to_tables()[0].iloc[net.source_nodes]
    share = got.source_flow_kg_s / sources["pump_flow_kg_s"].fillna(np.inf).to_numpy()
    curve_kpa = sources["pump_head_kpa"].fillna(np.inf).to_numpy() * (1 - share**2)
    head_kpa, running = got.differential_kpa[:, net.source_nodes], got.source_flow_kg_s > 1e-6
    assert (head_kpa <= curve_kpa + 0.01)[running].all()
    set_kpa = np.minimum([row.source_differential_kpa for row in rows], curve_kpa)
    held = ~np.isnan(set_kpa) & sources["store_m3"].isna().to_numpy()
    assert_allclose(head_kpa[held & running], set_kpa[held & running], atol=0.05)
    assert (head_kpa > set_kpa - 0.05)[held].all()
    given_kw = got.source_heat_kw[:, got.model.equipment.store_sources].sum(axis=1)
    fall_kwh = (given_kw + got.store_loss_kw.sum(axis=1))[1:] * got.hours
    assert_allclose(-np.diff(got.store_kwh.sum(axis=1)), fall_kwh, atol=1e-7)


@settings(max_examples=60)
@given(runs())
def test_no_temperature_leaves_the_range_of_the_inputs(case):
    _, rows, got = case
    coldest_c = np.minimum.accumulate([row.ambient_c for row in rows])[:, None]
    hottest_c = np.maximum.accumulate([max(90, *row.supply_c) for row in rows])[:, None]
    for side_c in (got.supply_c, got.return_c):
        assert ((side_c >= coldest_c - 1e-9) & (side_c <= hottest_c + 1e-9)).all()
