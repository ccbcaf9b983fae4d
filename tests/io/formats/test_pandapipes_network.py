import sys
from itertools import pairwise

import numpy as np
import pytest

import agm_twin
from agm_twin.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def pp():
    pytest.importorskip("pandapipes.networks")
    return sys.modules["pandapipes"]


def converted(pp, net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return agm_twin.convert(folder / "net.json")


def last_row(result):
    return agm_twin.simulate(result.network, result.setpoints).iloc[-1]


def street(pp):
    """A pump, and two stations along twin pipes. Returns the supply and the return junctions."""
    net = pp.create_empty_network(fluid="water")
    sides = [
        [pp.create_junction(net, 5, 350, name=f"{side}{n}") for n in range(3)] for side in "sr"
    ]
    for junctions in sides:
        for one, other in pairwise(junctions):
            pp.create_pipe_from_parameters(
                net, one, other, 0.4, 50, outer_diameter_mm=110, u_w_per_m2k=1.2, text_k=281.15
            )
    pp.create_circ_pump_const_pressure(net, sides[1][0], sides[0][0], 6, 2, t_flow_k=358.15)
    return net, *sides


def test_schutterwald_matches_pandapipes(pp, tmp_path):
    net = pp.networks.schutterwald_heat()
    result = converted(pp, net, tmp_path)
    row = last_row(result)
    pp.pipeflow(net, mode="sequential", use_numba=False)
    loads = net.junction.name[net.heat_consumer.from_junction]
    ours_c = row[[f"{name}.supply_c" for name in loads]].to_numpy(dtype=float)
    theirs_c = net.res_heat_consumer.t_from_k.to_numpy() - 273.15
    print(f"largest difference: {np.abs(ours_c - theirs_c).max():.3f} K")
    assert len(result.network.load_ids) == 44
    assert np.ptp(theirs_c) > 20
    assert ours_c == pytest.approx(theirs_c, abs=0.2)


def test_a_file_from_an_earlier_release_loads(pp):
    path = f"{pp.pp_dir}/networks/network_files/sw_heat.json"
    network = agm_twin.convert(path).network
    assert len(network.load_ids) == 44
    assert network.length_m.sum() == pytest.approx(2626, abs=5)


def test_every_kind_of_station_matches_pandapipes(pp, tmp_path):
    net, supply, back = street(pp)
    pp.create_heat_consumer(net, supply[1], back[1], qext_w=40e3, deltat_k=25)
    pp.create_heat_consumer(net, supply[1], back[1], controlled_mdot_kg_per_s=0.2, deltat_k=30)
    middle = pp.create_junction(net, 5, 350, name="house")
    pp.create_flow_control(net, supply[2], middle, 0.3)
    pp.create_heat_exchanger(net, middle, back[2], qext_w=30e3, inner_diameter_mm=50)
    pp.create_flow_control(net, supply[2], back[2], 0.05)
    result = converted(pp, net, tmp_path)
    row = last_row(result)
    pp.pipeflow(net, mode="sequential", use_numba=False)
    theirs_c = net.res_junction.t_k - 273.15
    assert len(result.network.load_ids) == 4
    assert row["house.supply_c"] == pytest.approx(theirs_c[middle], abs=0.1)
    assert row["s0.return_c"] == pytest.approx(theirs_c[back[0]], abs=0.2)
    assert "Bypasses became loads that draw no heat: flow_control 1." in result.notes


def test_what_cannot_be_represented_is_listed(pp, tmp_path):
    net, supply, back = street(pp)
    for station in (1, 2):
        pp.create_heat_consumer(net, supply[station], back[station], qext_w=1e4, treturn_k=320)
    pp.create_valve(net, supply[1], 1, "pi", 50, opened=False)
    pp.create_mass_storage(net, back[1], 0.1)
    net.pipe.loc[0, "loss_coefficient"] = 2
    result = converted(pp, net, tmp_path)
    assert result.network.load_ids == ("s1",)
    for text in (
        "shut: valve 0, pipe 1",
        "no source reaches them: heat_consumer 1",
        "mass_storage (1)",
        "(loss_coefficient) were left out of: pipe 0",
        "return pipes (800 m",
        "series estimates: heat_consumer 0",
    ):
        assert text in "\n".join(result.notes)


def test_a_gas_network_is_refused(pp, tmp_path):
    with pytest.raises(InputError, match="gas network"):
        converted(pp, pp.create_empty_network(fluid="lgas"), tmp_path)


def test_a_source_has_the_temperature_of_its_junction(pp, tmp_path):
    net = pp.create_empty_network(fluid="water")
    junctions = [pp.create_junction(net, 5, 290, name=name) for name in "abc"]
    for one, other in pairwise(junctions):
        pp.create_pipe_from_parameters(net, one, other, 0.3, 60, u_w_per_m2k=2, text_k=280)
    pp.create_ext_grid(net, 0, 5, 360)
    pp.create_source(net, 1, 0.7)
    pp.create_sink(net, 2, 1.5)
    assert "source 0" in "".join(n for n in converted(pp, net, tmp_path).notes if "estimated" in n)
    pp.pipeflow(net, mode="sequential", use_numba=False)
    row = last_row(converted(pp, net, tmp_path))
    assert row["c.supply_c"] == pytest.approx(net.res_junction.t_k[2] - 273.15, abs=0.05)


def test_a_cold_network_delivers_its_heat_and_an_ambient_of_0_k_is_named(pp, tmp_path):
    net, supply, back = street(pp)
    net.circ_pump_pressure["t_flow_k"] = 297.0
    pp.create_heat_consumer(net, supply[2], back[2], qext_w=15e3, controlled_mdot_kg_per_s=0.8)
    assert "--min-return-c" in "".join(converted(pp, net, tmp_path).notes)
    pp.pipeflow(net, mode="sequential", use_numba=False)
    assert last_row(converted(pp, net, tmp_path))["s2.heat_kw"] == pytest.approx(15, rel=0.01)
    net.pipe["text_k"] = 0.0
    result = converted(pp, net, tmp_path)
    assert result.setpoints["ambient_c"][0] == pytest.approx(20)
    assert "text_k of 0 K" in "".join(result.notes)


def boosted_ring(pp, lines, plain_pump):
    """Two ways lead to one station, and the longer has a booster in these lines."""
    net = pp.create_empty_network(fluid="water")
    curve = sys.modules["pandapipes.std_types.std_type_class"].PumpStdType
    pp.create_pump_std_type(net, "small", curve("small", [-0.002, -0.004, 1.3]))
    pp.create_pump_std_type(net, "main", curve("main", [-0.002, -0.01, 4.0]))
    at = {
        name: pp.create_junction(net, 5, 343, name=name)
        for name in ["s0", "s1", "s2", "s3", "r0", "r1", "r2", "r3"]
    }
    for side in "sr":
        for one, other, km in (("0", "1", 0.6), ("2", "3", 0.2), ("0", "3", 0.4)):
            ends = at[side + one], at[side + other]
            pp.create_pipe_from_parameters(net, *ends, km, 60, k_mm=0.1, name=side + one + other)
        ends = (at["s1"], at["s2"]) if side == "s" else (at["r2"], at["r1"])
        if side in lines:
            pp.create_pump(net, *ends, "small")
        else:
            pp.create_pipe_from_parameters(net, *ends, 1e-4, 100)
    pp.create_heat_consumer(net, at["s3"], at["r3"], qext_w=1e3, controlled_mdot_kg_per_s=6)
    if plain_pump:
        pp.create_pump(net, at["r0"], at["s0"], "main")
        pp.create_ext_grid(net, at["r0"], 3, 343)
    else:
        pp.create_circ_pump_const_pressure(net, at["r0"], at["s0"], 6, 3, t_flow_k=343)
    return net, at


def ours_and_theirs(pp, net, folder):
    result = converted(pp, net, folder)
    row = agm_twin.simulate(result.network, result.setpoints, pressures=True, water_c=70).iloc[-1]
    pp.pipeflow(net, friction_model="colebrook", use_numba=False, iter=100)
    return row, 100 * net.res_junction.p_bar


@pytest.mark.parametrize("plain_pump", [False, True])
def test_pump_curves_share_out_a_rings_flow_as_in_pandapipes(pp, tmp_path, plain_pump):
    net, at = boosted_ring(pp, "sr", plain_pump)
    row, theirs_kpa = ours_and_theirs(pp, net, tmp_path)
    assert row["s0.supply_c"] == pytest.approx(343 - 273.15)
    boosted_kg_s = net.res_pump.mdot_from_kg_per_s[0]
    assert boosted_kg_s > 2.8  # without its booster, the longer way gets 2.5
    assert row["s01.flow_kg_s"] == pytest.approx(boosted_kg_s, rel=0.01)
    for node in "03":
        differential_kpa = theirs_kpa[at[f"s{node}"]] - theirs_kpa[at[f"r{node}"]]
        assert row[f"s{node}.differential_kpa"] == pytest.approx(differential_kpa, rel=0.01)


@pytest.mark.parametrize("line", "sr")
def test_a_booster_in_one_line_of_a_branch_lifts_as_in_pandapipes(pp, tmp_path, line):
    net, at = boosted_ring(pp, line, False)
    net.pipe.loc[net.pipe.name.isin(["s03", "r03"]), "in_service"] = False
    net.heat_consumer["controlled_mdot_kg_per_s"] = 2.5
    row, theirs_kpa = ours_and_theirs(pp, net, tmp_path)
    assert net.res_pump.deltap_bar[0] > 0.15
    differential_kpa = theirs_kpa[at["s3"]] - theirs_kpa[at["r3"]]
    assert row["s3.differential_kpa"] == pytest.approx(differential_kpa, rel=0.01)
