import json
import sys

import numpy as np
import pandas as pd
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

import agm_twin
from agm_twin.assets.grid import PowerGrid
from agm_twin.core.errors import InputError
from agm_twin.io.power_grid import read_grid
from agm_twin.io.profiles import household_profile

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def pp():
    pytest.importorskip("pandapower.networks")
    return sys.modules["pandapower"]


def imported(pp, net, folder):
    pp.to_json(net, str(folder / "grid.json"))
    return read_grid(folder / "grid.json")


def with_saved_options(pp):
    """Two transformers of different vector groups in one mesh, which solves only without angles."""
    net = pp.networks.create_cigre_network_mv()
    net.switch["closed"] = True
    net.trafo["shift_degree"] = [150.0, 0.0]
    net.trafo[["pfe_kw", "i0_percent"]] = [200.0, 4.0]
    net.line[["temperature_degree_celsius", "alpha"]] = [75.0, 0.0039]
    options = {"consider_line_temperature": True, "trafo_model": "pi"}
    pp.set_user_pf_options(net, calculate_voltage_angles=False, **options)
    return net


def test_a_run_warns_of_wind_at_constant_power(pp, tmp_path, caplog):
    net = pp.networks.case33bw()
    pp.create_sgen(net, 5, 1.25, type="Wind_MV")
    pp.to_json(net, str(tmp_path / "grid.json"))
    settings = {"grid.file": str(tmp_path / "grid.json"), "plants[1].bus": "1"}
    agm_twin.run("town", days=0.05, settings=settings)
    assert "power is constant, at 1,250 kW in all: sgen 0" in caplog.text


def with_every_element(pp):
    """Switches, a shunt, a generator, an impedance and both kinds of transformer, tapped."""
    net = pp.networks.example_multivoltage()
    net.xward["in_service"] = False
    net.trafo3w[["tap_pos", "tap_step_degree", "tap_at_star_point"]] = [3, 0.0, True]
    net.trafo[["tap_pos", "tap_side", "tap_step_degree"]] = [1, "lv", 20.0]
    net.line["g_us_per_km"] = 2.0
    pp.create_motor(net, 40, 0.3, 0.85, efficiency_percent=90)
    pp.create_ward(net, 41, 0.1, 0.05, 0.2, -0.1)
    pp.create_switch(net, 42, pp.create_bus(net, 10), "b", z_ohm=0.5)
    pp.create_load(net, net.bus.index[-1], 0.4, 0.1, scaling=0.5)
    return net


@pytest.mark.parametrize(
    "make",
    [
        lambda pp: pp.networks.case33bw(),
        lambda pp: pp.networks.create_cigre_network_mv(with_der="all"),
        with_every_element,
        with_saved_options,
    ],
    ids=["case33bw", "cigre", "every element", "saved options"],
)
def test_voltages_and_import_match_pandapower(pp, make, tmp_path):
    net = make(pp)
    pp.runpp(net, numba=False)
    data = imported(pp, net, tmp_path)
    step = PowerGrid(data).solve(1, 1, np.zeros(len(data.bus_ids)))
    assert step.voltage_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert step.import_kw == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=0.01)


def test_loads_and_photovoltaics_scale_while_wind_does_not(pp, tmp_path):
    net = pp.networks.create_cigre_network_mv(with_der="pv_wind")
    data = imported(pp, net, tmp_path)
    extra_kw = 700.0 * (np.array(data.bus_ids) == "Bus 11")
    step = PowerGrid(data).solve(0.4, 0.5, extra_kw)
    net.load["scaling"], net.sgen["scaling"] = 0.4, np.where(net.sgen.type == "PV", 0.5, 1)
    pp.create_load(net, 11, 0.7)
    pp.runpp(net, numba=False)
    assert step.voltage_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "bus"), [("case33bw", "17"), ("create_cigre_network_mv", "Bus 9")]
)
def test_a_scenario_on_the_grid_has_pandapowers_voltages(pp, tmp_path, name, bus):
    net = getattr(pp.networks, name)()
    buses = imported(pp, net, tmp_path).bus_ids
    (tmp_path / "nodes.csv").write_text("id,kind\nplant,source\nhouses,load\n")
    (tmp_path / "pipes.csv").write_text(
        "id,from,to,length_m,diameter_m,loss_w_per_m_k\nmain,plant,houses,500,0.1,0.2\n"
    )
    (tmp_path / "s.toml").write_text(f"""
        start = 2026-01-12
        days = 1
        buildings.design_kw = 800
        grid.file = "grid.json"
        [[plants]]
        source = "plant"
        bus = "{bus}"
        heat_pump = [{{ name = "hp", heat_kw = 1000 }}]
    """)
    agm_twin.run(tmp_path / "s.toml", tmp_path / "out")
    series = pd.read_parquet(tmp_path / "out" / "series.parquet")
    households = household_profile(pd.Timestamp("2026-01-12", tz="Europe/Berlin"), 365).values
    plant, worst = pp.create_load(net, buses.index(bus), 0), 0
    assert series["hp.power_kw"].min() > 50
    for row in range(5, 96, 18):
        net.load["scaling"] = households[row] / households.max()
        plant_mw = (series["hp.power_kw"][row] + series["pump_kw"][row]) / 1e3
        net.load.loc[plant, ["p_mw", "scaling"]] = plant_mw, 1
        pp.runpp(net, numba=False)
        ours = series.loc[row, [f"{id_}.voltage_pu" for id_ in buses]].to_numpy(dtype=float)
        worst = max(worst, np.abs(ours - net.res_bus.vm_pu.to_numpy()).max())
    print(f"largest difference: {worst:.1e} p.u.")
    assert worst < 1e-4


