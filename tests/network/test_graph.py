import networkx as nx
import numpy as np
import pandas as pd
import pytest

from agm_twin.core.errors import InputError
from agm_twin.network.checks import MOST_LOOPS, MOST_PIPES
from agm_twin.network.graph import Network
from tests.network.building import P, network, tables


def problems(nodes, pipes):
    with pytest.raises(InputError) as caught:
        Network.from_tables(nodes, pipes)
    return caught.value


def test_every_problem_is_listed_with_file_and_row():
    nodes, pipes = tables("s-a", "a-l1", "a-l2", "b-l3", "a-l4")
    nodes.index += 2
    pipes.index += 2
    pipes.loc[2, "length_m"] = 0
    pipes.loc[3, "diameter_m"] = 150
    pipes.loc[4, "id"] = "s-a"
    pipes.loc[6, "from"] = "A"
    assert str(problems(nodes, pipes)).splitlines() == [
        "nodes.csv has 2 problems:",
        "  row 6  no source reaches the load 'l3'",
        "  row 7  no source reaches the load 'l4'",
        "pipes.csv has 4 problems:",
        "  row 2  length_m is 0: it must be more than 0",
        "  row 3  diameter_m is 150: is that millimetres?",
        "  row 4  the id 's-a' is repeated from row 2",
        "  row 6  'from' names node 'A', which is not in nodes.csv. Did you mean 'a'?",
    ]


@pytest.mark.parametrize(
    ("table", "column", "cell", "message"),
    [
        (1, "length_m", "-3", "length_m is -3: it must be more than 0"),
        (1, "length_m", "12 m", "'12 m', which is not a number"),
        (1, "length_m", "inf", "length_m is inf"),
        (1, "loss_w_per_m_k", None, "loss_w_per_m_k is empty"),
        (1, "wall_j_per_m_k", -1, "the least is 0"),
        (1, "roughness_mm", 80, "fills the pipe"),
        (1, "roughness_m", 1e-4, "Did you mean 'roughness_mm'"),
        (1, "to", "s", "starts and ends at 's'"),
        (1, "id", " ", "'id' is empty"),
        (1, "id", "l", "both would write l.flow_kg_s"),
        (0, "kind", "laod", "Did you mean 'load'"),
        (0, "id", "l", "the id 'l' is repeated"),
        (0, "elevation_m", "high", "not a number"),
    ],
)
def test_a_bad_cell_is_named(table, column, cell, message):
    frames = [frame.astype(object) for frame in tables("s-a", "a-l")]
    frames[table][column] = frames[table].get(column)
    frames[table].loc[0, column] = cell
    assert message in str(problems(*frames))


def test_missing_columns_sources_and_rows_are_named():
    nodes, pipes = tables("a-l")
    text = str(problems(nodes, pipes.rename(columns={"diameter_m": "diameter_mm"})))
    assert "'diameter_m' is missing. Did you mean 'diameter_mm'?" in text
    assert "no node is a source" in text
    assert "there are no pipes" in str(problems(pd.DataFrame(), pd.DataFrame()))


def test_untidy_cells_are_read_and_defaults_filled_in():
    nodes = pd.DataFrame({"id": [1, 2], "kind": [" Source", "LOAD"], "street": ["A", "B"]})
    pipes = pd.DataFrame([{"id": "007", "from": 1.0, "to": " 2", **P, "roughness_mm": ""}])
    net = Network.from_tables(nodes, pipes.astype({"length_m": str}))
    assert (net.source_ids, net.load_ids, net.pipe_ids) == (("1",), ("2",), ("007",))
    assert [net.length_m[0], net.roughness_mm[0], net.wall_j_per_m_k[0]] == [1000, 0.1, 0]
    assert net.graph.nodes["2"] == {"kind": "load", "street": "B"}


def test_the_graph_comes_back_with_parallel_pipes_and_their_directions():
    net = network("s-l", ("l-s", {"length_m": 5}), "a-l")
    assert nx.is_frozen(net.graph)
    assert nx.shortest_path_length(net.graph, "s", "a", weight="length_m") == 1005
    before, after = (
        x.to_tables()[1].set_index("id").sort_index() for x in (net, Network(net.graph))
    )
    pd.testing.assert_frame_equal(after, before)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_any_kind_of_graph_is_taken(kind):
    graph = kind()
    graph.add_nodes_from([(0, {"kind": "source"}), (1, {"kind": "load"})])
    graph.add_edge(0, 1, **P)
    assert Network(graph).pipe_ids == ("0-1",)
    graph.add_edge(1, 2, **{**P, "length_m": -1})
    with pytest.raises(InputError, match=r"(?s)node '2'.*edge '1-2'"):
        Network(graph)


def test_networks_beyond_the_limits_are_refused():
    nodes, pipes = tables("s-l")
    many = pipes.loc[np.zeros(MOST_PIPES + 1, int)]
    assert "250,001 pipes; the limit is 250,000" in str(problems(nodes, many))
    looped = many[: MOST_LOOPS + 2].assign(id=range(MOST_LOOPS + 2))
    assert "10,001 loops; the limit is 10,000" in str(problems(nodes, looped))
