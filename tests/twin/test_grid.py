import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.io.profiles import household_profile
from tests.scenario.building import write_scenario


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("name", "options", "bus"),
    [("case33bw", {}, 17), ("create_cigre_network_mv", {"with_der": "pv_wind"}, "Bus 11")],
)
def test_a_run_on_the_users_grid_has_pandapowers_voltages(tmp_path, name, options, bus):
    networks, pp = pytest.importorskip("pandapower.networks"), pytest.importorskip("pandapower")
    net = getattr(networks, name)(**options)
    pp.to_json(net, str(tmp_path / "grid.json"))
    path = write_scenario(tmp_path, {"grid": {"file": "grid.json"}, "plants[1].bus": bus})
    series = agm_twin.run(path).series

    year = household_profile(series["time"][0], 365).values
    household = year[:96].reshape(24, 4).mean(axis=1) / year.max()
    plant = pp.create_load(net, net.bus.index[net.bus.name == bus][0], 0)
    plant_kw = series[["chp.power_kw", "heat-pump.power_kw", "pump_kw"]].sum(axis=1)
    assert plant_kw.min() < -50 and plant_kw.max() > 50
    for row in (plant_kw.idxmin(), plant_kw.idxmax(), series["solar_w_m2"].idxmax(), 19):
        net.load["scaling"] = household[row]
        net.load.loc[plant, ["p_mw", "scaling"]] = plant_kw[row] / 1000, 1
        net.sgen.loc[net.sgen.type == "PV", "scaling"] = 0.85 * series["solar_w_m2"][row] / 1000
        pp.runpp(net, numba=False)
        ours = series.loc[row, [f"{name}.voltage_pu" for name in net.bus.name]].astype(float)
        np.testing.assert_allclose(ours, net.res_bus.vm_pu, rtol=0, atol=1e-6)


def test_pump_electricity_reaches_the_grid_and_the_cost(tmp_path):
    path = write_scenario(tmp_path, {"days": 0.25, "plants[1].pump_efficiency": 0.8})
    good = agm_twin.run(path).series
    poor = agm_twin.run(path, settings={"plants[1].pump_efficiency": 0.1}).series
    # Volume flow times the pressure at the plant, in m³/s and kPa.
    hydraulic_kw = good["plant.flow_kg_s"] / 1000 * good["plant.differential_kpa"]
    more_kw = hydraulic_kw * (1 / 0.1 - 1 / 0.8)
    np.testing.assert_allclose(good["pump_kw"], hydraulic_kw / 0.8)
    np.testing.assert_allclose(poor["grid_import_kw"] - good["grid_import_kw"], more_kw, rtol=0.01)
    more_eur = more_kw / 1000 * (good["price_eur_mwh"] + 30)
    np.testing.assert_allclose(poor["cost_eur"] - good["cost_eur"], more_eur)
    assert (poor["bus3.voltage_pu"] < good["bus3.voltage_pu"]).all()


def test_hours_outside_the_voltage_band_are_counted_and_the_controller_sees_them(tmp_path):
    seen_pu = []

    class Watcher(agm_twin.Controller):
        def act(self, now):
            seen_pu.append(now.voltage_pu.min())
            return agm_twin.Action(80)

    path = write_scenario(tmp_path, {"grid.peak_kw": 5000, "grid.min_voltage_pu": 0.993})
    result = agm_twin.run(path, controller=Watcher())
    lowest_pu = result.series.filter(like=".voltage_pu").min(axis=1)
    assert 0 < result.kpis["grid_violation_h"] == (lowest_pu < 0.993).sum() < 24
    pd.testing.assert_series_equal(pd.Series(seen_pu), lowest_pu.shift())
