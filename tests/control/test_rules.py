from dataclasses import replace

import numpy as np
import pytest

from agm_twin.control.price_follower import PriceFollower
from agm_twin.control.rules import Constant, FollowCurve
from agm_twin.control.steadying import Steadied
from tests.control.observing import observation, played

CURVE = {"heating_curve": {"outdoor_c": [-10, 10], "supply_c": [100, 70]}}


def test_the_curve_is_a_straight_line_that_is_level_beyond_its_points(tmp_path):
    now = observation(tmp_path, CURVE, outdoor_c=np.array([0.0, -30, 5, 25]))
    assert FollowCurve().act(now).plan_c[:, 0] == pytest.approx([85, 100, 77.5, 70])
    assert FollowCurve(shift_k=-8).act(now).plan_c[:, 0] == pytest.approx([77, 92, 69.5, 65])
    assert Constant().act(now).supply_c == 100


def test_the_probe_that_is_planned_is_the_probe_that_comes(tmp_path):
    now = observation(tmp_path, CURVE, outdoor_c=np.zeros(24))
    plan_c = FollowCurve(probe_k=2).act(now).plan_c[:, 0]
    later = FollowCurve(probe_k=2).act(replace(now, time_s=now.time_s + 5 * 3600))
    assert later.supply_c == plan_c[5]
    assert np.abs(plan_c - 85).max() <= 2 < np.ptp(plan_c)


def test_feedback_rescues_a_curve_that_is_too_cool_and_trims_one_that_is_too_hot(tmp_path):
    def runs(supply_c):
        curve = {"outdoor_c": [0], "supply_c": [supply_c]}
        settings = {"days": 3, "heating_curve": curve, "plants[1].min_supply_c": 40}
        return (played(tmp_path, name, settings)[1][48:] for name in ("heating-curve", "feedback"))

    curve, feedback = runs(50)
    assert curve["c.unmet_kw"].mean() > 1
    assert feedback["c.unmet_kw"].max() < 0.01
    curve, feedback = runs(105)
    assert feedback["plant.supply_c"].max() < 90
    assert feedback.filter(like="unmet").max().max() < 0.01


def test_one_wild_or_missing_reading_does_not_get_through():
    steadied = Steadied([])
    seen = [steadied.add(np.array([value]))[0] for value in (70, 71, 210, np.nan, 72)]
    np.testing.assert_equal(seen, [np.nan, np.nan, 71, 71, 71.5])


@pytest.mark.parametrize(("tank_kwh", "held_off"), [(750, {"heat-pump": 0}), (0, {})])
def test_the_follower_sits_out_a_dear_hour_if_the_tank_can_stand_in(tmp_path, tank_kwh, held_off):
    now = observation(
        tmp_path,
        price_eur_mwh=np.array([90.0, *[10] * 23]),  # CHP 32 EUR/MWh now, 103 later
        outdoor_c=np.full(24, 5.0),  # heat pump about 48 now, 17 later
        unit_heat_kw={"chp": 100, "heat-pump": 80, "boiler": 0, "tank": 0},
        tank_kwh={"tank": tank_kwh},
    )
    assert PriceFollower().act(now).unit_heat_kw == held_off


def test_the_follower_turns_the_heat_pump_down_while_the_voltage_is_low(tmp_path):
    running = {"chp": 0, "heat-pump": 180, "boiler": 100, "tank": 0}
    well = observation(tmp_path, unit_heat_kw=running, tank_kwh={"tank": 0}, voltage_pu=np.ones(5))
    low, follower = replace(well, voltage_pu=np.full(5, 0.95)), PriceFollower()
    asked = [follower.act(now).unit_heat_kw.get("heat-pump") for now in (low, low, *[well] * 4)]
    assert asked[:5] == pytest.approx([144, 108, 126, 144, 162])
    assert asked[5] is None
