import numpy as np
import pandas as pd
import pytest

from agm_twin import Twin
from agm_twin.control.mpc import controller as mpc
from agm_twin.control.mpc.horizon import Horizon
from agm_twin.io.state import state_from_bytes, state_to_bytes
from tests.control.observing import played
from tests.scenario.building import write_scenario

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
