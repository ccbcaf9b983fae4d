import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.assets.layout import grow_network
from agm_twin.core.errors import InputError


def tree_of(pipes):
    return nx.from_pandas_edgelist(pipes, "from", "to", True, nx.DiGraph)


@given(st.integers(1, 60), st.integers(1, 70), st.integers(0, 1000))
def test_a_grown_network_is_a_tree_that_ends_only_in_loads(loads, junctions, seed):
    nodes, pipes, design_kw = grow_network(loads, loads + junctions + 1, seed=seed, mean_load_kw=90)
    tree = tree_of(pipes)
    assert len(nodes) == len(tree) == loads + junctions + 1
    assert nx.is_arborescence(tree)
    assert {node for node in tree if not tree.out_degree(node)} == set(design_kw)
    assert set(design_kw) == set(nodes.id[nodes.kind == "load"])
    assert sum(design_kw.values()) == pytest.approx(90 * loads)


def test_a_town_has_believable_velocities_and_delays():
    _, pipes, design_kw = grow_network(40, 80, seed=3, mean_load_kw=250)
    tree = tree_of(pipes)
    for _, end, pipe in tree.edges(data=True):
        served_kw = sum(design_kw.get(node, 0) for node in nx.descendants(tree, end) | {end})
        velocity_m_s = served_kw / (4.18 * 35) / 1000 / (np.pi / 4 * pipe["diameter_m"] ** 2)
        assert 0.3 < velocity_m_s <= 2.5
        pipe["minutes"] = pipe["length_m"] / velocity_m_s / 60
    minutes = nx.single_source_dijkstra_path_length(tree, "plant", weight="minutes")
    assert 10 < min(minutes[load] for load in design_kw) < 25
    assert 60 < max(minutes.values()) < 120


def test_the_seed_alone_decides_the_layout():
    first, again, other = (grow_network(9, 20, seed=s, mean_load_kw=50)[1] for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("loads", "nodes", "kw", "cause"),
    [(5, 6, 50, "cannot hold"), (5, 9, np.nan, "above 0"), (5, 9, 1e6, "largest standard pipe")],
)
def test_an_impossible_network_is_refused(loads, nodes, kw, cause):
    with pytest.raises(InputError, match=cause):
        grow_network(loads, nodes, seed=0, mean_load_kw=kw)