def test_what_is_left_out_is_listed(pp, tmp_path):
    net = pp.networks.case33bw()
    net.line.loc[16, "in_service"] = False
    pp.create_xward(net, 3, 0, 0, 0, 0, 1, 1, 1)
    data = imported(pp, net, tmp_path)
    notes = "\n".join(data.notes)
    assert "17" not in data.bus_ids
    assert all(text in notes for text in ("their loads: 17.", "xward (1)", "service: line 16"))


def test_a_broken_element_is_named(pp, tmp_path):
    net = pp.networks.create_cigre_network_mv()
    net.line.loc[3, ["r_ohm_per_km", "x_ohm_per_km"]] = 0
    net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match=r"(?s)no source.*line 3"):
        imported(pp, net, tmp_path)


def test_nothing_that_a_file_names_is_imported(pp, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(pp.networks.create_cigre_network_mv()))
    content["_object"]["extra"] = {"_module": "named_in_a_file", "_class": "Thing", "_object": "{}"}
    (tmp_path / "grid.json").write_text(json.dumps(content))
    assert len(read_grid(tmp_path / "grid.json").bus_ids) == 15
    assert "named_in_a_file" not in sys.modules


def own_format(**changes):
    line = {"from_status": 1, "to_status": 1, "r1": 2, "x1": 1, "c1": 1e-6, "tan1": 0, "i_n": 200}
    on = {"status": 1, "type": 0}
    data = {
        "node": [{"id": id_, "u_rated": 10e3} for id_ in (7, 2)],
        "line": [{"id": 3, "from_node": 7, "to_node": 2, **line}],
        "source": [{"id": 4, "node": 7, "status": 1, "u_ref": 1.02}],
        "sym_load": [{"id": 5, "node": 2, **on, "p_specified": 9e5, "q_specified": 1e5}],
        "asym_load": [{"id": 6, "node": 2, **on, "p_specified": [1e5] * 3, "q_specified": [0] * 3}],
        "sym_gen": [{"id": 8, "node": 2, **on, "p_specified": 2e5, "q_specified": 0}],
    }
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    return json.dumps(head | {"data": data | changes})


@pytest.mark.parametrize("header", [True, False])
def test_power_grid_models_own_file_gives_its_own_result(tmp_path, header):
    text = own_format() if header else json.dumps(json.loads(own_format())["data"])
    (tmp_path / "grid.json").write_text(text)
    data = read_grid(tmp_path / "grid.json")
    theirs = PowerGridModel(json_deserialize(own_format())).calculate_power_flow()
    assert data.bus_ids == ("7", "2")
    assert data.load_kw == pytest.approx([0, 1200])
    assert PowerGrid(data).solve(1, 1, np.zeros(2)).voltage_pu == pytest.approx(
        theirs["node"]["u_pu"]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (own_format(source=[{"id": 4, "node": 99, "status": 1, "u_ref": 1}]), "id 4"),
        (own_format(node="many"), "not valid power-grid-model input"),
        (own_format().replace('"input"', '"sym_output"'), "give the 'input' one"),
        (own_format().replace("900000.0", "9e9"), "at the file's own loads.*no solution"),
        ('{"_class": "pandapowerNet", "_object": {"bus": {"_object": "["}}}', "bus: is not in"),
        ('{"a": 1}', "neither"),
        ('{"a": ', "not valid JSON"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(tmp_path, text, message):
    (tmp_path / "grid.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_grid(tmp_path / "grid.json")
