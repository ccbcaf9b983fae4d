import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from agm_twin import Network
from agm_twin.calibration.flows import FlowBalance
from agm_twin.metering.readings import Readings

NAN = np.nan


@pytest.fixture(scope="module")
def line():
    """Two plants at the ends of a street of three houses."""
    graph = nx.path_graph(["west", "a", "b", "c", "east"])
    nx.set_node_attributes(graph, "load", "kind")
    nx.set_node_attributes(graph, {"west": "source", "east": "source"}, "kind")
    for name, value in {"length_m": 100, "diameter_m": 0.05, "loss_w_per_m_k": 0.2}.items():
        nx.set_edge_attributes(graph, value, name)
    return Network(graph)


def readings(flow_kg_s, heat_kw=NAN):
    """Of west, east, a, b and c, each with a drop of 30 K."""
    flow_kg_s = np.array(flow_kg_s, float)
    supply_c, heat_kw = np.full(flow_kg_s.shape, 80.0), np.full(flow_kg_s.shape, heat_kw)
    ambient_c = np.full(len(flow_kg_s), 8.0)
    return Readings(
        ("west", "east"),
        ("a", "b", "c"),
        900.0,
        supply_c,
        supply_c - 30,
        flow_kg_s,
        heat_kw,
        ambient_c,
    )


def reconciled(network, flow_kg_s, heat_kw=NAN):
    rows = readings(flow_kg_s, heat_kw)
    return FlowBalance.learned(network, rows).reconcile(rows)


@given(arrays(float, (6, 5), elements=st.sampled_from([NAN, 0.0]) | st.floats(1e-3, 50)))
def test_any_meters_give_flows_that_balance_and_never_run_backwards(line, flow_kg_s):
    rows = readings(flow_kg_s)
    balance = FlowBalance.learned(line, rows)
    fed, taken, _ = balance.reconcile(rows)
    assert (fed >= 0).all() and (taken >= 0).all()
    assert fed.sum(axis=1) == pytest.approx(taken.sum(axis=1))
    read = np.isfinite(flow_kg_s[:, 2:])
    assert taken[read] == pytest.approx(flow_kg_s[:, 2:][read])
    singly = [balance.reconcile(rows[row : row + 1]).load_kg_s for row in range(len(rows))]
    assert np.vstack(singly) == pytest.approx(taken)


def test_a_house_without_a_meter_takes_what_the_plants_give_beyond_the_others(line):
    flows = reconciled(line, [[2, 1, 1, NAN, 1], [2.5, 1, 1, NAN, 1], [1.5, 1, 1, NAN, 1]])
    assert flows.load_kg_s[:, 1] == pytest.approx([1, 1.5, 0.5], abs=0.03)


def test_a_plant_without_a_meter_balances_and_stops_when_the_other_gives_too_much(line):
    flows = reconciled(line, [[NAN, 1, 1, 1, 1], [NAN, 3.05, 1, 1, 1]])
    assert flows.source_kg_s == pytest.approx(np.array([[2, 1], [0, 3]]), abs=1e-3)


def test_heat_and_temperatures_overrule_a_flow_that_jumps(line):
    flow_kg_s = np.tile([2.0, 1, 1, 1, 1], (20, 1))
    heat_kw = 4.18 * 30 * flow_kg_s
    flow_kg_s[5, 2], heat_kw[9, 3] = 3.0, 3 * heat_kw[9, 3]
    assert reconciled(line, flow_kg_s, heat_kw).load_kg_s == pytest.approx(np.ones((20, 3)))
