import numpy as np
import pandas as pd
import pytest

from agm_twin import Twin
from agm_twin.control.mpc import controller as mpc
from agm_twin.control.mpc.horizon import Horizon
from agm_twin.io.state import state_from_bytes, state_to_bytes
from tests.control.observing import played
from tests.scenario.building import NODES, PIPES, SCENARIO, write_scenario

DAYS = {"days": 3, "step": "30min"}
SERVICE = ("discomfort_kh", "unmet_heat_mwh", "grid_violation_h")
KEEP_MEAN = {"controller": {"name": "mpc", "options": {"keep_mean": True}}}
OUTAGE = {"at": "36h", "lasts": "6h", "kind": "sensor", "sensor": "*", "fault": "dead"}


@pytest.mark.parametrize(
    "settings",
    [{}, {"buildings.flow": "constant"}, {"sensors.outliers": 0.1, "events": [OUTAGE]}],
    ids=["variable flow", "constant flow", "bad sensors"],
)
def test_it_costs_less_than_the_curve_with_no_worse_service(tmp_path, settings):
    curve, own = (played(tmp_path, name, DAYS | settings)[0] for name in ("heating-curve", "mpc"))
    assert own["cost_eur"] < curve["cost_eur"]
    assert own["mean_supply_c"] < curve["mean_supply_c"] - 3
    assert [own[key] for key in SERVICE] == pytest.approx([curve[key] for key in SERVICE], abs=1e-3)
    assert list(own["controller_notes_h"]) == [mpc.NO_MODEL]


def test_it_stores_heat_when_power_is_cheap_and_can_keep_the_rooms_as_warm(tmp_path):
    times = pd.date_range("2026-01-12", periods=24 * 5, freq="h", tz="Europe/Berlin")
    prices = pd.DataFrame({"time": times, "price_eur_mwh": np.where(times.hour < 12, 0, 200)})
    prices.to_csv(tmp_path / "prices.csv", index=False)
    settings = DAYS | KEEP_MEAN | {"prices.file": "prices.csv", "plants[1].chp": None}
    settings["plants[1].heat_pump[1].heat_kw"] = 900
    curve, _ = played(tmp_path, "heating-curve", settings)
    own, rows = played(tmp_path, "mpc", settings)
    cheap, dear = (rows[48:].query(f"price_eur_mwh == {price}").mean() for price in (0, 200))
    assert cheap["tank.heat_kw"] < -80 < 80 < dear["tank.heat_kw"]  # 1,500 kWh in 12 h is 125 kW
    assert cheap["plant.heat_kw"] > 1.1 * dear["plant.heat_kw"]  # into pipes and buildings
    assert own["mean_indoor_c"] > curve["mean_indoor_c"] - 0.03
    assert own["cost_eur"] < curve["cost_eur"]


def test_it_keeps_the_voltage_that_the_curve_lets_sag(tmp_path):
    settings = DAYS | {"prices.mean_eur_mwh": 20, "plants[1].heat_pump[1].heat_kw": 600}
    _, rows = played(tmp_path, "heating-curve", settings)
    lowest_pu = rows.filter(like="voltage_pu").min(axis=1)[48:]
    settings["grid.min_voltage_pu"] = limit_pu = float(lowest_pu.quantile(0.2))
    _, rows = played(tmp_path, "mpc", settings)
    assert (rows.filter(like="voltage_pu")[48:] >= limit_pu).all().all()
    assert rows["heat-pump.heat_kw"][48:].mean() > 100


def test_it_keeps_the_supply_moving_when_the_cheapest_is_the_lowest(tmp_path):
    mild = DAYS | {"start": pd.Timestamp("2026-04-20"), "plants[1].min_supply_c": 80}
    mild |= {"heating_curve": {"outdoor_c": [0], "supply_c": [80]}, "plants[1].chp": None}
    _, rows = played(tmp_path, "mpc", mild)
    assert rows["plant.supply_c"][-48:].mean() < 83
    assert rows["plant.supply_c"][-48:].diff().abs().mean() > 0.2


def test_a_failed_solve_falls_back_on_the_curve_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(mpc, "solve", lambda task: None)
    settings = {"step": "30min", "controller": {"name": "mpc", "options": {"probe_k": 0}}}
    (_, curve), (own, rows) = (played(tmp_path, n, settings) for n in ("heating-curve", "mpc"))
    assert own["controller_notes_h"].keys() == {mpc.NO_MODEL, mpc.NO_PLAN}
    pd.testing.assert_frame_equal(rows, curve)


