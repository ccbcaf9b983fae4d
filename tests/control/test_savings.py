"""With a boiler alone every MWh costs the same, so each cause has a closed form."""

import pytest

from agm_twin import Action
from agm_twin.control.savings import CAUSES, saving
from agm_twin.twin.best_plan import PlanSearch, TwinWithoutAgm
from tests.scenario.building import write_scenario

BOILER_EUR_MWH = 48 / 0.92 + 1
BOILER = {"plants[1].chp": None, "plants[1].heat_pump": None}


def figures(path, actions):
    twin = TwinWithoutAgm(path)
    for action in actions:
        twin.step(action)
    assert twin.done
    return twin.kpis()


def saved(folder, action, settings=BOILER, **usual):
    path = write_scenario(folder, settings | {"days": 3})
    own, reference = (figures(path, [one] * 72) for one in (action, Action(90, **usual)))
    shares = saving(own, reference)
    assert sum(shares[f"saving_{c}_percent"] for c in CAUSES) == pytest.approx(
        100 * (1 - own["cost_eur"] / reference["cost_eur"])
    )
    return {key[7:-8]: share * reference["cost_eur"] / 100 for key, share in shares.items()}


def test_cooler_rooms_are_no_saving(tmp_path):
    eur = saved(tmp_path, Action(90, indoor_offset_k=-1), BOILER | {"plants[1].tank": None})
    # 600 kW at 33 K. The structure lags by half a day, so not all of the kelvin is felt.
    assert 0.8 < eur["rooms"] / (600 / 33 * 72 / 1000 * BOILER_EUR_MWH) < 1
    assert eur["prices"] == pytest.approx(0, abs=1e-6)
    assert eur["equal_rooms"] == pytest.approx(eur[""] - eur["rooms"])


def test_cooler_water_saves_losses_and_costs_pumping(tmp_path):
    eur = saved(tmp_path, Action(85))
    assert eur["losses"] > 0 > eur["pumping"]
    assert eur["prices"] == pytest.approx(0, abs=0.01 * eur["losses"])


def test_a_tank_that_is_valued_above_its_cost_shows_as_stored_heat(tmp_path):
    settings = BOILER | {"prices.heat_value_eur_mwh": 100, "plants[1].tank.loss_per_day": 0}
    filling = Action(90, unit_heat_kw={"tank": -100})
    eur = saved(tmp_path, filling, settings, unit_heat_kw={"tank": 0})
    assert eur["stored_heat"] == pytest.approx(0.75 * (100 - BOILER_EUR_MWH), rel=1e-3)
    assert eur["prices"] == pytest.approx(0, abs=1e-6)


def test_the_best_plan_makes_the_heat_of_dear_hours_in_free_ones(tmp_path):
    # A COP of 1 and a tank that can carry the afternoon: no heat need be paid for.
    hours = [
        f"2026-01-{12 + h // 24}T{h % 24:02}:00+01:00,{100 * (h % 24 > 11)}" for h in range(96)
    ]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price_eur_mwh", *hours]))
    pump = {"name": "pump", "heat_kw": 2000, "lorenz_efficiency": 0.01, "upkeep_eur_mwh": 0}
    tank = {"name": "tank", "capacity_kwh": 9000, "heat_kw": 1500, "initial_share": 0}
    settings = {
        "days": 2,
        "plants": [{"source": "plant", "heat_pump": [pump | {"max_supply_c": 110}], "tank": tank}],
        "prices": {"file": "prices.csv", "grid_fee_eur_mwh": 0, "heat_value_eur_mwh": 0},
    }
    path = write_scenario(tmp_path, settings)
    curve, best = (figures(path, plan) for plan in ([None] * 48, PlanSearch(path).best_plan()))
    assert best["cost_eur"] - best["pump_cost_eur"] < 0.01 * curve["cost_eur"]
    assert best["mean_indoor_c"] == pytest.approx(curve["mean_indoor_c"], abs=0.02)
    assert best["discomfort_kh"] + best["unmet_heat_mwh"] < 0.005
