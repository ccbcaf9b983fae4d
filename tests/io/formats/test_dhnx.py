import math

import pytest

import agm_twin
from agm_twin.core.errors import InputError


def folder(path, coefficient="heat_transfer_coefficient", end="consumers-1"):
    (path / "sequences").mkdir()
    files = {
        "producers.csv": "id,lat,lon\n0,45.0,9.0",
        "forks.csv": "id,lat,lon,zeta_inlet\n0,45.001,9.0,2",
        "consumers.csv": "id,lat,lon,m_over_NHN\n0,45.001,9.001,120\n1,45.002,9.0,121",
        "pipes.csv": f"id,from_node,to_node,length,diameter,{coefficient},roughness\n"
        "0,producers-0,forks-0,115,100,0.8,0.05\n"
        f"1,forks-0,consumers-0,80,50,0.8,0.05\n2,forks-0,{end},112,50,0.8,0.05",
        "sequences/consumers-mass_flow.csv": "snapshot,0,1\n0,1,1",
    }
    for name, text in files.items():
        (path / name).write_text(text + "\n")
    return path


def test_units_names_and_places(tmp_path):
    result = agm_twin.convert(folder(tmp_path))
    network = result.network
    assert (network.source_ids, network.load_ids) == (
        ("producers-0",),
        ("consumers-0", "consumers-1"),
    )
    assert network.diameter_m == pytest.approx([0.1, 0.05, 0.05])
    assert network.loss_w_per_m_k == pytest.approx(0.8 * math.pi * network.diameter_m)
    y_m = network.to_tables()[0]["y_m"]
    assert y_m[1] - y_m[0] == pytest.approx(111.13, abs=0.01)
    notes = "\n".join(result.notes)
    assert all(text in notes for text in ("per m²", "zeta_inlet", "consumers-mass_flow.csv"))


@pytest.mark.parametrize(
    ("column", "properties"),
    [
        ("heat_transfer_coefficient_W/mK", None),
        ("heat_transfer_coefficient", {"loss_w_per_m_k": "heat_transfer_coefficient"}),
    ],
)
def test_a_coefficient_per_metre_is_kept(tmp_path, column, properties):
    network = agm_twin.convert(folder(tmp_path, column), properties=properties).network
    assert network.loss_w_per_m_k == pytest.approx([0.8] * 3)


def test_a_problem_is_placed_in_dhnxs_files(tmp_path):
    with pytest.raises(InputError, match=r"pipes.csv row 4 +'to' names node 'consumers-7'"):
        agm_twin.convert(folder(tmp_path, end="consumers-7"))


def test_ids_may_be_written_as_floats(tmp_path):
    (folder(tmp_path) / "consumers.csv").write_text("id,lat,lon\n0.0,45.0,9.1\n1.0,45.1,9.0\n")
    assert agm_twin.convert(tmp_path).network.load_ids == ("consumers-0", "consumers-1")