def test_it_goes_on_from_a_stored_snapshot_as_if_unbroken(tmp_path):
    path = write_scenario(tmp_path, DAYS)
    twin, other = Twin(path, controller="mpc"), Twin(path, controller="mpc")
    for _ in range(41):  # between two plans
        twin.step()
    other.restore(state_from_bytes(state_to_bytes(twin.snapshot())))
    for _ in range(4):
        twin.step(), other.step()
    assert twin.kpis()["controller_notes_h"][mpc.NO_MODEL] < 20
    assert other.row == twin.row


def test_a_pure_delay_is_read_off_its_response():
    horizon = Horizon(periods=24, per=4, row_s=900)
    response = 0.9 * np.vstack([np.zeros((6, 24)), horizon.basis[:-6, 1:]])
    assert horizon.delay_and_gain(response) == pytest.approx((1.5, 0.9))
    assert (horizon.delayed(1.5) @ np.arange(24.0))[:4] == pytest.approx([0, 0, 0.5, 1.5])


# The CHP unit earns money with every MWh, so hotter water and larger losses pay.
PROFITABLE = {"days": 1.25, "step": "30min", "prices.mean_eur_mwh": 150}
PROFITABLE |= {
    "plants": [{"source": "plant", "chp": [{"name": "chp", "heat_kw": 900, "min_load": 0}]}]
}
DESIGN = {"buildings.design_supply_c": 70, "buildings.design_return_c": 40}
FLAT = {"heating_curve": {"supply_c": [70, 70]}}


@pytest.mark.parametrize(
    ("controller", "settings", "most_c"),
    [
        ("mpc", DESIGN, 70),
        ("mpc", FLAT, 70),
        ("mpc", DESIGN | FLAT | {"plants[1].max_supply_c": 80}, 80),
    ],
)
def test_the_supply_stays_at_what_the_scenario_shows_the_network_to_bear(
    tmp_path, controller, settings, most_c
):
    kpis, rows = played(tmp_path, controller, PROFITABLE | settings)
    assert rows["plant.supply_c"].max() == pytest.approx(most_c, abs=0.5)
    assert rows["plant.setpoint_c"].max() <= most_c
    # On this cold morning, the radiators want more than 70 °C.
    assert (mpc.HELD in kpis["controller_notes_h"]) == (most_c == 70)


def test_it_turns_the_pumps_down_in_mild_weather(tmp_path):
    mild = {"days": 1.5, "step": "30min", "start": pd.Timestamp("2026-04-20")}
    kpis, rows = played(tmp_path, "mpc", mild | KEEP_MEAN)
    worst_kpa = rows[[f"{load}.differential_kpa" for load in "abc"]].min(axis=1)
    assert worst_kpa.max() == pytest.approx(100)
    assert worst_kpa[-24:].min() == pytest.approx(50)
    assert worst_kpa[-24:].mean() < 80
    assert kpis["discomfort_kh"] == 0 and kpis["unmet_heat_mwh"] < 1e-3


def test_a_plant_that_stops_leaves_rooms_and_taps_as_they_were(tmp_path):
    second = {"source": "d", "flow_share": 0.3, "heat_pump": [{"name": "far", "heat_kw": 400}]}
    trip = {"at": "30h", "lasts": "8h", "kind": "trip", "unit": "far"}
    settings = {"days": 1.75, "step": "30min", "plants": [*SCENARIO["plants"], second]}
    network = {
        "nodes": [*NODES, ("d", "source", 1800, 0)],
        "pipes": [*PIPES, ("to-d", "d", "b", 500, 0.0545, 0.2, 2000)],
    }
    path = write_scenario(tmp_path, settings | KEEP_MEAN | {"events": [trip]}, **network)
    twin, rows = Twin(path), []
    while not twin.done:
        twin.step()
        rows.append(twin.row)
    kpis, rows = twin.kpis(), pd.DataFrame(rows)
    assert rows["d.flow_kg_s"][62:76].max() == 0 < rows["d.flow_kg_s"][78:].min()
    assert rows["b.indoor_setpoint_c"][62:76].mean() > 20.7
    assert mpc.NO_PLAN not in kpis["controller_notes_h"]
    assert kpis["discomfort_kh"] == 0 and kpis["unmet_heat_mwh"] < 1e-3
