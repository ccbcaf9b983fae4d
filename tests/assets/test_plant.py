import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.assets.plant import Duty, Plant, PlantSettings
from agm_twin.assets.units import Tariff

BOILER = {"name": "boiler", "heat_kw": 1000}
TANK = {"name": "tank", "capacity_kwh": 400, "heat_kw": 150}


def plant(**settings):
    return Plant(PlantSettings(source="s", **{"boiler": [BOILER]} | settings), Tariff(), 4.0)


def hour(plant, flow_kg_s, setpoint_c=80, price=85, tripped=(), **unit_kw):
    """One hour with a return of 40 °C, so that 1 kg/s at 80 °C takes 160 kW."""
    wishes = [unit_kw.get(unit.name, math.nan) for unit in plant.settings.units]
    made = plant.step(3600, Duty(setpoint_c, flow_kg_s, 40, 0, price, wishes, tripped))
    plant.deliver(flow_kg_s * 4 * (made.supply_c - 40))
    return made


def test_a_plant_holds_its_setpoint_until_it_runs_out_of_heat():
    made = hour(plant(), 5)
    assert (made.supply_c, *made.heat_kw, *made.fuel_kw) == pytest.approx((80, 800, 800 / 0.92))
    assert made.cost_eur_h == pytest.approx(0.8 * (48 / 0.92 + 1))
    assert hour(plant(), 10).supply_c == pytest.approx(40 + 1000 / (10 * 4))
    assert hour(plant(), 10, tripped={"boiler"}).supply_c == pytest.approx(40)


def test_the_supply_keeps_to_its_range_and_ramp():
    ramped = plant(ramp_k_per_h=10, max_supply_c=95)
    supply_c = [hour(ramped, 1, setpoint_c).supply_c for setpoint_c in (20, 120, 120, 120, 120)]
    assert supply_c == pytest.approx([65, 75, 85, 95, 95])


def test_the_price_decides_between_chp_and_heat_pump():
    def made_kw(price):
        both = plant(chp=[BOILER | {"name": "chp"}], heat_pump=[BOILER | {"name": "pump"}])
        return hour(both, 5, price=price).heat_kw

    assert (made_kw(200), made_kw(10)) == ([800, 0, 0], [0, 800, 0])


def test_a_unit_ramps_from_its_minimum_load():
    slow = plant(chp=[{"name": "chp", "heat_kw": 500, "min_load": 0.4, "ramp_per_h": 0.2}])
    chp_kw = [hour(slow, 5, chp=kw).heat_kw[0] for kw in (0, 500, 500, 500, 0, 0, 0)]
    assert chp_kw == pytest.approx([0, 200, 300, 400, 300, 200, 0])


def test_a_tank_keeps_to_its_rate_and_size_and_loses_its_daily_share():
    stored = plant(tank=TANK | {"loss_per_day": 0})
    tank_kw = [hour(stored, 2, tank=kw).heat_kw[1] for kw in (-999, -999, 999, 999, 999)]
    assert tank_kw == pytest.approx([-150, -50, 150, 150, 100])
    resting = plant(tank=TANK | {"loss_per_day": 0.1})
    lost_kwh = sum(hour(resting, 2, tank=0).tank_loss_kw for _ in range(24))
    assert (resting.tank_kwh, lost_kwh) == pytest.approx((180, 20))


def test_heat_drawn_beyond_the_plan_is_made_good_in_the_next_step():
    surprised = plant()
    hour(surprised, 2)
    surprised.deliver(25)
    assert hour(surprised, 2).heat_kw == pytest.approx([320 + 25])
    assert surprised.header_kwh == pytest.approx(0)


@given(st.lists(st.tuples(st.floats(0, 15), st.floats(50, 120), st.floats(-50, 300)), max_size=20))
def test_heat_is_conserved_and_no_unit_leaves_its_limits(hours):
    mixed = plant(
        chp=[{"name": "chp", "heat_kw": 400}],
        heat_pump=[{"name": "pump", "heat_kw": 300}],
        tank=TANK,
    )
    kept_kwh = 200
    for flow_kg_s, setpoint_c, price in hours:
        made = hour(mixed, flow_kg_s, setpoint_c, price)
        chp_kw, pump_kw, boiler_kw, tank_kw = made.heat_kw
        assert chp_kw < 1e-6 or 160 - 1e-6 <= chp_kw <= 400
        assert 0 <= pump_kw <= 300 and 0 <= boiler_kw <= 1000 and abs(tank_kw) <= 150
        kept_kwh += sum(made.heat_kw[:3]) - made.tank_loss_kw - flow_kg_s * 4 * (made.supply_c - 40)
        assert mixed.tank_kwh == pytest.approx(kept_kwh, abs=1e-5)


def test_a_start_is_paid_once_and_a_small_gain_is_not_worth_one():
    # The CHP's heat costs 112.3 - 0.891 * price, the boiler's 53.2, and a start 40 / (0.5 * 4).
    free, dear = (
        plant(chp=[{"name": "chp", "heat_kw": 500, "start_cost_eur": eur}]) for eur in (0, 40)
    )
    prices = (0, 80, 100, 80, 0)
    made = [[hour(one, 5, price=price) for price in prices] for one in (free, dear)]
    assert [step.heat_kw[0] for step in made[0]] == pytest.approx([0, 500, 500, 500, 0])
    assert [step.heat_kw[0] for step in made[1]] == pytest.approx([0, 0, 500, 500, 0])
    extra_eur = [own.cost_eur_h - other.cost_eur_h for other, own in zip(*made, strict=True)]
    assert extra_eur[2:] == pytest.approx([40, 0, 0])


@pytest.mark.parametrize(
    ("third_hour", "expected_kw"),
    [({"chp": 0}, 200), ({"tripped": {"chp"}}, 0), ({"flow_kg_s": 1}, 0)],
    ids=["told to stop", "tripped", "nowhere for its heat"],
)
def test_a_unit_runs_for_its_least_time_if_it_can(third_hour, expected_kw):
    held = plant(chp=[{"name": "chp", "heat_kw": 500, "min_run_h": 3}])
    hour(held, 5, price=0), hour(held, 5, price=200)
    assert hour(held, 5, price=0).heat_kw[0] == pytest.approx(200)
    third = hour(held, **{"flow_kg_s": 5, "price": 0} | third_hour)
    assert third.heat_kw[0] == pytest.approx(expected_kw)
    assert hour(held, 5, price=0).heat_kw[0] == 0
