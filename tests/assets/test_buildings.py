from dataclasses import replace

import numpy as np
import pytest

from agm_twin.assets.buildings import Buildings, BuildingSettings, Conditions, MeasuredDemand

DESIGN_KW = np.array([330.0, 66.0])  # 10 and 2 kW/K, from 21 °C down to -12 °C
DESIGN_KG_S = DESIGN_KW / (4.18 * 40)
BARE = {"setback_k": 0, "hot_water_share": 0, "internal_gain_share": 0}
NOON = Conditions(
    time_s=0,
    hour_of_day=12,
    outdoor_c=1,
    solar_w_m2=0,
    hot_water=1,
    supply_c=np.full(2, 90.0),
    differential_kpa=np.full(2, 100.0),
    indoor_offset_k=0,
    bypass_share=0,
)


def buildings(**settings):
    chosen = BuildingSettings(**BARE | settings)
    return Buildings(chosen, DESIGN_KW, step_s=3600, kj_kg_k=4.18, seed=0, outdoor_c=1)


def live(users, hours, share=1.0, **conditions):
    """The outcome of each hour, in which the buildings get this share of what they ask for."""
    outcomes = []
    for hour in range(hours):
        now = replace(NOON, time_s=3600 * hour, hour_of_day=hour % 24, **conditions)
        outcomes.append(users.receive(share * users.request(now)[1]))
    return outcomes


def test_steady_demand_is_the_heat_loss_less_the_gains():
    assert buildings().request(NOON)[1] == pytest.approx([200, 40])
    heat_kw = buildings(internal_gain_share=0.1).request(NOON)[1]
    assert heat_kw == pytest.approx([200 - 33, 40 - 6.6])
    saved_kw = [200, 40] - buildings().request(replace(NOON, solar_w_m2=100))[1]
    assert saved_kw == pytest.approx(0.6 * DESIGN_KW * 0.1, rel=0.4)


def test_sunshine_warms_the_rooms_to_the_comfort_limit_and_only_hot_air_further():
    sunny = live(buildings(), 48, outdoor_c=20, solar_w_m2=700)[-1]
    assert sunny.indoor_c == pytest.approx(24, abs=0.01)
    assert live(buildings(), 200, outdoor_c=35)[-1].discomfort_k > 5


def test_thermostats_follow_an_offset_and_the_night_setback():
    assert live(buildings(), 12, indoor_offset_k=1)[-1].indoor_c == pytest.approx(22, abs=0.01)
    day = live(buildings(setback_k=2), 24)
    assert (*day[2].setpoint_c, *day[12].setpoint_c) == (19, 19, 21, 21)


def test_hot_water_averages_its_share():
    users = buildings(hot_water_share=0.1)
    taps = (users.request(replace(NOON, time_s=t, outdoor_c=200))[1] for t in range(500))
    assert sum(taps) / 500 == pytest.approx(0.1 * DESIGN_KW, rel=0.05)


def test_constant_flow_ignores_the_demand_and_variable_flow_follows_it():
    mild = replace(NOON, outdoor_c=10)
    for now in (NOON, mild):
        assert buildings(flow="constant").request(now)[0] == pytest.approx(DESIGN_KG_S)
    assert (buildings().request(mild)[0] < buildings().request(NOON)[0]).all()


def test_at_constant_flow_a_substation_that_is_cut_off_does_not_stop_the_others():
    cut = replace(NOON, differential_kpa=np.array([100.0, 0.0]))
    assert buildings(flow="constant").request(cut)[0] == pytest.approx(DESIGN_KG_S * [1, 0])


def test_a_valve_and_its_bypass_pass_flow_with_the_root_of_the_pressure():
    starved = replace(NOON, supply_c=np.full(2, 45.0), differential_kpa=np.array([100.0, 25.0]))
    flow_kg_s, _ = buildings(valve_oversize=1.2).request(replace(starved, bypass_share=0.1))
    assert flow_kg_s == pytest.approx(1.3 * DESIGN_KG_S * [1, 0.5])


def test_without_heat_the_mass_carries_comfort_for_a_while():
    hours = live(buildings(), 48, share=0)
    assert hours[0].discomfort_k == 0
    assert hours[0].indoor_c.min() > 19
    assert hours[36].discomfort_k == pytest.approx(
        np.average(20 - hours[36].indoor_c, weights=DESIGN_KW)
    )
    assert hours[36].unmet_kw == pytest.approx([200, 40])  # the steady loss, not the backlog


def test_measured_demand_is_asked_for_and_what_is_missing_is_unmet():
    demand_kw = np.array([[100.0, 20.0], [0.0, 5000.0]])
    users = MeasuredDemand(BuildingSettings(), DESIGN_KW, demand_kw, step_s=3600, kj_kg_k=4.18)
    assert users.request(NOON)[1] == pytest.approx([100, 20])
    assert users.receive(np.array([70.0, 20.0])).unmet_kw == pytest.approx([30, 0])
    flow_kg_s, heat_kw = users.request(replace(NOON, time_s=3600))
    assert flow_kg_s == pytest.approx([0, 1.1 * DESIGN_KG_S[1]])
    assert users.receive(heat_kw).unmet_kw.sum() == pytest.approx(5000 - heat_kw[1])
