import json
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

from agm_twin.core.errors import InputError
from agm_twin.io.network import read_network, write_network

SAMPLES = Path(__file__).with_name("formats") / "samples"
NODES = pd.DataFrame(
    {
        "id": ["=Süd <&>", "007", "NA"],
        "kind": ["source", "junction", "load"],
        "x_m": [0.0, 120.5, 300.0],
        "y_m": [0.0, 40.0, -10.0],
    }
)
PIPES = pd.DataFrame(
    {
        "id": ["1", "a", "b"],
        "from": ["=Süd <&>", "007", "NA"],
        "to": ["007", "NA", "007"],
        "length_m": [130.0, 190.0, 1 / 3],
        "diameter_m": [0.1, 0.05, 0.04],
        "loss_w_per_m_k": [0.3, 0.2, 0.0],
        "wall_j_per_m_k": [4000.0, 0.0, 0.0],
    }
)


def assert_same(network, nodes=NODES):
    for ours, given in zip(network.to_tables(), (nodes, PIPES), strict=True):
        pd.testing.assert_frame_equal(
            ours[given.columns], given, check_dtype=False, check_exact=True
        )


@pytest.mark.parametrize("name", ["folder", "n.geojson", "n.graphml"])
@pytest.mark.parametrize("nodes", [NODES, NODES[["id", "kind"]]], ids=["placed", "unplaced"])
def test_what_is_written_reads_back_the_same(tmp_path, name, nodes):
    write_network(read_network((nodes, PIPES)), tmp_path / name)
    assert_same(read_network(tmp_path / name), nodes)


@pytest.mark.parametrize("name", ["version-1.geojson", "version-1.graphml"])
def test_version_1_opens_and_a_newer_one_is_refused(tmp_path, name):
    assert_same(read_network(SAMPLES / name))
    text = (SAMPLES / name).read_text(encoding="utf-8")
    newer = text.replace('version": 1', 'version": 2').replace('version">1<', 'version">2<')
    (tmp_path / name).write_text(newer, encoding="utf-8")
    with pytest.raises(InputError, match="newer agm-twin"):
        read_network(tmp_path / name)


def test_networkx_reads_our_graphml_and_we_read_its_graph(tmp_path):
    write_network(read_network((NODES, PIPES)), tmp_path / "n.graphml")
    assert_same(read_network(nx.read_graphml(tmp_path / "n.graphml", force_multigraph=True)))


def test_the_problems_of_both_tables_come_in_one_message(tmp_path):
    NODES.assign(kind=["source", "junktion", "load"]).to_csv(tmp_path / "nodes.csv", index=False)
    with pytest.raises(InputError, match=r"pipes\.csv"):
        read_network(tmp_path)
    PIPES.assign(length_m=[1, 1, -1]).to_csv(tmp_path / "pipes.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)nodes.csv: row 3.*pipes.csv: row 4"):
        read_network(tmp_path)


def test_a_pipe_of_no_length_is_a_joint(tmp_path, caplog):
    NODES.to_csv(tmp_path / "nodes.csv", index=False)
    PIPES.to_csv(tmp_path / "pipes.csv", index=False)
    whole = read_network(tmp_path)
    PIPES.assign(length_m=[130, 190, 0]).to_csv(tmp_path / "pipes.csv", index=False)
    joined = read_network(tmp_path)
    assert (joined.length_m[2], joined.loss_w_per_m_k[2], joined.wall_j_per_m_k[2]) == (0.1, 0, 0)
    for name in ("length_m", "diameter_m", "loss_w_per_m_k", "wall_j_per_m_k"):
        assert list(getattr(joined, name)[:2]) == list(getattr(whole, name)[:2])
    assert "no length became joints of 0.1 m without loss: row 4" in caplog.text


def test_what_is_not_read_is_logged_wherever_a_network_is_taken(tmp_path, caplog):
    content = json.loads((SAMPLES / "version-1.geojson").read_text(encoding="utf-8"))
    content["features"][-1]["properties"]["laid"] = 1987
    (tmp_path / "n.geojson").write_text(json.dumps(content))
    read_network(tmp_path / "n.geojson")
    assert "not read: laid" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.json", "{}", "not a heat network"),
        ("n.json", "[" * 100_000, "nested too deeply"),
        ("n.graphml", "<graphml", "not valid GraphML"),
        ("n.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities"),
    ],
    ids=["other JSON", "nested", "cut short", "entities"],
)
def test_a_file_that_is_no_network_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / name)
