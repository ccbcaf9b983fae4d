"""Networks as their owners keep them, each through a drafted mapping and a few edited lines."""

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.core.errors import InputError


@pytest.fixture
def drafted(data, tmp_path):
    def call(name, **edits):
        """Each edit replaces the drafted line, perhaps a comment, that starts with its key."""
        source, draft = data / "networks" / name, tmp_path / "mapping.toml"
        try:
            result = agm_twin.convert(source, draft=draft)
        except InputError:
            assert edits
        if not edits:
            return result
        lines = draft.read_text(encoding="utf-8").splitlines()
        for key, value in edits.items():
            at = [line.lstrip("# ").partition(" =")[0] for line in lines].index(key)
            lines[at] = f"{key} = {value}"
        draft.write_text("\n".join(lines), encoding="utf-8")
        return agm_twin.convert(source, mapping=draft)

    return call


def steady(result, **options):
    return agm_twin.simulate(result.network, result.setpoints.head(2), **options).iloc[-1]


def test_verbier_matches_its_meters_from_the_layers_alone(drafted, data):
    result = drafted("verbier", sources='["HS0", "HS1"]', ambient_c=5)
    row, network = steady(result), result.network
    meters = pd.read_csv(data / "networks/verbier/measured.csv", index_col="id")["supply_c"]
    error_k = np.median([abs(row[f"{load}.supply_c"] - meters[load]) for load in network.load_ids])
    print(f"median error: {error_k:.3f} K")
    assert (len(network.pipe_ids), len(network.load_ids)) == (681, 150)
    assert (network.to_tables()[1]["ambient"] == "air").sum() == 55
    assert error_k <= 0.9


def test_barry_island_matches_its_benchmark(drafted, data):
    result = drafted("barry-island")
    row = steady(result, heat_capacity=4182)
    bench = pd.read_excel(data / "networks/barry-island/BarryIsland.xlsx", sheet_name=None)
    nodes = [*result.network.source_ids, *result.network.load_ids]
    off_k = max(abs(row[f"{n}.supply_c"] - bench["bench_Ts"]["Ts"][int(n)]) for n in nodes)
    flows_kg_s = row[[f"{pipe}.flow_kg_s" for pipe in result.network.pipe_ids]].to_numpy(float)
    off_kg_s = np.abs(flows_kg_s - bench["bench_m"]["m"]).max()
    print(f"{off_k:.4f} K, {off_kg_s:.3f} kg/s, {row['0.heat_kw']:.2f} kW")
    assert off_k <= 0.003
    assert off_kg_s <= 0.3
    assert row["0.heat_kw"] == pytest.approx(1611.3, abs=0.1)


def test_destest_takes_its_losses_from_the_insulation(drafted):
    network = drafted("destest", sources='["i"]').network
    assert (len(network.load_ids), len(network.pipe_ids)) == (16, 24)
    # The first pipe's insulation alone, around 20 mm and its wall, passes 0.14 W/(m K).
    assert network.loss_w_per_m_k[0] == pytest.approx(0.14, rel=0.06)


def test_goerlitz_needs_no_edit(drafted):
    network = drafted("goerlitz").network
    assert network.length_m.sum() == pytest.approx(1171, abs=0.5)
    assert (len(network.load_ids), len(network.node_ids) - len(network.pipe_ids)) == (9, 1)


def test_zittau_loses_the_pressure_that_stanet_finds(drafted):
    result = drafted("zittau")
    row = steady(result, density=965.2, viscosity=0.000317, pressures=True)
    supply_kpa = row.filter(like=".supply_kpa").to_numpy(float)
    print(f"drop: {np.ptp(supply_kpa):.3f} kPa")
    assert np.ptp(supply_kpa) == pytest.approx(3.75, rel=0.02)


def test_uesgraphs_takes_its_pipes_from_their_sizes(drafted):
    network = drafted("uesgraphs").network
    assert (network.source_ids, len(network.load_ids)) == (("supply1",), 4)
    assert network.diameter_m[:2] == pytest.approx([0.2101, 0.0545])


def test_streets_become_one_network_that_serves_every_building(drafted):
    pytest.importorskip("pyogrio")
    result = drafted("streets")
    row = steady(result)
    assert len(result.network.load_ids) == 200
    for load in result.network.load_ids:
        assert row[f"{load}.heat_kw"] == pytest.approx(result.setpoints[f"{load}.heat_kw"][0])


def test_erigrid_delivers_its_megawatt(data):
    result = agm_twin.convert(data / "networks/erigrid/heat_network.json")
    row = steady(result)
    assert sum(row[f"{load}.heat_kw"] for load in result.network.load_ids) == pytest.approx(1000)
    assert result.network.length_m.sum() == pytest.approx(1530, abs=0.5)
