"""A plant that has only a tank, at a node of its own."""

import numpy as np
import pandas as pd
import pytest

from agm_twin import Action, InputError, Twin, run
from agm_twin.scenario.controllers import BUILT_IN
from agm_twin.scenario.load import load_scenario
from tests.scenario.building import NODES, PIPES, write_scenario

TANK = {"name": "store", "capacity_kwh": 500, "heat_kw": 100, "loss_per_day": 0}
BOILER = [{"name": "boiler", "heat_kw": 900}]


def scenario(folder, settings=None, **first):
    plants = [{"source": "plant", "boiler": BOILER, **first}, {"source": "east", "tank": TANK}]
    return write_scenario(
        folder,
        {"plants": plants, "heating_curve.supply_c": [85, 85], **(settings or {})},
        nodes=[*NODES, ("east", "source", 1320, 0)],
        pipes=[*PIPES, ("from-east", "east", "b", 20, 0.0545, 0.2, 2000)],
    )


def steered(path, tank_kw):
    twin, rows = Twin(path), []
    twin.reset()
    for kw in tank_kw:
        twin.step(Action(85, unit_heat_kw={"store": kw}))
        rows.append(twin.row)
    assert twin.kpis()["energy_balance_error"] < 1e-9
    return pd.DataFrame(rows), twin.kpis()


def test_it_charges_until_it_is_full_and_gives_the_heat_back(tmp_path):
    path = scenario(tmp_path, {"plants[2].tank.initial_share": 0, "predictor.refit": "never"})
    rows, kpis = steered(path, [0] + 11 * [-100] + 12 * [100])
    flow_kg_s, heat_kw = rows["east.flow_kg_s"], rows["east.heat_kw"]
    buildings = load_scenario(path).file.buildings
    water_kg = 500 * 3600 / 4.18 / (buildings.design_supply_c - buildings.design_return_c)
    assert [-3600 * flow_kg_s[:12].sum(), 3600 * flow_kg_s[12:].sum()] == pytest.approx(
        2 * [water_kg]
    )
    np.testing.assert_allclose([-heat_kw[2:6], heat_kw[13:17]], 100, rtol=0.15)
    assert rows["store.stored_kwh"][11] == pytest.approx(-heat_kw[:12].sum(), rel=1e-6)
    assert rows["store.stored_kwh"][23] == pytest.approx(0, abs=1e-6)
    # The boiler makes what goes in, and is spared what comes out. The customers notice nothing.
    beyond_kw = rows["boiler.heat_kw"] - rows[["a.heat_kw", "b.heat_kw", "c.heat_kw"]].sum(axis=1)
    assert beyond_kw[2:6].mean() - beyond_kw[13:17].mean() == pytest.approx(200, rel=0.15)
    assert rows["c.supply_c"].min() == rows["c.supply_c"][0] and kpis["unmet_heat_mwh"] < 1e-3
    assert kpis["clipped_h"]["store.heat_kw"] > 4 and not kpis["warnings_h"]


def test_it_loses_its_share_a_day_and_stands_while_it_is_tripped(tmp_path):
    settings = {"plants[2].tank.initial_share": 1, "plants[2].tank.loss_per_day": 0.05}
    settings["events"] = [{"kind": "trip", "unit": "store", "at": "0h", "lasts": "24h"}]
    rows, kpis = steered(scenario(tmp_path, settings | {"predictor.refit": "never"}), 24 * [100])
    assert not rows["east.flow_kg_s"].any()
    assert kpis["tank_loss_mwh"] == pytest.approx(0.05 * 0.5, rel=0.2)


def test_left_to_itself_it_fills_from_a_cheap_unit_and_spares_the_boiler(tmp_path):
    def heat_kw(heat_pump_kw):
        pump = {"name": "pump", "heat_kw": heat_pump_kw, "source_c": 50, "max_supply_c": 95}
        series = run(scenario(tmp_path, {"days": 0.2}, heat_pump=[pump])).series
        return series["east.heat_kw"][1:4], series["boiler.heat_kw"][1:4]

    store_kw, boiler_kw = heat_kw(900)
    assert (store_kw < -80).all() and not boiler_kw.any()
    assert (heat_kw(50)[0] > 80).all()


@pytest.mark.parametrize("controller", BUILT_IN)
def test_every_built_in_controller_runs_with_it(tmp_path, controller):
    chp = [{"name": "chp", "heat_kw": 330}]
    settings = {"controller.name": controller, "step": "30min", "prices.mean_eur_mwh": 150}
    settings["days"] = 1 if controller == "mpc" else 0.25  # which needs a model first
    result = run(scenario(tmp_path, settings, chp=chp))
    assert result.kpis["energy_balance_error"] < 1e-9
    assert result.kpis["unmet_heat_mwh"] < 0.01 * result.kpis["heat_delivered_mwh"]
    assert result.series["east.heat_kw"].abs().max() > 20
    assert sum(result.kpis["controller_notes_h"].values()) < 20


def test_it_follows_the_first_plants_range(tmp_path):
    low = {"heating_curve.supply_c": [62, 62], "days": 0.2}
    assert not run(scenario(tmp_path, low, min_supply_c=50)).kpis["clipped_h"]


def test_a_network_that_simulate_takes_is_told_its_capacity(tmp_path):
    path = scenario(tmp_path, {"buildings.design_supply_c": 86, "buildings.design_return_c": 50})
    nodes = pd.read_csv(tmp_path / "nodes.csv")
    nodes.loc[nodes["id"] == "east", "store_m3"] = 100
    nodes.to_csv(tmp_path / "nodes.csv", index=False)
    assert "set capacity_kwh to 4180." in " ".join(load_scenario(path).notes)
    with pytest.raises(InputError, match="takes only a tank"):
        load_scenario(path, {"plants[2].boiler": [{"name": "second", "heat_kw": 1}]})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"plants[2].flow_share": 0.2}, "flow_share.*has no effect"),
        ({"plants[1].boiler": [], "plants[1].tank": TANK | {"name": "t"}}, "must make heat"),
    ],
)
def test_what_cannot_apply_to_a_store_is_refused(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(scenario(tmp_path, settings))
